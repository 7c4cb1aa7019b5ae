"""Stage 5: draw shots, a batch at a time."""
