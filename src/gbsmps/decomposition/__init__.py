"""Stage 2: split a covariance into a pure state and classical noise."""
