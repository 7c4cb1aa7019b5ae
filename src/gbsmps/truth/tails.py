"""Upper limits on the chance of extreme counts in a set of modes. They hold for every detector, as clicks ≤ photons."""

import numpy as np

from gbsmps.truth.totals.photons import PhotonSpectrum

_LEAST_EIGENVALUE = 1e-14  # a smaller one is rounding
_GAINS = np.concatenate([np.geomspace(1e-14, 0.5, 80), 1 - np.geomspace(0.5, 1e-3, 20)])  # in units of G's pole


def log_chance_of_at_least(spectrum: PhotonSpectrum, count: int) -> float:
    """Chernoff's P(n ≥ k) ≤ E[zⁿ]/z^k for the photons n in some modes, at the best of many z > 1."""
    gains = _GAINS / max(np.abs(spectrum.eigenvalues).max(), _LEAST_EIGENVALUE)  # z − 1
    return min(0.0, float((spectrum.log_generating(-gains) - count * np.log1p(gains)).min()))


def log_chance_of_darkness(spectrum: PhotonSpectrum) -> float:
    """That none of the modes has a photon. This one is exact."""
    return float(spectrum.log_generating(np.ones(1))[0])
