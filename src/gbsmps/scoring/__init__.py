"""Stage 6: compare shots with the ground truth."""
