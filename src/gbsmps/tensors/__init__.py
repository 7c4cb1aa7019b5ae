"""Stage 4: one site of the matrix product state for each mode."""
