"""SIMD vectors for Numba kernels."""
