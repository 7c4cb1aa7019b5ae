"""Exact probabilities of the patterns of saturating detectors.

A mode that shows the saturation s has any number of photons, less the chances of 0 to s − 1. So a pattern's probability
is an alternating sum over the ways to trace out some of its saturated modes.
"""

import itertools

import numpy as np

from gbsmps.circuits.model import Model
from gbsmps.gaussian.states import Real
from gbsmps.truth.accuracy import EPSILON, EVALUATIONS, Values, from_scatter
from gbsmps.truth.few_photons import expectations
from gbsmps.truth.probabilities.generating import bordered_matrices, eliminate, generating_function, rows_of
from gbsmps.truth.probabilities.hafnians import photon_probabilities
from gbsmps.truth.probabilities.patterns import Patterns, by_shape, repeats

_ELEMENTS_AT_ONCE = 2**20


def saturated_probabilities(circuit: Model, patterns: Patterns, precise: bool = False) -> Values:
    """A pattern without a saturated mode is one of photons. Only those can be computed with more digits."""
    values, errors = np.empty((2, len(patterns)))
    is_saturated = (repeats(patterns) == circuit.detector.most).any(axis=1)
    if not is_saturated.all():
        values[~is_saturated], errors[~is_saturated] = photon_probabilities(circuit, patterns[~is_saturated], precise)
    if is_saturated.any():
        values[is_saturated], errors[is_saturated] = _with_saturated_modes(circuit, patterns[is_saturated])
    return Values(values, errors)


def _with_saturated_modes(circuit: Model, patterns: Patterns) -> Values:
    functions = [generating_function(cov, mean) for cov, mean in zip(circuit.covs, circuit.means, strict=True)]
    bordered = [bordered_matrices(functions, evaluation) for evaluation in range(EVALUATIONS)]
    evaluations, least_errors = np.empty((EVALUATIONS, len(patterns))), np.empty(len(patterns))
    for members, lit, counts in by_shape(patterns):
        at_once = max(1, _ELEMENTS_AT_ONCE // (2 * len(counts) + 1) ** 2)
        for start in range(0, len(members), at_once):
            batch = slice(start, start + at_once)
            for values, matrices in zip(evaluations, bordered, strict=True):
                terms = _terms(matrices, lit[batch], counts, circuit.detector.most)
                values[members[batch]] = terms.sum(axis=0)
            least_errors[members[batch]] = 4 * EPSILON * abs(terms).sum(axis=0)
    return from_scatter(evaluations, least_errors)


def _terms(bordered: Real, lit: np.ndarray, counts: tuple[int, ...], saturation: int) -> Real:
    """The terms of the sum × patterns."""
    terms = []
    for is_traced in itertools.product(*([False, True] if count == saturation else [False] for count in counts)):
        traced, kept = np.flatnonzero(is_traced), np.flatnonzero(~np.array(is_traced))
        rows = rows_of(lit[:, np.concatenate([traced, kept])], bordered.shape[1] // 2)
        matrices, factors = np.moveaxis(bordered[:, rows[:, None], rows[None]], 0, 2), np.ones(len(lit))
        for _ in range(2 * len(traced)):
            pivots, matrices = eliminate(matrices, 1.0)
            factors /= np.sqrt(pivots)
        weights = [-np.ones(saturation) if counts[i] == saturation else np.eye(counts[i] + 1)[-1] for i in kept]
        terms.append(factors * expectations(matrices.T, weights))
    return np.array(terms)
