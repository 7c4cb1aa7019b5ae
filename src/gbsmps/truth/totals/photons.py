"""Exact distributions of photon totals: Fourier transforms of the generating function G of `cumulants`.

On modes that share one t, G = ∏ (1 + tλ)^(-1/2) over the eigenvalues λ of N. For t = 1 - z with |z| ≤ 1, no
factor meets the negative real axis, so each takes its principal root.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gbsmps.circuits.model import Model
from gbsmps.gaussian.states import Complex, Indices, Real, quadratures
from gbsmps.runtime.progress import progress
from gbsmps.truth.totals.distributions import Distribution

#: The most probability that lies beyond the last count, and so is folded back on to the others.
_TAIL = 1e-9
_MOST_CELLS = 2**20
_MOST_OPERATIONS = 2e10


def photon_totals(circuit: Model) -> Distribution | None:
    """The distribution of the total photon number, or None if it is too wide to list."""
    spectrum = _spectrum(circuit, np.arange(circuit.modes))
    size = _support(*spectrum)
    if size > _MOST_CELLS:
        return None
    values = np.exp(_log_generating(*spectrum, _circle(size)[: size // 2 + 1]))
    return Distribution(np.fft.irfft(values, size).clip(0))


def photon_halves(circuit: Model, cut: int | None = None) -> Distribution | None:
    """The joint distribution of the totals before and from the mode `cut`, by default the middle, if affordable."""
    first, second = np.split(np.arange(circuit.modes), [cut or circuit.modes // 2])
    shape = [_support(*_spectrum(circuit, half)) for half in (first, second)]
    if shape[0] * shape[1] > _MOST_CELLS or shape[1] * circuit.modes**3 > _MOST_OPERATIONS:
        return None
    across, along = _circle(shape[0]), _circle(shape[1])[: shape[1] // 2 + 1]
    logs = np.zeros((len(across), len(along)), complex)
    kept, seen = quadratures(first, circuit.modes), quadratures(second, circuit.modes)
    with progress("exact joint totals", len(circuit.covs) * len(along)) as advance:
        for cov, mean in zip(circuit.covs, circuit.means, strict=True):
            excess = (cov - np.eye(len(cov))) / 2
            values, vectors = np.linalg.eigh(excess[np.ix_(seen, seen)])
            own, coupling = excess[np.ix_(kept, kept)], excess[np.ix_(kept, seen)] @ vectors
            shift = mean[seen] @ vectors
            logs += _log_generating(values, shift**2, along)
            for column, t in enumerate(along):  # fix the second half's t, by a Schur complement
                scaled = coupling * (t / (1 + t * values))
                logs[:, column] += _log_conditional(own - scaled @ coupling.T, mean[kept] - scaled @ shift, across)
                advance(1)
    return Distribution(np.fft.irfft2(np.exp(logs), shape).clip(0))


def _circle(size: int) -> Complex:
    """t = 1 - z at the roots of unity z of a discrete Fourier transform."""
    return 1 - np.exp(-2j * np.pi * np.arange(size) / size)


def _spectrum(circuit: Model, modes: Indices) -> tuple[Real, Real]:
    """The eigenvalues of N on `modes` in all parts, and the squares of μ's components along their vectors."""
    rows = quadratures(modes, circuit.modes)
    values, vectors = np.linalg.eigh((circuit.covs[:, rows[:, None], rows] - np.eye(len(rows))) / 2)
    return values.ravel(), np.einsum("pi,pij->pj", circuit.means[:, rows], vectors).ravel() ** 2


def _log_generating(values: Real, squares: Real, t: NDArray[Any]) -> NDArray[Any]:
    """log G = -Σ log(1 + tλ)/2 + tμ²/(4(1 + tλ))."""
    logs = np.zeros_like(t)
    for value, square in zip(values, squares, strict=True):
        logs -= np.log(1 + t * value) / 2 + t * square / (4 * (1 + t * value))
    return logs


def _log_conditional(excess: Complex, mean: Complex, t: Complex) -> Complex:
    """log G for a complex N, whose eigenvectors may be ill-conditioned.

    They are not needed, since 1 + tμᵀ(I + tN)⁻¹μ = det(I + t(N + μμᵀ)) / det(I + tN).
    """

    def log_determinant(matrix: Complex) -> Complex:
        return np.log(1 + np.outer(t, np.linalg.eigvals(matrix))).sum(axis=1)

    plain = log_determinant(excess)
    if not mean.any():
        return -plain / 2
    return -plain / 2 - np.expm1(log_determinant(excess + np.outer(mean, mean)) - plain) / 4


def _support(values: Real, squares: Real) -> int:
    """A count that is reached with a probability under _TAIL, by Chernoff's P(n ≥ k) ≤ E[z^n] / z^k."""
    gains = np.geomspace(1e-6, 0.99, 400) / max(np.abs(values).max(), 1e-3)  # z - 1, short of G's pole
    bounds = (_log_generating(values, squares, -gains) - np.log(_TAIL)) / np.log1p(gains)
    return int(bounds.min()) + 2
