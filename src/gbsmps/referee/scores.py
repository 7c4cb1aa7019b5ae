"""A measurement as the scores of scores.json. None stands for no data, or a score that is undefined."""

import math
from typing import Any

import numpy as np

from gbsmps.circuits.model import Model
from gbsmps.referee.measurement import (
    CumulantComparison,
    Measurement,
    error_of_root,
    measure_high_orders,
    measure_low_orders,
)
from gbsmps.referee.spearman import spearman_scores
from gbsmps.referee.statistics import SUBSETS, DistributionDistance
from gbsmps.referee.stream import ShotSource
from gbsmps.runtime.device import CPU, Device
from gbsmps.truth.reference import Truth, ground_truth, truth_by_order
from gbsmps.truth.totals.distributions import Distribution

ORDER_NAMES = ("one_point", "two_point", "three_point")


def score_shots(
    circuit: Model, source: ShotSource, highest_order: int | None, threads: int = 1, device: Device = CPU
) -> dict[str, Any]:
    """The scores of a sampler, without any test. With a `highest_order`, also Spearman's correlations up to it."""
    truth = ground_truth(circuit)
    scores = low_order_scores(truth, measure_low_orders(truth, source, threads, device=device))
    if highest_order:
        by_order = truth_by_order(circuit, highest_order, SUBSETS)
        measurement = measure_high_orders(truth, by_order, source, threads, device)
        scores["spearman"] = spearman_scores(by_order, measurement)["orders"]
    return scores


def low_order_scores(truth: Truth, measurement: Measurement) -> dict[str, Any]:
    """The scores of scores.json."""
    scores: dict[str, Any] = {"shots": measurement.shots, "modes": truth.modes, "detector": truth.detector.kind}
    for order, name in enumerate(ORDER_NAMES, 1):
        comparison = measurement.cumulants.get(order)
        scores[name] = _cumulant_scores(comparison, truth.modes) if comparison else None
    scores["totals"] = _distribution_scores(measurement.exact_totals, measurement.totals)
    scores["halves"] = _distribution_scores(measurement.exact_halves, measurement.halves)
    if scores["totals"]:
        scores["totals"] |= _mean_total(truth, measurement)
    return scores


def _cumulant_scores(comparison: CumulantComparison, modes: int) -> dict[str, Any]:
    square, subsets = comparison.squared_distance, len(comparison.exact)
    scores = comparison.line._asdict() | {"distance": math.sqrt(square.value)}
    noise_keys = "distance_error noise corrected_distance corrected_distance_error corrected_distance_test_error"
    scores |= dict.fromkeys(noise_keys.split())
    if square.error is not None:
        scores["distance_error"] = error_of_root(square.value, square.error)
        scores["noise"] = math.sqrt(square.noise)
        scores["corrected_distance"] = math.sqrt(square.bias)
        scores["corrected_distance_error"] = error_of_root(square.bias, square.error)
        scores["corrected_distance_test_error"] = error_of_root(square.bias, square.test_error)
    all_subsets = subsets == math.comb(modes, comparison.order)
    return scores | {"shots": comparison.shots, "subsets": subsets, "all_subsets": all_subsets}


def _distribution_scores(exact: Distribution | None, distance: DistributionDistance | None) -> dict[str, Any] | None:
    if exact is None or distance is None:
        return None
    return {
        "shots": distance.shots,
        "tvd": distance.tvd,
        "tvd_error": distance.error,
        "tvd_floor": distance.floor,
        "truth_method": exact.method,
        "truth_error": exact.error,
    }


def _mean_total(truth: Truth, measurement: Measurement) -> dict[str, float | None]:
    frequencies, shots = np.asarray(measurement.statistics.totals), measurement.shots
    counts = np.arange(len(frequencies)) * (truth.totals.width if truth.totals else 1)
    histogram_mean = frequencies @ counts
    variance = frequencies @ (counts - histogram_mean) ** 2
    means = measurement.cumulants.get(1)  # these are free of the histogram's bins and of its cut-off
    exact_mean = truth.cumulants[0].sum()
    if measurement.condition and measurement.exact_totals:
        exact_mean = measurement.exact_totals.probabilities @ np.arange(len(measurement.exact_totals.probabilities))
    return {
        "mean": float(means.measured.values.sum() if means else histogram_mean),
        "mean_error": math.sqrt(variance / (shots - 1)) if shots > 1 else None,
        "exact_mean": float(exact_mean),
    }
