"""Exact probabilities of click patterns, in extended precision.

They are alternating sums of the generating function G(z) = ⟨Π zᵢ^nᵢ⟩, since a given j of an output's k
detectors catch all its photons with probability (j/k)ⁿ. For one undisplaced state and k = 1 the sum is the
torontonian. It is not taken from thewalrus, whose double precision loses every digit in the dominant sectors
of the dilute Jiuzhang 2 circuits.
"""

import math
from collections.abc import Sequence
from math import comb
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from gbsmps.circuits.model import Model
from gbsmps.gaussian.states import Real
from gbsmps.truth.accuracy import EVALUATIONS, Values, balls, from_scatter, to_double_precision
from gbsmps.truth.probabilities.generating import bordered_matrices, eliminate, generating_function, rows_of
from gbsmps.truth.probabilities.patterns import Patterns, by_shape

Extended: TypeAlias = NDArray[Any]  #: of long doubles, or of balls

_ELEMENTS_AT_ONCE = 2**15
_LARGEST_EXPONENT = 700  #: of a double that does not overflow


def click_probabilities(circuit: Model, patterns: Patterns, precise: bool = False) -> Values:
    """P(c) = Σ_{j ≤ c} Πᵢ (-1)^(cᵢ - jᵢ)·C(k, cᵢ)·C(cᵢ, jᵢ) · G(j/k). With `precise`, in ball arithmetic."""
    functions = [generating_function(cov, mean) for cov, mean in zip(circuit.covs, circuit.means, strict=True)]
    bordered = [bordered_matrices(functions, evaluation) for evaluation in range(EVALUATIONS)]
    log_dark, fanout = sum(function.terms.log_dark for function in functions), circuit.detector.fanout
    summed = _in_balls if precise else _in_long_doubles
    evaluations, least_errors = np.empty((EVALUATIONS, len(patterns))), np.zeros(len(patterns))
    for members, lit, clicks in by_shape(patterns):
        rows = rows_of(lit, circuit.modes)
        if not precise:
            least_errors[members] = _least_rounding(log_dark, clicks, fanout)
        patterns_at_once = 1 if precise else max(1, _ELEMENTS_AT_ONCE // len(rows) ** 2)
        for start in range(0, len(members), patterns_at_once):
            batch = slice(start, start + patterns_at_once)
            for values, matrices in zip(evaluations, bordered, strict=True):
                submatrices = np.moveaxis(matrices[:, rows[:, None, batch], rows[None, :, batch]], 0, 2)
                values[members[batch]] = summed(submatrices, clicks, fanout)
    return from_scatter(evaluations, least_errors)


def _least_rounding(log_dark: float, clicks: tuple[int, ...], fanout: int) -> float:
    """The sum's rounding error if every term were as small as G(0).

    It is a floor under the stated error, since the scatter can be exactly 0 where the whole sum cancels.
    """
    log_weights = sum(math.log(comb(fanout, count)) + math.log(comb(2 * count, count)) / 2 for count in clicks)
    return 4 * float(np.finfo(np.longdouble).eps) * math.exp(min(log_dark + log_weights, _LARGEST_EXPONENT))


def _in_long_doubles(matrices: Real, clicks: tuple[int, ...], fanout: int) -> Real:
    with np.errstate(all="ignore"):
        return _alternating_sum(matrices.astype(np.longdouble), clicks, fanout, np.longdouble).astype(float)


def _in_balls(matrices: Real, clicks: tuple[int, ...], fanout: int) -> float:
    return to_double_precision(lambda flint: _alternating_sum(balls(matrices, flint.arb), clicks, fanout, flint.arb)[0])


def _alternating_sum(matrices: Extended, clicks: Sequence[int], fanout: int, number: Any) -> Extended:
    """The sum for rows × rows × parts × patterns `matrices`, whose first two rows are the first lit mode's.

    Fixing that mode's z leaves a Schur complement, so all terms share their determinants' first steps.
    """
    if not clicks:
        return np.exp(matrices.sum(axis=(0, 1, 2)) / 2)  # what is left is the exponent's corner
    count, *others = clicks
    weights, rests = [np.full(matrices.shape[-1], number((-1) ** count), matrices.dtype)], [matrices[2:, 2:]]
    for caught in range(1, count + 1):
        z = number(caught) / fanout
        p_pivot, rest = eliminate(matrices, z)
        x_pivot, rest = eliminate(rest, z)
        signed_ways = number((-1) ** (count - caught) * comb(count, caught))
        weights.append(np.sqrt(1 / (p_pivot * x_pivot)) * signed_ways)
        rests.append(rest)
    if rests[0].size < _ELEMENTS_AT_ONCE:  # small branches go on together, to spare NumPy's overhead
        sums = np.split(_alternating_sum(np.concatenate(rests, axis=-1), others, fanout, number), len(rests))
    else:
        sums = [_alternating_sum(rest, others, fanout, number) for rest in rests]
    return (np.array(weights) * np.array(sums)).sum(axis=0) * number(comb(fanout, count))
