"""The layout of everything that a run keeps on disk."""
