"""Streamed statistics and their scores, against slow formulas and repeated experiments."""

import json

import numpy as np
import pytest
from drawing import classical_shots
from enumerated import click_table, detected_table, draw, photon_table, random_circuit, sample_cumulant
from scipy.stats import linregress, spearmanr

from gbsmps.circuits.model import Detector, Model
from gbsmps.decomposition.split import decompose_circuit
from gbsmps.referee.measurement import compare_low_orders, measure_high_orders
from gbsmps.referee.scores import low_order_scores
from gbsmps.referee.spearman import spearman, spearman_scores
from gbsmps.referee.statistics import estimate_by_order, measure
from gbsmps.results.shots import GivenShots
from gbsmps.runtime.errors import InputError
from gbsmps.samplers.baselines.classical import classical_inputs, thermal_approximation
from gbsmps.truth import reference as truth_module
from gbsmps.truth.reference import ground_truth, truth_by_order

THRESHOLD = Detector("threshold")
DETECTORS = [Detector(), THRESHOLD, Detector("ppnrd", 3)]
each_detector = pytest.mark.parametrize("detector", DETECTORS, ids=lambda detector: detector.kind)


def compare(truth, statistics):
    return low_order_scores(truth, compare_low_orders(truth, statistics))


def thermal_shots(circuit, shots, seed=0):
    return classical_shots(classical_inputs(circuit, "thermal"), shots, seed)


@each_detector
@pytest.mark.parametrize("highest", [1, 2, 4, 6])
def test_streamed_cumulants_equal_the_definition(detector, highest):
    circuit = random_circuit(7, detector, squeezing=1.3, shift=1)
    shots, truth = thermal_shots(circuit, 9001), truth_by_order(circuit, highest, 5)
    count, estimates = estimate_by_order(truth, np.array_split(shots, 7), threads=2)
    assert count == len(shots)
    for order, estimate in enumerate(estimates, 1):
        expected = [sample_cumulant(shots, subset) for subset in truth.subsets.of_order(order)]
        np.testing.assert_allclose(estimate.values, expected, rtol=1e-5, atol=1e-10)


@each_detector
def test_scores_equal_their_definitions_however_the_shots_arrive(detector):
    circuit = random_circuit(5, detector, squeezing=1.3)
    shots, truth = thermal_shots(circuit, 140_001), ground_truth(circuit)
    scores = compare(truth, measure(truth, [shots]))
    assert scores == compare(truth, measure(truth, np.array_split(shots, 13), threads=2))
    for index, name in enumerate(["one_point", "two_point", "three_point"]):
        exact = truth.cumulants[index]
        measured = np.array([sample_cumulant(shots, subset) for subset in truth.subsets[index]])
        fit = linregress(exact, measured)
        assert scores[name]["slope"] == pytest.approx(fit.slope)
        assert scores[name]["pearson"] == pytest.approx(fit.rvalue)
        assert scores[name]["distance"] == pytest.approx(np.linalg.norm(measured - exact))
    exact = truth.totals.probabilities
    frequencies = np.bincount(shots.sum(axis=1), minlength=len(exact)) / len(shots)
    assert scores["totals"]["tvd"] == pytest.approx(np.abs(frequencies - exact).sum() / 2)
    assert scores["totals"]["mean"] == pytest.approx(shots.sum(axis=1).mean())


def test_too_many_pairs_and_triples_are_thinned(monkeypatch):
    monkeypatch.setattr(truth_module, "_MOST_PAIRS", 10)
    monkeypatch.setattr(truth_module, "_MOST_TRIPLES_OF_COUNTS", 8)
    circuit = random_circuit(12)
    shots, truth = thermal_shots(circuit, 500), ground_truth(circuit)
    statistics = measure(truth, [shots])
    expected = [sample_cumulant(shots, subset) for subset in truth.subsets[2]]
    np.testing.assert_allclose(statistics.cumulants[2].values, expected, atol=1e-12)
    assert not compare(truth, statistics)["two_point"]["all_subsets"]


@each_detector
def test_exact_shots_score_as_the_truth_and_each_baseline_worse(detector):
    settings, shots = {"squeezing": 0.45, "transmission": 0.7}, 200_000
    circuit = random_circuit(5, detector, **settings)
    truth = ground_truth(circuit)

    def is_true(scores):
        groups = [scores[name] for name in ("two_point", "three_point")]
        return (
            all(group["corrected_distance"] < 3 * group["corrected_distance_error"] for group in groups)
            and all(abs(group["slope"] - 1) < 4 * group["slope_error"] for group in groups)
            and all(scores[name]["tvd"] < 2.5 * scores[name]["tvd_floor"] for name in ("totals", "halves"))
        )

    table = detected_table(photon_table(5, 15, **settings), detector)
    exact = compare(truth, measure(truth, [draw(table, shots, seed=1)]))
    assert is_true(exact)
    noises = [part.noise for part in decompose_circuit(circuit, "dual")]
    for baseline in (
        thermal_approximation(circuit, noises),
        classical_inputs(circuit, "thermal"),
        classical_inputs(circuit, "squashed"),
    ):
        scores = compare(truth, measure(truth, [classical_shots(baseline, shots, seed=2)]))
        assert not is_true(scores)
        assert scores["two_point"]["corrected_distance"] > 5 * exact["two_point"]["distance"]
        assert scores["totals"]["tvd"] > 5 * exact["totals"]["tvd"]


