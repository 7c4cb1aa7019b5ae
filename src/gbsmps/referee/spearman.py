"""Spearman's rank correlation between measured and exact cumulants, with a bootstrap over the subsets."""

from typing import Any

import numpy as np

from gbsmps.gaussian.states import Indices, Real
from gbsmps.referee.bootstrap import RESAMPLES
from gbsmps.referee.measurement import Measurement, varies
from gbsmps.runtime.jit import inline, kernel
from gbsmps.truth.reference import TruthByOrder


def spearman_scores(by_order: TruthByOrder, measurement: Measurement) -> dict[str, Any]:
    """The contents of spearman.json. An order that was not measured has None."""
    orders = []
    for order, exact in enumerate(by_order.cumulants, 1):
        comparison = measurement.cumulants.get(order)
        value, error = spearman(exact, comparison.measured.values) if comparison else (None, None)
        orders.append({"order": order, "subsets": len(exact), "spearman": value, "spearman_error": error})
    return {"shots": measurement.shots, "orders": orders}


def spearman(x: Real, y: Real) -> tuple[float | None, float | None]:
    """The correlation of the ranks, with ties averaged, and its standard deviation over resamples."""
    if not (varies(x) and varies(y)):
        return None, None
    # A point's level is its place among the distinct values, so a resample can be ranked without sorting it.
    first, second = (np.unique(values, return_inverse=True)[1].astype(np.int64) for values in (x, y))
    rng = np.random.default_rng(0)
    resampled = [_correlation(first, second, rng.integers(len(x), size=len(x))) for _ in range(RESAMPLES)]
    return _correlation(first, second, np.arange(len(x))), float(np.nanstd(resampled, ddof=1))


@inline
def _centred_ranks(levels: Indices, chosen: Indices) -> Real:
    """The mean rank of each level among the `chosen` points, by counting instead of sorting."""
    ranks = np.zeros(len(levels))
    for point in chosen:
        ranks[levels[point]] += 1
    below = -len(chosen) / 2
    for level, ties in enumerate(ranks):
        ranks[level] = below + ties / 2
        below += ties
    return ranks


@kernel
def _correlation(x_levels: Indices, y_levels: Indices, chosen: Indices) -> float:
    """Spearman's correlation of the `chosen` points, which may repeat."""
    x_ranks, y_ranks = _centred_ranks(x_levels, chosen), _centred_ranks(y_levels, chosen)
    xx = xy = yy = 0.0
    for point in chosen:
        x, y = x_ranks[x_levels[point]], y_ranks[y_levels[point]]
        xx, xy, yy = xx + x * x, xy + x * y, yy + y * y
    return xy / np.sqrt(xx * yy)
