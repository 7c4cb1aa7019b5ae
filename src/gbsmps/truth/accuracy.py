"""The rounding error of a computed probability, and ball arithmetic for those that need more digits.

A probability is computed three times: once as it is, and twice from inputs that are perturbed by more than their own
rounding. That also changes every later rounding, so the scatter reveals both cancellation and instability.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from threading import RLock
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gbsmps.gaussian.states import Real

EVALUATIONS = 3
EPSILON = float(np.finfo(float).eps)

#: The relative error from which a value is computed again with more digits.
TOLERANCE = 1e-6

#: The stated error over the scatter. Both differences are this much below the real error about once in 10,000 times.
_SAFETY_FACTOR = 30
_LEAST_RELATIVE_ERROR = 1e-12
_PRECISIONS = (192, 768, 3072)  #: in bits, tried in turn
_PRECISION_LOCK = RLock()  #: FLINT has one precision for the whole process


class Values(NamedTuple):
    """Probabilities, with their errors."""

    values: Real
    errors: Real  #: absolute; infinite where nothing is known


def from_scatter(evaluations: Real, least: Real | float = 0.0) -> Values:
    """The first row of `evaluations`, with the error that the perturbed rows show, plus `least`."""
    values, repeats = evaluations[0], evaluations[1:]
    with np.errstate(invalid="ignore"):
        scatter = abs(repeats - values).max(axis=0)
        errors = _SAFETY_FACTOR * scatter + least + _LEAST_RELATIVE_ERROR * abs(values)
    known = np.isfinite(errors) & (values <= 1 + errors)
    errors = errors + np.finfo(float).smallest_normal
    return Values(np.where(known, values.clip(0, 1), 0), np.where(known, errors, np.inf))


def perturbed(values: NDArray[Any], size: Real | float, evaluation: int) -> NDArray[Any]:
    """`values`, moved at random by about `size`, except in evaluation 0. A matrix stays symmetric."""
    if evaluation == 0:
        return values
    real, imaginary = np.random.default_rng([evaluation, np.ndim(values)]).standard_normal((2, *np.shape(values)))
    moves = real + 1j * imaginary if np.iscomplexobj(values) else real
    return values + size * (moves + moves.T if np.ndim(values) == 2 else 2 * moves)


@contextmanager
def precision(bits: int) -> Iterator[Any]:
    """The module of ball arithmetic, set to `bits`."""
    import flint

    with _PRECISION_LOCK, flint.ctx.workprec(bits):
        yield flint


def balls(values: NDArray[Any], kind: Callable[[Any], Any]) -> NDArray[np.object_]:
    """`values` as an array of balls, each a midpoint with a rigorous radius. `kind` is `flint.arb` or `flint.acb`."""
    return np.asarray(np.frompyfunc(kind, 1, 1)(values), object)


def to_double_precision(compute: Callable[[Any], Any]) -> float:
    """The real part of `compute(flint)`, with as many bits as its ball needs to shrink; or NaN."""
    for bits in _PRECISIONS:
        with precision(bits) as flint:
            ball = compute(flint).real
            underflow = flint.arb(1e-300) * 1e-10  # below the least normal double
            if ball.is_finite() and ball.rad() <= abs(ball.mid()) * 1e-15 + underflow:
                return float(ball.mid())
    return float("nan")
