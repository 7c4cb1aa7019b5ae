"""Circuits: published, generated, or read from the user's arrays and files."""
