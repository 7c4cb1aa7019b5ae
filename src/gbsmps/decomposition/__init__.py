"""The split of a covariance into a pure state and classical noise."""
