"""The time and memory that each kind of work takes.

A dry run reads this model, so only `timing` and `centre`, which work on real states, may load NumPy.
"""
