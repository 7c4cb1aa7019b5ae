"""Patterns of one sector from independent modes, whose chances are known: a proposal for importance sampling."""

from typing import NamedTuple

import numpy as np

from gbsmps.circuits.model import Model
from gbsmps.gaussian.states import Real
from gbsmps.truth.cumulants import exact_cumulants, exact_variances
from gbsmps.truth.probabilities.patterns import Patterns, to_patterns

_SEED = 2108


class IndependentPatterns(NamedTuple):
    patterns: Patterns
    logs: Real  #: of each one's chance within the sector


def independent_draws(circuit: Model, total: int, draws: int) -> IndependentPatterns:
    """Each mode is binomial or negative binomial, with about its true mean and variance. The seed is fixed."""
    weights = _weights(circuit, total)
    rests = np.zeros((circuit.modes + 1, 2 * total + 1))  # the modes from each on, by their total; then zeros
    rests[-1, 0] = 1
    for mode in reversed(range(circuit.modes)):
        rests[mode, : total + 1] = np.convolve(weights[mode], rests[mode + 1, : total + 1])[: total + 1]
        rests[mode] /= rests[mode].max()
    rng, shots = np.random.default_rng([_SEED, total]), np.arange(draws)
    counts, left, logs = np.zeros((draws, circuit.modes), np.uint8), np.full(draws, total), np.zeros(draws)
    for mode in range(circuit.modes):
        chances = weights[mode] * rests[mode + 1][left[:, None] - np.arange(total + 1)]
        chances /= chances.sum(axis=1, keepdims=True)
        sums = chances.cumsum(axis=1)
        counts[:, mode] = (sums <= rng.random((draws, 1)) * sums[:, -1:]).sum(axis=1)
        left, logs = left - counts[:, mode], logs + np.log(chances[shots, counts[:, mode]])
    return IndependentPatterns(to_patterns(counts, total), logs)


def _weights(circuit: Model, total: int) -> Real:
    """modes × counts, by P(c + 1)/P(c) = (μ + (F - 1)·c)/(F·(c + 1)) for the mean μ and the Fano factor F."""
    means = exact_cumulants(circuit, np.arange(circuit.modes)[:, None]).clip(min=1e-12)[:, None]
    fano = np.maximum(exact_variances(circuit)[:, None] / means, (1 - means / circuit.detector.most).clip(min=1e-9))
    counts = np.arange(total)
    steps = (means + (fano - 1) * counts).clip(min=0) / (fano * (counts + 1)) * (counts < circuit.detector.most)
    steps *= total / means.sum()  # a factor for each photon changes nothing within a sector, but keeps the range
    weights = np.hstack([np.ones_like(means), steps.cumprod(axis=1)])
    return weights / weights.max(axis=1, keepdims=True)
