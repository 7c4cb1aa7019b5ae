"""V = Vp + W as a mixture of pure states exp(½ a†ᵀBa† + γ·a†)|0⟩, one for each displacement β.

γ = β - B·β̄,        p(m | β) = √det(I - B·B̄) · exp(-|β|² + Re β̄ᵀBβ̄) · |lhaf(B_m; γ_m)|² / m!.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from gbsmps.circuits.model import Model
from gbsmps.decomposition.split import Decomposition, OnSpan
from gbsmps.gaussian.states import Complex, Covariance, Real, blocks
from gbsmps.runtime.threads import serial_blas

Single: TypeAlias = NDArray[np.complex64]

_NEGLIGIBLE = 1e-9  # entries of B and variances of W. Products of smaller ones would be slow subnormal numbers.
_STRIP = 64  # modes


@dataclass(frozen=True)
class Mixture:
    """Amplitudes are (x + ip)/2, and a batch of them is shots × modes. Eq. 11 of the paper."""

    pairs: Single  #: B
    mean: Single  #: of β
    noise: Single  #: β = mean + z·noise, with z real and standard normal
    heterodyne: Single  #: likewise, what a heterodyne detector adds to β
    log_vacuum: float  #: ½ log det(I - B·B̄)

    @classmethod
    def of(cls, part: Decomposition, mean: Real) -> "Mixture":
        values, vectors = np.linalg.eigh(part.noise)
        noise = vectors[:, values > _NEGLIGIBLE] * np.sqrt(values[values > _NEGLIGIBLE])
        heterodyne = np.linalg.cholesky(part.pure + np.eye(len(mean)))
        log_vacuum = len(mean) / 2 * np.log(2) - np.log(np.diag(heterodyne)).sum()
        amplitudes = _amplitudes(mean), _amplitudes(noise.T), _amplitudes(heterodyne.T)
        return cls(_single(pair_matrix(part.pure)), *amplitudes, float(log_vacuum))

    @property
    def modes(self) -> int:
        return len(self.pairs)

    @cached_property
    def widest(self) -> float:
        """The largest root mean square of α - β in one mode."""
        return float(np.linalg.norm(self.heterodyne, axis=0).max())

    @cached_property
    def _below_diagonal(self) -> Single:
        return np.tril(self.pairs, -1)

    def displacements(self, rng: np.random.Generator, shots: int) -> Single:
        return self.mean + _draw(self.noise, rng, shots)

    def heterodyned(self, beta: Single, rng: np.random.Generator) -> Single:
        """The outcomes α of heterodyne detectors on all modes."""
        return beta + _draw(self.heterodyne, rng, len(beta))

    def loops(self, beta: NDArray[Any]) -> NDArray[Any]:
        """γ, in the precision of β."""
        return beta - beta.conj() @ self.pairs

    def later_pairs(self, z: Single) -> Single:
        """Σ Bₖⱼ·zⱼ over j > k."""
        return z @ self._below_diagonal

    def log_prefactor(self, beta: Complex) -> Real:
        """log p(0 | β)."""
        return self.log_vacuum - (beta.conj() * self.loops(beta)).real.sum(axis=1)


@dataclass(frozen=True)
class SpanMixture(Mixture):
    """With B = U·b·Uᵀ of low rank. `noise` and `heterodyne` are on U's K modes, and every product goes through them."""

    frame: Single  #: Uᵀ, K × modes
    half: Single  #: U·b, modes × K

    @classmethod
    def on_span(cls, part: OnSpan, mean: Real) -> "SpanMixture":
        core, frame = Mixture.of(part.core, np.zeros(len(part.core.pure))), _single(part.frame.T)
        half = frame.T @ core.pairs
        return cls(half @ frame, _amplitudes(mean), core.noise, core.heterodyne, core.log_vacuum, frame, half)

    def displacements(self, rng: np.random.Generator, shots: int) -> Single:
        return self.mean + _draw(self.noise, rng, shots) @ self.frame

    def heterodyned(self, beta: Single, rng: np.random.Generator) -> Single:
        """The vacuum's noise in every mode, with that on the span replaced."""
        white = (rng.standard_normal((len(beta), 2 * self.modes), np.float32) * math.sqrt(0.5)).view(np.complex64)
        on_span = (white.conj() @ self.frame.T).conj()
        return beta + white + (_draw(self.heterodyne, rng, len(beta)) - on_span) @ self.frame

    def loops(self, beta: NDArray[Any]) -> NDArray[Any]:
        return beta - beta.conj() @ self.half @ self.frame

    def later_pairs(self, z: Single) -> Single:
        sums, later = np.empty_like(z), np.zeros((len(z), len(self.frame)), np.complex64)
        for start in reversed(range(0, self.modes, _STRIP)):
            strip = slice(start, start + _STRIP)
            sums[:, strip] = later @ self.frame[:, strip] + z[:, strip] @ np.tril(self.pairs[strip, strip], -1)
            later += z[:, strip] @ self.half[strip]
        return sums


def mixtures_of(circuit: Model, parts: Sequence[Decomposition]) -> list[Mixture]:
    with serial_blas():
        return [
            SpanMixture.on_span(part, mean) if isinstance(part, OnSpan) else Mixture.of(part, mean)
            for part, mean in zip(parts, circuit.means, strict=True)
        ]


def pair_matrix(pure: Covariance) -> Complex:
    """B = P·(I + N)⁻¹, from the pure state's P = ⟨aa⟩ and N = ⟨a†a⟩."""
    xx, xp, px, pp = blocks(pure)
    pairs, photons = (xx - pp + 1j * (xp + px)) / 4, (xx + pp + 1j * (xp - px)) / 4 - np.eye(len(xx)) / 2
    b = np.linalg.solve((np.eye(len(xx)) + photons).T, pairs)
    return np.asarray((b + b.T) / 2, complex)


def _single(values: NDArray[Any]) -> Single:
    real = np.ascontiguousarray(values).view(np.float64)
    return (real * (abs(real) > _NEGLIGIBLE)).astype(np.float32).view(np.complex64)


def _amplitudes(quadratures: NDArray[np.floating]) -> Single:
    x, p = np.split(quadratures, 2, axis=-1)
    return _single((x + 1j * p) / 2)


def _draw(factor: Single, rng: np.random.Generator, shots: int) -> Single:
    return (rng.standard_normal((shots, len(factor)), np.float32) @ factor.view(np.float32)).view(np.complex64)
