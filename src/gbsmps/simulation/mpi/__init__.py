"""Building and sampling on many MPI ranks."""