def test_errors_noise_and_floor_match_repeated_experiments():
    circuit = random_circuit(7, THRESHOLD, squeezing=1.2)
    other = random_circuit(7, THRESHOLD, squeezing=1.2, transmission=0.35)
    truth, table = ground_truth(circuit), click_table(other)
    runs = [compare(truth, measure(truth, [draw(table, 8000, seed)])) for seed in range(150)]

    def column(group, key):
        return np.array([run[group][key] for run in runs])

    for key in ("slope", "distance", "corrected_distance"):
        assert column("two_point", f"{key}_error").mean() == pytest.approx(column("two_point", key).std(), rel=0.2)
    # Noise, and not bias, keeps this Pearson from 1. There the delta method overstates the error by √2.
    assert column("two_point", "pearson_error").mean() == pytest.approx(
        np.sqrt(2) * column("two_point", "pearson").std(), rel=0.2
    )
    for key in ("tvd", "mean"):
        assert column("totals", f"{key}_error").mean() == pytest.approx(column("totals", key).std(), rel=0.2)
    bias = np.sum((ground_truth(other).cumulants[2] - truth.cumulants[2]) ** 2)
    assert np.mean(column("three_point", "corrected_distance") ** 2) == pytest.approx(bias, rel=0.1)
    assert np.mean(column("three_point", "distance") ** 2) != pytest.approx(bias, rel=0.1)

    truth = ground_truth(other)
    runs = [compare(truth, measure(truth, [draw(table, 300, seed)])) for seed in range(100)]
    assert column("halves", "tvd").mean() == pytest.approx(runs[0]["halves"]["tvd_floor"], rel=0.07)


def test_spearman_and_its_bootstrap_match_scipy_with_ties():
    rng = np.random.default_rng(0)
    x = rng.normal(size=300).round(1)
    y = (x + rng.normal(size=300)).round()
    value, error = spearman(x, y)
    assert value == pytest.approx(spearmanr(x, y).statistic)
    resampled = [spearmanr(x[rows], y[rows]).statistic for rows in rng.integers(300, size=(300, 300))]
    assert error == pytest.approx(np.std(resampled), rel=0.15)


@each_detector
@pytest.mark.parametrize("modes", [1, 2, 4])
@pytest.mark.parametrize("shots", [1, 3, 100])
@pytest.mark.filterwarnings("error")
def test_degenerate_cases_give_nulls(detector, modes, shots):
    vacuum = Model(np.eye(2 * modes)[None], np.zeros((1, 2 * modes)), detector)
    dark = [np.zeros((shots, modes), int)]
    for circuit in (random_circuit(modes, detector), vacuum):
        truth, by_order = ground_truth(circuit), truth_by_order(circuit, 6, 100)
        scores = compare(truth, measure(truth, dark))
        ranks = spearman_scores(by_order, measure_high_orders(truth, by_order, GivenShots(dark[0], modes)))
        json.dumps([scores, ranks], allow_nan=False)
        assert scores["one_point"]["pearson"] is None
        assert (scores["one_point"]["noise"] is None) == (shots < 32)
        assert (scores["two_point"] is None) == (scores["halves"] is None) == (modes == 1)
        assert (scores["three_point"] is None) == (modes < 3)
        assert [entry["spearman"] for entry in ranks["orders"]] == [None] * modes
    assert scores["one_point"]["slope"] is None
    assert scores["totals"]["tvd"] == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize(
    ("detector", "shots", "complaint"),
    [
        (Detector(), np.zeros((5, 4), int), "4 modes, but the circuit has 3"),
        (Detector(), np.zeros((0, 3), int), "no shots"),
        (Detector(), np.full((5, 3), -1), "negative"),
        (Detector(), np.full((5, 3), 2**40), "at most"),
        (Detector("ppnrd", 3), np.full((5, 3), 4), "count to 3 at most"),
    ],
)
def test_impossible_shots_are_refused(detector, shots, complaint):
    with pytest.raises(InputError, match=complaint):
        measure(ground_truth(random_circuit(3, detector)), [shots])


def test_photon_numbers_become_clicks_with_a_warning():
    truth = ground_truth(random_circuit(4, THRESHOLD))
    counts = 256 * thermal_shots(random_circuit(4), 500)
    with pytest.warns(UserWarning, match="read as clicks"):
        scores = compare(truth, measure(truth, [counts]))
    assert scores == compare(truth, measure(truth, [counts.clip(0, 1)]))
