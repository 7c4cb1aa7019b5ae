"""Patterns of one sector from independent modes, which are typical enough to try a computation on."""

import numpy as np

from gbsmps.circuits.model import Model
from gbsmps.gaussian.states import Real
from gbsmps.truth.cumulants import exact_cumulants, exact_variances
from gbsmps.truth.probabilities.patterns import Patterns, to_patterns

_SEED = 2108


def independent_draws(circuit: Model, total: int, draws: int) -> Patterns:
    """Draw patterns of `total` from independent modes that have about the true means and variances.

    The modes are drawn in turn, each given the count that is left for it and the later ones. The seed is fixed.
    """
    weights = _count_weights(circuit, total)
    # rests[m, n] is the weight with which the modes from m on hold n in all. A negative n indexes the zeros at the end.
    rests = np.zeros((circuit.modes + 1, 2 * total + 1))
    rests[-1, 0] = 1
    for mode in reversed(range(circuit.modes)):
        rests[mode, : total + 1] = np.convolve(weights[mode], rests[mode + 1, : total + 1])[: total + 1]
        rests[mode] /= rests[mode].max()

    rng = np.random.default_rng([_SEED, total])
    counts = np.zeros((draws, circuit.modes), np.uint8)
    left = np.full(draws, total)
    for mode in range(circuit.modes):
        chances = weights[mode] * rests[mode + 1][left[:, None] - np.arange(total + 1)]
        sums = chances.cumsum(axis=1)
        counts[:, mode] = (sums <= rng.random((draws, 1)) * sums[:, -1:]).sum(axis=1)
        left = left - counts[:, mode]
    return to_patterns(counts, total)


def _count_weights(circuit: Model, total: int) -> Real:
    """The weight of each count in each mode, modes × counts.

    A mode with the mean μ and the Fano factor F is binomial if F < 1, and negative binomial if F > 1. For both,
    P(c + 1)/P(c) = (μ + (F - 1)·c)/(F·(c + 1)).
    """
    most = circuit.detector.most
    means = exact_cumulants(circuit, np.arange(circuit.modes)[:, None]).clip(min=1e-12)[:, None]
    least_fano = (1 - means / most).clip(min=1e-9)  # a binomial's, with as many trials as the detector can count
    fano = np.maximum(exact_variances(circuit)[:, None] / means, least_fano)
    counts = np.arange(total)
    ratios = (means + (fano - 1) * counts).clip(min=0) / (fano * (counts + 1)) * (counts < most)
    ratios *= total / means.sum()  # a factor for each photon changes nothing within a sector, but prevents underflow
    weights = np.hstack([np.ones_like(means), ratios.cumprod(axis=1)])
    return weights / weights.max(axis=1, keepdims=True)
