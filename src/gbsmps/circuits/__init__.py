"""Stage 1: read or generate a circuit."""
