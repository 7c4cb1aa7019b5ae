"""Lossy Gaussian boson sampling with matrix product states."""
