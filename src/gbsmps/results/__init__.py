"""The results folder: where each file lies, and its format."""
