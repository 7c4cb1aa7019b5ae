"""Tests within *sectors*, the shots of one total count N: TVD, XEB and the Bayesian test.

plan.py chooses the sectors, tallies.py counts each sampler's patterns in them, probabilities.py computes the truth's,
measurement.py compares the two, and scores.py presents that as sectors.json.
"""
