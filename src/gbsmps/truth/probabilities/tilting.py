"""A Gaussian state, tilted towards one pattern.

Weighting every outcome m by Π aᵢ^mᵢ gives another Gaussian state, p(m) = G(a)·Π aᵢ^(-mᵢ)·p_a(m), where G is the
generating function. The *fugacities* a are 0 in the pattern's dark modes. In its lit ones they are chosen so that the
tilted state has about the pattern's photons on average. Any choice is right, and a good one makes an estimate precise.

Amplitudes are held as real vectors (Re β₁, Im β₁, Re β₂, …), and the map β → B·β̄ as a symmetric matrix K. If γ has the
mean μ and the covariance C, and O = K + 2C, then G(a) = P(0)·det(I - O′)^(-1/2)·exp μ′ᵀ(I - O′)⁻¹μ′. A prime stands
for a factor √a on each index.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri

from gbsmps.decomposition.mixture import Mixture
from gbsmps.gaussian.states import Indices, Real

# Newton's method for log a stops once each mode's mean is within this of its target, in the logarithm.
_CLOSE_ENOUGH = 0.15
_MOST_STEPS = 30
_LONGEST_STEP = 3.0
_RIDGE = 0.02  # modes that always hold equally many photons would make Newton's matrix singular
_DIMMEST = 1e-12  # photons in a mode
_MOST_THERMAL_RATIO = 0.99  # p(n + 1)/p(n), in the guess of the photons behind a click


class TiltedState(NamedTuple):
    """The lit modes of the tilted state, as a mixture of pure states with the displacement β = mean + noise·z."""

    fugacities: Real
    log_weight: float  #: log G(a)
    pairing: Real  #: K′
    log_vacuum: float  #: ½ log det(I - K′)
    mean: Real
    noise: Real  #: lower triangular, for z standard normal
    photons: Real  #: the mean in each mode
    squeezed_photons: Real  #: those of the pure part


class _Inverse(NamedTuple):
    """Of I - X, which is a state's Husimi covariance."""

    matrix: Real
    log_determinant: float  #: of I - X itself


@dataclass(frozen=True)
class VacuumWeighted:
    """A mixture whose β is weighted by p(0 | β), so that p(m) = P(0)·⟨|lhaf(B_m; γ)|²⟩/m!."""

    log_dark: float  #: log P(0)
    pairing: Real  #: K
    centre: Real  #: μ
    kernel: Real  #: O

    @classmethod
    def of(cls, mixture: Mixture) -> "VacuumWeighted":
        given, pairs = mixture.given_vacuum(), mixture.pairs.astype(complex)
        centre = given.mixture.loops(given.mixture.mean.astype(complex)).view(float)
        slopes = np.ascontiguousarray(given.mixture.slopes, complex).view(float)
        pairing = np.kron(pairs.real, [[1, 0], [0, -1]]) + np.kron(pairs.imag, [[0, 1], [1, 0]])
        return cls(given.log_chance, pairing, centre, pairing + 2 * slopes.T @ slopes)

    def tilted_towards(self, lit: Indices, counts: Indices, share: float) -> TiltedState:
        """For these `counts` in the `lit` modes. A detector's `share` of its output is 0 if it counts photons."""
        rows = (2 * lit[:, None] + np.arange(2)).ravel()
        kernel, centre = self.kernel[np.ix_(rows, rows)], self.centre[rows]
        fugacities = _fugacities(kernel, centre, counts, share)
        roots = np.sqrt(fugacities).repeat(2)
        scale = np.outer(roots, roots)
        pairing = scale * self.pairing[np.ix_(rows, rows)]
        mixed, pure = _inverse(scale * kernel), _inverse(pairing)
        mean, cov = mixed.matrix @ (roots * centre), (mixed.matrix - pure.matrix) / 2
        return TiltedState(
            fugacities=fugacities,
            log_weight=self.log_dark - mixed.log_determinant / 2 + mean @ (roots * centre),
            pairing=pairing,
            log_vacuum=pure.log_determinant / 2,
            mean=mean,
            noise=np.linalg.cholesky(cov + 1e-10 * mixed.matrix.diagonal().max() * np.eye(len(cov))),
            photons=_mean_photons(mixed.matrix, mean),
            squeezed_photons=_mean_photons(pure.matrix, 0 * mean),
        )


def _fugacities(kernel: Real, centre: Real, counts: Indices, share: float) -> Real:
    """By Newton's method from a = 1. The derivative of the mean photons by log a is their covariance."""
    logs: Real = np.zeros(len(counts))
    step: Real = np.zeros(len(counts))
    least_miss = np.inf
    for _ in range(_MOST_STEPS):
        fugacities = np.exp(logs + step)
        roots = np.sqrt(fugacities).repeat(2)
        try:
            husimi = _inverse(np.outer(roots, roots) * kernel).matrix
        except np.linalg.LinAlgError:  # so far that the weighted probabilities have no sum
            step /= 2
            continue
        mean = husimi @ (roots * centre)
        photons = _mean_photons(husimi, mean)
        misses = np.log(_wanted_photons(counts, share, photons / (1 + photons) / fugacities) / photons)
        miss = float(misses @ misses)
        if miss >= least_miss:
            step /= 2
            continue
        logs, least_miss = logs + step, miss
        if abs(misses).max() < _CLOSE_ENOUGH:
            break
        terms = husimi * (husimi / 2 + 2 * np.outer(mean, mean))
        by_mode = terms[::2] + terms[1::2]
        covariance = by_mode[:, ::2] + by_mode[:, 1::2] - np.diag(1 + (1 - _RIDGE) * photons)
        step = np.linalg.solve(covariance, photons * misses).astype(float)
        step /= max(1, abs(step).max() / _LONGEST_STEP)
    return np.exp(logs)


def _wanted_photons(counts: Indices, share: float, thermal_ratios: Real) -> Real:
    """The mean photons behind c clicks of thermal light with p(n) ∝ tⁿ: Σ 1/(1 - j·share·t), over j = 1 to c."""
    fired = np.arange(1, counts.max() + 1)[:, None]
    repeats = (fired * share * thermal_ratios).clip(max=_MOST_THERMAL_RATIO)
    return ((fired <= counts) / (1 - repeats)).sum(axis=0)


def _mean_photons(husimi: Real, mean: Real) -> Real:
    by_quadrature = (husimi.diagonal() - 1) / 2 + mean**2
    return (by_quadrature[::2] + by_quadrature[1::2]).clip(min=_DIMMEST)


def _inverse(kernel: Real) -> _Inverse:
    """LAPACK is called directly, since SciPy's checks would cost more than these small matrices do."""
    root, failed = dpotrf(np.eye(len(kernel)) - kernel, lower=True)
    if failed:
        raise np.linalg.LinAlgError("the tilted state has no norm")
    inverse_root, _ = dtrtri(root, lower=True)
    return _Inverse(inverse_root.T @ inverse_root, 2 * float(np.log(root.diagonal()).sum()))
