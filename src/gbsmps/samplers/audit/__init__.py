"""Bounds on the total variation distance between a sampler's shots and the truth."""
