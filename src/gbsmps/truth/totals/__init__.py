"""Distributions of the total count, and of the totals in groups of modes."""
