"""Fitting a model of a device to its data. docs/calibration.md has the method.

`effects` change a circuit's `light`, whose `moments` are compared with the `data`. `search` picks the effects that the
data call for, and `fit` repeats that until it settles. `inquiry` puts that in order with the faults that are found in
other ways: `memory`, `wiring`, `saturation`, and `transfer`, which rests on `suspicion`, `entries`, `refinement` and
`triples`. `diagnosis` judges the `findings`, and `sentences` puts them into words.
"""
