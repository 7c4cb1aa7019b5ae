"""The workflow's jobs, in a module for each stage. A rule's step is the function that has the rule's name.

Each job is a process of its own, and most are short. So a module imports at its top only what all of its steps need,
and a step imports for itself any heavy library (Numba, SciPy, Zarr, pandas, Matplotlib) that the others do without.
"""
