"""PBS and MPI."""
