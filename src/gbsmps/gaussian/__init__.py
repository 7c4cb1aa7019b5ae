"""Gaussian states in xxpp order, with the vacuum's covariance I (ħ = 2)."""
