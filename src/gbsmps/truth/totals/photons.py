"""Exact distributions of photon totals: Fourier transforms of the generating function G of `cumulants`.

On modes that share one t, G = ∏ (1 + tλ)^(-1/2) over the eigenvalues λ of N. For t = 1 - z with |z| ≤ 1, no
factor meets the negative real axis, so each takes its principal root.

A passive unitary within a group of modes leaves its total as it is. So a large circuit's groups are first compressed
to about as many modes as there are sources.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gbsmps.circuits.model import Model
from gbsmps.gaussian.states import Complex, Indices, Real, quadratures
from gbsmps.runtime.progress import progress
from gbsmps.truth.totals.distributions import Distribution

#: The most probability that lies beyond the last count. The Fourier transform folds it back on to the others.
_TAIL = 1e-9

#: A distribution with more entries is not listed.
_MOST_CELLS = 2**20

#: The joint totals take an eigenvalue problem, of cost modes³, for each count of the second half.
_MOST_OPERATIONS = 2e10


class PhotonSpectrum(NamedTuple):
    """All that the total photon number of some modes depends on."""

    eigenvalues: Real  #: the λ of N on those modes, in all parts
    displacements: Real  #: the square of μ's component along each eigenvector

    def log_generating(self, t: NDArray[Any]) -> NDArray[Any]:
        """log G(t) = -Σ log(1 + tλ)/2 + tμ²/(4(1 + tλ))."""
        logs = np.zeros_like(t)
        for value, square in zip(self.eigenvalues, self.displacements, strict=True):
            logs -= np.log(1 + t * value) / 2 + t * square / (4 * (1 + t * value))
        return logs

    def support(self) -> int:
        """A count that is reached with a probability under _TAIL, by Chernoff's P(n ≥ k) ≤ E[zⁿ] / z^k."""
        largest = max(np.abs(self.eigenvalues).max(), 1e-3)
        gains = np.geomspace(1e-6, 0.99, 400) / largest  # values of z - 1, short of G's pole at 1/λ
        bounds = (self.log_generating(-gains) - np.log(_TAIL)) / np.log1p(gains)
        return int(bounds.min()) + 2


def photon_totals(circuit: Model) -> Distribution | None:
    """The distribution of the total photon number, or None if it is too wide to list."""
    spectrum = photon_spectrum(circuit, np.arange(circuit.modes))
    size = spectrum.support()
    if size > _MOST_CELLS:
        return None
    generating = np.exp(spectrum.log_generating(_circle(size)[: size // 2 + 1]))
    return Distribution(np.fft.irfft(generating, size).clip(0))


def photon_halves(circuit: Model, cut: int | None = None) -> Distribution | None:
    """The joint distribution of the totals before and from the mode `cut`, by default the middle, if affordable.

    For each t of the second half, the first is left a Schur complement, whose eigenvalues serve all its own t.
    """
    first, second = np.split(np.arange(circuit.modes), [cut or circuit.modes // 2])
    if circuit.by_sources:
        least_columns = circuit.photons()[:, second].sum()
        if least_columns * min(circuit.modes, 2 * circuit.inputs) ** 3 > _MOST_OPERATIONS:
            return None
        halves = compressed(circuit, first), compressed(circuit, second)
        circuit = _side_by_side(*halves)
        first, second = np.split(np.arange(circuit.modes), [halves[0].modes])
    rows, columns = (photon_spectrum(circuit, half).support() for half in (first, second))
    if rows * columns > _MOST_CELLS or columns * circuit.modes**3 > _MOST_OPERATIONS:
        return None
    first_t, second_t = _circle(rows), _circle(columns)[: columns // 2 + 1]
    logs = np.zeros((len(first_t), len(second_t)), complex)
    first, second = quadratures(first, circuit.modes), quadratures(second, circuit.modes)
    with progress("exact joint totals", len(circuit.covs) * len(second_t)) as advance:
        for cov, mean in zip(circuit.covs, circuit.means, strict=True):
            excess = (cov - np.eye(len(cov))) / 2
            values, vectors = np.linalg.eigh(excess[np.ix_(second, second)])
            own, coupling = excess[np.ix_(first, first)], excess[np.ix_(first, second)] @ vectors
            shift = mean[second] @ vectors
            logs += PhotonSpectrum(values, shift**2).log_generating(second_t)
            for column, t in enumerate(second_t):
                scaled = coupling * (t / (1 + t * values))
                logs[:, column] += _log_conditional(own - scaled @ coupling.T, mean[first] - scaled @ shift, first_t)
                advance(1)
    return Distribution(np.fft.irfft2(np.exp(logs), (rows, columns)).clip(0))


def photon_parity(circuit: Model) -> float:
    """The mean of (-1)ⁿ for the total photon number n, which is exp(-μᵀV⁻¹μ/2)/√det V for each part."""
    log_parity = 0.0
    for cov, mean in zip(circuit.covs, circuit.means, strict=True):
        log_parity -= np.linalg.slogdet(cov).logabsdet / 2
        if mean.any():
            log_parity -= mean @ np.linalg.solve(cov, mean) / 2
    return float(np.exp(log_parity))


def compressed(circuit: Model, modes: Indices) -> Model:
    """A model of few modes whose total photon number is that of `modes`, for a circuit that has sources.

    All their light lies in the span of the transfer matrix's columns and the displacements. With those as the columns
    of Q·R, the unitary Q changes no total, and R takes their place.
    """
    group = circuit.marginal(modes)
    assert group.sources
    x, p = np.split(group.means, 2, axis=1)
    triangle: Any = np.linalg.qr(np.hstack([group.sources.transfer, (x + 1j * p).T]), mode="r")
    transfer, shifts = triangle[:, : group.inputs], triangle[:, group.inputs :].T
    sources = replace(group.sources, transfer=transfer)
    return replace(group, means=np.hstack([shifts.real, shifts.imag]), sources=sources)


def _side_by_side(first: Model, second: Model) -> Model:
    """The modes of two models that have the same sources, as one."""
    assert first.sources and second.sources
    (first_x, first_p), (second_x, second_p) = (np.split(half.means, 2, axis=1) for half in (first, second))
    sources = replace(first.sources, transfer=np.vstack([first.sources.transfer, second.sources.transfer]))
    return replace(first, means=np.hstack([first_x, second_x, first_p, second_p]), sources=sources)


def _circle(size: int) -> Complex:
    """t = 1 - z at the roots of unity z of a discrete Fourier transform."""
    return 1 - np.exp(-2j * np.pi * np.arange(size) / size)


def photon_spectrum(circuit: Model, modes: Indices) -> PhotonSpectrum:
    """That of the `modes`, in a circuit of any size."""
    many_modes = circuit.by_sources and len(modes) > circuit.inputs
    group = compressed(circuit, modes) if many_modes else circuit.marginal(modes)
    values, vectors = np.linalg.eigh((group.covs - np.eye(2 * group.modes)) / 2)
    return PhotonSpectrum(values.ravel(), np.einsum("pi,pij->pj", group.means, vectors).ravel() ** 2)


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
