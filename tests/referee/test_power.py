"""Faults that are subtle, or that hide behind a few bad rows."""

import itertools

import numpy as np
import pytest
from constructed import CLICKS, KINDS, coherent
from drawing import classical_shots, exact_shots
from enumerated import random_circuit

import gbsmps
from gbsmps.circuits.model import Detector, ModelHolder
from gbsmps.samplers.baselines.classical import classical_inputs
from gbsmps.truth import reference
from gbsmps.truth.cumulants import exact_cumulants, exact_variances
from gbsmps.truth.quadruples import quadruple_form
from gbsmps.truth.subsets import all_subsets
from gbsmps.truth.totals import clicks

CIRCUIT = random_circuit(16, squeezing=0.6, transmission=0.5)


def judged(circuit, shots, **options):
    table = gbsmps.judge(ModelHolder(circuit), shots, **{"sectors": [], "highest_order": 3} | options)
    return table.set_index(["sampler", "test"]).sort_index()


@pytest.fixture(scope="module")
def true_shots():
    return exact_shots(CIRCUIT, 10_000, 0)


@pytest.fixture
def shuffled(true_shots):
    """The modes of each shot are shuffled within each half, which keeps the totals and the halves."""
    return np.random.default_rng(0).permuted(true_shots.reshape(-1, 2, 8), axis=2).reshape(-1, 16)


def test_a_corrupt_row_is_named_and_gains_nothing(true_shots, shuffled):
    corrupt = shuffled.copy()
    corrupt[1234] = 65535
    table = judged(CIRCUIT, {"true": true_shots, "shuffled": shuffled, "corrupt": corrupt})
    assert table.xs("overall", level="test")["rank"].dropna().to_dict() == {"true": 1, "shuffled": 2}
    assert "shot 1,235 (row 1234," in table.loc[("corrupt", "overall"), "basis"]
    assert table.loc[("corrupt", "forbidden"), "value"] == 1 and table.loc[("true", "forbidden"), "value"] == 0
    for test in "overall", "forbidden", "two_point_distance":
        assert table.loc[("corrupt", test), "verdict"] == "rejected"


@pytest.mark.parametrize("rows", [1, 16])
def test_wild_rows_widen_an_error_but_hide_no_fault(true_shots, rows):
    """Even if they fall in every group, and pull the slope both ways."""
    independent, pairs = np.random.default_rng(0).permuted(true_shots, axis=0), all_subsets(16, 2)
    by_strength = pairs[exact_cumulants(CIRCUIT, pairs).argsort()]
    for number in range(rows):
        independent[number * 520, by_strength[-(number % 2)]] = 300
    slope = judged(CIRCUIT, independent).loc["samples", "two_point_slope"]
    assert abs(slope["value"] - 1) < 3 * slope["error"] and slope["verdict"] == "rejected"


@pytest.mark.parametrize(
    ("kind", "row"),
    [
        ("lossless squeezer", [1, 0, 0, 0, 0, 0]),  # an odd total
        ("coherent light", [9, 0, 0, 1, 3, 2]),  # an ordinary total, but in the dimmest mode
        ("bright thermal modes", [0, 0, 3000, 0]),
    ],
)
def test_other_shots_that_the_truth_forbids(kind, row):
    state = KINDS[kind]()
    shots = state.shots(1000, 0)
    shots[7] = row
    found = judged(state.circuit, shots).loc["samples", "forbidden"]
    assert found["verdict"] == "rejected" and "(row 7," in found["basis"]


def test_a_mean_total_that_is_five_errors_low_is_rejected_and_so_is_a_dark_row(monkeypatch):
    monkeypatch.setattr(reference, "_MOST_TRIPLES_OF_BITS", 1000)  # for speed
    monkeypatch.setattr(clicks, "_MOST_POINTS", 1)  # a coherent state needs only one
    circuit, rng = coherent(np.full(100, -np.log(1 - 0.43)), CLICKS).circuit, np.random.default_rng(0)
    runs = {seed: rng.random((1600, 100)) < 0.4235 for seed in range(10)} | {"true": rng.random((1600, 100)) < 0.43}
    runs["dark"] = runs["true"] & (np.arange(1600) != 3)[:, None]
    verdicts = judged(circuit, runs)["verdict"].unstack()
    assert (verdicts.loc[list(range(10)), "total_mean"] == "rejected").sum() >= 9
    assert verdicts.loc[["true", "dark"], "overall"].tolist() == ["consistent", "rejected"]


def test_the_variance_and_a_parity_see_what_the_mean_does_not(true_shots):
    rng = np.random.default_rng(0)
    is_odd = true_shots[:, [2, 5]].sum(axis=1) % 2 == 1
    shots = {"independent": rng.permuted(true_shots, axis=0), "even": true_shots[~is_odd | (rng.random(10_000) < 0.8)]}
    table = judged(CIRCUIT, shots)
    assert table.loc["independent"].loc[["total_mean", "total_variance"], "verdict"].tolist() == [
        "consistent",
        "rejected",
    ]
    assert table.loc[("even", "parities"), "verdict"] == "rejected"
    assert "modes 2 and 5" in table.loc[("even", "parities"), "basis"]


@pytest.mark.parametrize("detector", [Detector(), Detector("ppnrd", 2)], ids=str)
def test_the_quadruple_form_is_its_definition(detector):
    circuit, shots = random_circuit(6, detector, shift=0.3), np.random.default_rng(0).integers(3, size=(5, 6))
    means, pairs, cumulants = (exact_cumulants(circuit, all_subsets(6, order)) for order in (1, 2, 4))
    y, covariance, expected = (shots - means).T, dict(zip(itertools.combinations(range(6), 2), pairs, strict=True)), 0
    for (a, b, c, d), cumulant in zip(all_subsets(6, 4), cumulants, strict=True):
        term = y[a] * y[b] * y[c] * y[d]
        for one, other in ((a, b), (c, d)), ((a, c), (b, d)), ((a, d), (b, c)):
            term -= covariance[one] * y[list(other)].prod(axis=0) + covariance[other] * y[list(one)].prod(axis=0)
            term += covariance[one] * covariance[other]
        expected += cumulant * term / (cumulants @ cumulants)
    assert quadruple_form(circuit, means, exact_variances(circuit), pairs).scores(shots) == pytest.approx(
        expected, 1e-4
    )


def test_all_quadruples_tell_true_shots_from_others(monkeypatch):
    monkeypatch.setattr(clicks, "_MOST_POINTS", 1)  # for speed
    circuit = gbsmps.Circuit.random("haar", 28, squeezers=3, squeezing=1.5, transmission=0.5, detector="threshold")
    squashed = classical_inputs(circuit._circuit, "squashed")
    shots = {"true": classical_shots(squashed, 10_000, 0)}
    shots["thermal"] = classical_shots(classical_inputs(circuit._circuit, "thermal"), 10_000, 0)
    table = judged(squashed, shots, highest_order=4).xs("all_quadruples_slope", level="test")
    assert table["verdict"].to_dict() == {"true": "consistent", "thermal": "rejected"}
    assert abs(table.loc["true", "value"] - 1) < 3 * table.loc["true", "error"] < 0.3
