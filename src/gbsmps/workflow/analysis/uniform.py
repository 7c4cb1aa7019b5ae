"""Closed forms for circuits whose inputs all have the squeezing r and the transmission η."""

import numpy as np
from numpy.typing import ArrayLike

from gbsmps.gaussian.states import Complex, Real


def actual_squeezing(r: ArrayLike, eta: ArrayLike) -> Real:
    """The squeezing s of the pure part: e^{-2s} = η·e^{-2r} + 1 - η. r may be infinite.

    Eqs. 4, 5, 16, 21, B1–B3 of the paper.
    """
    return -np.log1p(np.multiply(eta, np.expm1(np.multiply(-2, r)))) / 2


def williamson_squeezing(r: ArrayLike, eta: ArrayLike) -> Real:
    """The squeezing t of the Williamson split's pure part: e^{4t} = V_xx / V_pp. Eqs. B4–B8 of the paper."""
    return (actual_squeezing(r, eta) - actual_squeezing(np.negative(r), eta)) / 2


def centre_couplings(unitary: Complex) -> Real:
    """The singular values τ of the block of U·Uᵀ that joins the two halves of the outputs."""
    half = len(unitary) // 2
    return np.linalg.svdvals(unitary[:half] @ unitary[half:].T).astype(np.float64)


def cut_spectrum(couplings: Real, s: float) -> Real:
    """The q = (ν - 1)/(ν + 1) of a cut, where ν² = 1 + τ²·sinh² 2s. A two-mode squeezer across it has τ = 1."""
    excess = (couplings * np.sinh(2 * s)) ** 2
    return excess / (1 + np.sqrt(1 + excess)) ** 2
