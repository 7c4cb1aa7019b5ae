"""The photon numbers of one site, and how many photons an MPS loses to its cutoff and to its bond dimension."""

from typing import TYPE_CHECKING

import numpy as np

from gbsmps.gaussian.states import Covariance, Real

if TYPE_CHECKING:
    from gbsmps.samplers.mps.cuts.chain import Bond


def photon_distribution(cov: Covariance, length: int) -> Real:
    """P(n) for n < `length`, of one undisplaced mode.

    Its generating function is Π (1 + (1 - z)·a)^{-1/2} over the two principal axes, with a = (variance - 1)/2.
    """
    n = np.arange(1, length)

    def binomial_series(a: float) -> Real:
        ratios = a / (1 + a) * (2 * n - 1) / (2 * n)  # of each coefficient to the one before
        return np.cumprod([(1 + a) ** -0.5, *ratios])

    narrow, wide = (np.linalg.eigvalsh(cov) - 1) / 2
    return np.convolve(binomial_series(narrow), binomial_series(wide))[:length]


def photons_lost_at(bond: "Bond") -> float:
    """A lower estimate of the mean photon number that truncating this bond loses.

    Each photon of a cut's normal mode stands for at least one on either side of the cut, hence the factor 2.
    """
    weights = bond.weights()
    exact = np.sum(bond.q / (1 - bond.q))
    kept = weights @ bond.occupations().sum(axis=1) / weights.sum()
    return 2 * float(exact - kept)


def photons_lost_above(cov: Covariance, cutoff: int) -> float:
    """The mean photon number that one undisplaced mode loses when it is held to fewer than `cutoff` photons."""
    chances = photon_distribution(cov, cutoff)
    exact = (np.trace(cov) - 2) / 4
    kept = chances @ np.arange(cutoff) / chances.sum()
    return float(exact - kept)
