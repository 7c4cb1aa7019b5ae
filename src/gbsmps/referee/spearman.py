"""Spearman's rank correlation between measured and exact cumulants, with a bootstrap over the subsets."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gbsmps.gaussian.states import Indices, Real
from gbsmps.referee.bootstrap import RESAMPLES
from gbsmps.referee.scores import varies
from gbsmps.runtime.jit import inline, kernel


def spearman_by_order(exact: Sequence[Real], measured: Sequence[Real], shots: int) -> dict[str, Any]:
    """The contents of spearman.json. Orders past the end of `measured` have no data."""
    orders = []
    for index, values in enumerate(exact):
        value, error = spearman(values, measured[index]) if index < len(measured) else (None, None)
        orders.append({"order": index + 1, "subsets": len(values), "spearman": value, "spearman_error": error})
    return {"shots": shots, "orders": orders}


def spearman(x: Real, y: Real) -> tuple[float | None, float | None]:
    """The correlation of the ranks, with ties averaged, and its standard deviation over resamples."""
    if not (varies(x) and varies(y)):
        return None, None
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
    x_ranks, y_ranks = _centred_ranks(x_levels, chosen), _centred_ranks(y_levels, chosen)
    xx = xy = yy = 0.0
    for point in chosen:
        x, y = x_ranks[x_levels[point]], y_ranks[y_levels[point]]
        xx, xy, yy = xx + x * x, xy + x * y, yy + y * y
    return xy / np.sqrt(xx * yy)
