"""The experiments' scores, from their published statistics."""

import numpy as np
import pytest

from gbsmps.circuits.load import load_circuit
from gbsmps.circuits.measured import load_measured
from gbsmps.referee.measurement import measure_low_orders
from gbsmps.referee.scores import low_order_scores
from gbsmps.results.shots import published_statistics
from gbsmps.truth import reference as truth
from gbsmps.truth.cumulants import exact_variances
from gbsmps.truth.totals import clicks

# The exact and the measured mean total, and Pearson's correlation of the modes' means.
MEANS = {
    "B-M16": (5.9825, 5.792, 0.865),
    "B-M72": (23.0563, 22.4163, 0.9988),
    "B-M288": (147.6487, 143.2069, 0.9967),
    "B-M216-l": (21.6221, 21.1202, 0.9941),
    "B-M216-h": (125.8522, 124.3486, 0.9984),
    "J1": (41.0423, 42.5291, 0.9991),
    "J2-P125-1": (7.2728, 7.3295, 0.989),
    "J2-P125-2": (19.2556, 19.336, 0.9998),
    "J2-P65-1": (5.9756, 5.9893, 0.9994),
    "J2-P65-2": (11.9405, 11.974, 0.9997),
    "J2-P65-3": (24.6641, 24.7434, 0.9991),
    "J2-P65-4": (41.7935, 42.3716, 0.9989),
    "J2-P65-5": (66.866, 68.2236, 0.9976),
}

# Slope, Pearson and distance.
CORRELATIONS = {
    ("B-M72", "two_point"): (0.8773, 0.9772, 0.0488),
    ("J2-P65-3", "two_point"): (0.9286, 0.9893, 0.0271),
    ("J2-P65-4", "two_point"): (0.927, 0.991, 0.0433),
    ("J2-P65-5", "two_point"): (0.9026, 0.991, 0.0617),
    ("J2-P65-5", "three_point"): (0.8164, 0.9623, 0.027),
}


def experiment_scores(name, mirror):
    exact = truth.ground_truth(load_circuit({"published": name}, mirror))
    return low_order_scores(exact, measure_low_orders(exact, published_statistics(name, mirror)))


@pytest.mark.parametrize("name", MEANS)
def test_experiments_score_as_expected(name, mirror, monkeypatch):
    monkeypatch.setattr(clicks, "_MOST_POINTS", 2**13)  # the totals are tested elsewhere
    monkeypatch.setattr(truth, "photon_halves", lambda circuit: None)
    scores = experiment_scores(name, mirror)
    found = scores["totals"]["exact_mean"], scores["totals"]["mean"], scores["one_point"]["pearson"]
    assert found == pytest.approx(MEANS[name], abs=6e-5)
    for group in ("two_point", "three_point"):
        if (name, group) in CORRELATIONS:
            found = [scores[group][key] for key in ("slope", "pearson", "distance")]
            assert found == pytest.approx(CORRELATIONS[name, group], abs=6e-5)
            assert scores[group]["all_subsets"]
        else:
            assert scores[group] is None


@pytest.mark.parametrize("name", ["B-M72", "J2-P65-5"])
def test_full_size_totals_have_the_exact_mean_and_variance(name, mirror):
    circuit = load_circuit({"published": name}, mirror)
    exact = truth.ground_truth(circuit)
    variance = exact_variances(circuit).sum() + 2 * exact.cumulants[1].sum()
    p = exact.totals.probabilities
    counts, slack = np.arange(len(p)), 1e-6 + 10 * exact.totals.error
    assert exact.totals.error < 0.002
    assert p @ counts == pytest.approx(exact.cumulants[0].sum(), abs=slack * np.sqrt(variance))
    assert p @ (counts - p @ counts) ** 2 == pytest.approx(variance, rel=slack)


@pytest.mark.parametrize("name", ["B-M16", "B-M72", "J1", "J2-P65-5"])
def test_published_halves_are_indexed_by_the_first_half_first(name, mirror):
    data = load_measured(name, mirror)
    first = data.halves.sum(axis=1) @ np.arange(len(data.halves))
    assert first == pytest.approx(data.means[: len(data.means) // 2].sum())
