"""Scores: how close measured statistics are to the truth. None stands for no data or an undefined score."""

import math
from typing import Any

import numpy as np

from gbsmps.gaussian.states import Real
from gbsmps.referee.statistics import MeasuredCumulants, Statistics
from gbsmps.truth.reference import Truth
from gbsmps.truth.totals.distributions import compare_distribution

ORDER_NAMES = ("one_point", "two_point", "three_point")


def compare(truth: Truth, statistics: Statistics) -> dict[str, Any]:
    """The scores of scores.json."""
    shots, modes = statistics.shots, truth.modes
    scores: dict[str, Any] = {"shots": shots, "modes": modes, "detector": truth.detector.kind}
    scores |= dict.fromkeys(ORDER_NAMES)
    for index, estimate in enumerate(statistics.cumulants):
        name, exact = ORDER_NAMES[index], truth.cumulants[index]
        if len(exact):
            extent = {"subsets": len(exact), "all_subsets": len(exact) == math.comb(modes, index + 1)}
            scores[name] = {**_line(exact, estimate), **_distances(exact, estimate), "shots": shots, **extent}
    for name in ("totals", "halves"):
        expected, observed = getattr(truth, name), getattr(statistics, name)
        known = expected is not None and observed is not None
        scores[name] = compare_distribution(expected, observed, shots) if known else None
    if scores["totals"]:
        scores["totals"] |= _mean_total(truth, statistics)
    return scores


def varies(values: Real) -> bool:
    """Whether finite `values` differ by more than rounding."""
    return len(values) > 1 and bool(np.ptp(values) > 1e-13 * max(1.0, np.abs(values).max()))


def _line(exact: Real, estimate: MeasuredCumulants) -> dict[str, float | None]:
    """Slope and Pearson's correlation, with errors from their gradients."""
    scores: dict[str, float | None] = dict.fromkeys(["slope", "slope_error", "pearson", "pearson_error"])
    if not varies(exact):
        return scores
    x, y = exact - exact.mean(), estimate.values - estimate.values.mean()
    scores |= {"slope": float(x @ y / (x @ x)), "slope_error": estimate.error_of(x / (x @ x))}
    if varies(estimate.values):
        scale = np.sqrt((x @ x) * (y @ y))
        pearson = float(np.clip(x @ y / scale, -1, 1))
        scores |= {"pearson": pearson, "pearson_error": estimate.error_of(x / scale - pearson * y / (y @ y))}
    return scores


def _distances(exact: Real, estimate: MeasuredCumulants) -> dict[str, float | None]:
    """The distance, and what is left of it without the shot noise: E[distance²] = bias² + Σ variances."""
    residuals = estimate.values - exact
    square = float(residuals @ residuals)
    spread = estimate.error_of(2 * residuals)
    scores: dict[str, float | None] = {"distance": math.sqrt(square)}
    scores |= dict.fromkeys(["distance_error", "noise", "corrected_distance", "corrected_distance_error"])
    if estimate.variances is None or spread is None:
        return scores

    def error_of_root(value: float) -> float:
        """How far the root moves as `value` rises by its error. Unlike a derivative, this holds at 0."""
        return math.sqrt(value + spread) - math.sqrt(value)

    noise = float(estimate.variances.sum())
    corrected = max(square - noise, 0.0)
    return scores | {
        "distance_error": error_of_root(square),
        "noise": math.sqrt(noise),
        "corrected_distance": math.sqrt(corrected),
        "corrected_distance_error": error_of_root(corrected),
    }


def _mean_total(truth: Truth, statistics: Statistics) -> dict[str, float | None]:
    frequencies, means = np.asarray(statistics.totals), statistics.cumulants[:1]
    counts = np.arange(len(frequencies)) * (truth.totals.width if truth.totals else 1)
    variance = frequencies @ (counts - frequencies @ counts) ** 2
    return {
        "mean": float(means[0].values.sum() if means else frequencies @ counts),
        "mean_error": math.sqrt(variance / (statistics.shots - 1)) if statistics.shots > 1 else None,
        "exact_mean": float(truth.cumulants[0].sum()),
    }
