"""The pilot run, which finds the cheapest sampler within a total variation distance. `loop` has the method."""
