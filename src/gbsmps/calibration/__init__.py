"""Fitting a model of a device to its data. docs/statistics.md has the method.

`effects` change a circuit's `light`, whose `moments` are compared with the `data`. `search` picks the effects that the
data call for, `fit` repeats that until it settles, and `diagnosis` puts the result into words.
"""
