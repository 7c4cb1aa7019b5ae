"""Tests within the sectors of one total count: TVD, XEB and the Bayesian test."""
