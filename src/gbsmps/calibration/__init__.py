"""Fitting a model of a device to its data."""
