"""Estimates of photon patterns' probabilities, where exact ones cost too much.

p(m) is the mean of p(m | β) over the displacement β of V = Vp + W. The factor p(0 | β) is Gaussian, and is absorbed
into β's own law. What is left is |lhaf(B_m; γ)|², which is roughly Π (|γᵢ|² + cᵢ)^mᵢ. A particle filter draws the lit
modes' γ one by one under that product, and the cavity method gives each survivor's ratio of the two.
"""

import math
import zlib

import numpy as np

from gbsmps.circuits.model import Model
from gbsmps.decomposition.mixture import Mixture
from gbsmps.decomposition.split import decompose
from gbsmps.gaussian.states import Complex, Indices, Real
from gbsmps.runtime.threads import serial_blas
from gbsmps.truth.accuracy import Values
from gbsmps.truth.loop_hafnians.estimate import UNSETTLED, Refinement, log_squares, workspace
from gbsmps.truth.probabilities.patterns import Patterns

_FILTERS, _PARTICLES, _SURVIVORS = 8, 128, 12
_REFINEMENT = Refinement(tolerance=0.1, max_branches=8, exact_entries=2**9, fallback_entries=2**14)


class ProbabilityEstimator:
    """For one part and photon-number detectors. A pattern's estimate is unbiased, and always the same."""

    def __init__(self, circuit: Model) -> None:
        with serial_blas():
            mixture = Mixture.of(decompose(circuit.covs[0]), circuit.means[0])
        noise, mean = mixture.noise.astype(complex), mixture.mean.astype(complex)
        slopes, centre = mixture.loops(noise), mixture.loops(mean)
        bend, tilt = (noise.conj() @ slopes.T).real, (noise.conj() @ centre + slopes @ mean.conj()).real
        root = np.linalg.cholesky(np.eye(len(bend)) + bend + bend.T)
        pull, self._slopes = np.linalg.solve(root, tilt), np.linalg.solve(root, slopes)
        self._pairs, self._centre = mixture.pairs, centre - pull @ self._slopes
        self._log_dark = mixture.log_prefactor(mean[None])[0] + pull @ pull / 2 - np.log(root.diagonal()).sum()
        self._space = workspace(circuit.modes)

    def __call__(self, patterns: Patterns) -> Values:
        """The errors are standard errors, from the scatter of independent filters."""
        with serial_blas():
            estimates = np.array([self._filters(pattern) for pattern in patterns])
        return Values(estimates.mean(axis=1), estimates.std(axis=1, ddof=1) / math.sqrt(_FILTERS))

    def _filters(self, pattern: Patterns) -> Real:
        lit, counts = np.unique(pattern, return_counts=True)
        rng = np.random.default_rng(zlib.crc32(pattern.tobytes()))
        pairs, slopes = self._pairs[np.ix_(lit, lit)], np.ascontiguousarray(self._slopes[:, lit])
        bright = (abs(slopes) ** 2).sum(axis=0) + abs(self._centre[lit]) ** 2
        pairing = abs(pairs) ** 2 * (counts - np.eye(len(lit)))
        floors = pairing @ (1 / (bright + np.sqrt(pairing.sum(axis=1)) + 1e-12)) / 2 + bright / 20 + 1e-12
        gamma, logs = _filtered(self._centre[lit], slopes, counts, floors, rng)
        gamma = np.ascontiguousarray(gamma.reshape(-1, len(lit)))
        squares, errors, _ = log_squares(
            self._space, pairs, np.tile(counts.astype(np.int32), (len(gamma), 1)), gamma, _REFINEMENT
        )
        ratios = np.where(errors < UNSETTLED, squares - np.log(abs(gamma) ** 2 + floors) @ counts, -np.inf)
        logs += self._log_dark - sum(math.lgamma(count + 1) for count in counts)
        return np.exp(ratios.reshape(_FILTERS, -1) + logs[:, None]).mean(axis=1)


def _filtered(
    centre: Complex, slopes: Complex, counts: Indices, floors: Real, rng: np.random.Generator
) -> tuple[Complex, Real]:
    """filters × survivors × modes of γ = centre + z·slopes under the product, and each filter's log of its mean."""
    flat = slopes.view(float)
    cov = flat.T @ flat
    root = np.linalg.cholesky(cov + (1e-10 * cov.diagonal().max() + 1e-30) * np.eye(len(cov))).astype(np.float32)
    normals = rng.standard_normal((_FILTERS * _PARTICLES, len(root)), np.float32)
    fresh, logs = normals.copy(), np.zeros(_FILTERS)
    for mode, count in enumerate(counts):
        own = slice(2 * mode, 2 * mode + 2)
        share = (root[own, own] ** 2).sum() / ((root[own] ** 2).sum() + abs(centre[mode]) ** 2 + floors[mode])
        widening = float(1 + count * share)
        normals[:, own] = fresh[:, own] * math.sqrt(widening)
        x, p = root[own] @ normals.T + centre.view(float)[own, None]
        weights = count * np.log(x * x + p * p + floors[mode]) - (widening - 1) / 2 * (fresh[:, own] ** 2).sum(axis=1)
        weights = weights.reshape(_FILTERS, -1)
        peak = weights.max(axis=1)
        sums = np.exp(weights - peak[:, None]).cumsum(axis=1)
        logs += peak + np.log(widening * sums[:, -1] / _PARTICLES)
        kept, filters = _PARTICLES if mode < len(counts) - 1 else _SURVIVORS, np.arange(_FILTERS)[:, None]
        marks = filters + (np.arange(kept) + rng.random((_FILTERS, 1))) / kept
        normals = normals[np.searchsorted((filters + sums / sums[:, -1:]).ravel(), marks.ravel())]
    return centre + (normals @ root.T).astype(float).view(complex).reshape(_FILTERS, _SURVIVORS, -1), logs
