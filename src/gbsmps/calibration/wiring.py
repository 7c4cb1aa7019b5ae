"""Swapped cables: which of the circuit's outputs each column of the shots records.

Only the pairs are looked at, relative to their means, so that no detector's efficiency can pass for a swap.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from gbsmps.calibration.data import Observed
from gbsmps.calibration.moments import Moments
from gbsmps.calibration.search import THRESHOLD
from gbsmps.gaussian.states import Indices, Real

_MOST_ROUNDS = 10


class Wiring(NamedTuple):
    outputs: Indices  #: the circuit's, for each column
    log_p: float  #: of the wiring as it was given


def likely_wiring(observed: Observed, expected: Moments) -> Wiring | None:
    """The order of the `expected` outputs that suits the data best, if that is clearly better than their own."""
    modes, floor = len(expected.means), 1 / observed.shots
    (i, j), same = np.triu_indices(modes, 1), np.arange(modes)

    def square(of_pairs: Real) -> Real:
        matrix = np.zeros((modes, modes))
        matrix[i, j] = matrix[j, i] = of_pairs
        return matrix

    scale, model_scale = ((own.means[i] + floor) * (own.means[j] + floor) for own in (observed.moments, expected))
    seen, model = square(observed.moments.pairs / scale), square(expected.pairs / model_scale)
    weights = square(scale**2 / observed.pair_noise(observed.moments))

    def chi2(outputs: Indices) -> float:
        return float(np.sum(weights * (seen - model[np.ix_(outputs, outputs)]) ** 2) / 2)

    def improved(outputs: Indices) -> Indices:
        """Match the rows while the columns stay, and repeat. A pair that swaps keeps its own entry."""
        for _ in range(_MOST_ROUNDS):
            rows = model[np.ix_(outputs, outputs)]
            costs = weights @ rows.T**2 - 2 * (weights * seen) @ rows.T + weights * (rows**2 - 2 * seen * rows)
            # Two swaps may each mend the same fault, and undo each other. So the best single one is tried too.
            gains, swapped = costs - costs.diagonal(), outputs.copy()
            a, b = divmod(int((gains + gains.T).argmin()), modes)
            swapped[[a, b]] = outputs[[b, a]]
            if chi2(better := min(outputs[linear_sum_assignment(costs)[1]], swapped, key=chi2)) >= chi2(outputs):
                break
            outputs = better
        return outputs

    def profiles(matrix: Real, means: Real) -> Real:
        return np.column_stack([np.sort(matrix) * means.mean(), means / means.mean()])

    # Where most cables are wrong, a row's sorted entries and its mean still show whose it is.
    ours, theirs = profiles(seen, observed.moments.means + floor), profiles(model, expected.means + floor)
    starts = same, linear_sum_assignment(-ours @ theirs.T)[1], same[::-1], np.roll(same, 1), np.roll(same, -1)
    best = min(map(improved, starts), key=chi2)
    misfit, tests = max(chi2(best) / len(i), 1), np.log(len(i))

    def log_p(outputs: Indices, without: Indices) -> float:
        """Noise gains a wrong order at most z² in χ². Each further cable that moves is one more choice."""
        return (chi2(outputs) - chi2(without)) / (2 * misfit) + tests * np.sum(outputs != without) / 2

    _, cycles = connected_components(csr_array((np.ones(modes), (same, best))), directed=False)
    for cycle in np.unique(cycles[best != same]):
        if log_p(best, without := np.where(cycles == cycle, same, best)) > THRESHOLD:
            best = without
    return Wiring(best, log_p(best, same)) if log_p(best, same) < THRESHOLD else None
