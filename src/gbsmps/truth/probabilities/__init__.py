"""The probabilities of single patterns, exact or estimated."""
