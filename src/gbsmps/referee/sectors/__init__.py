"""Tests within *sectors*, the shots of one total count N: TVD, XEB and the Bayesian test.

plan.py chooses the sectors, tallies.py counts each sampler's patterns in them, and references.py draws true shots
where the patterns are too many to list. probabilities.py computes the truth's probabilities, measurement.py compares
the samplers with them, and scores.py presents that as sectors.json.
"""
