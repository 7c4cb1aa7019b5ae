import math

import numpy as np
import pytest
from enumerated import detected_table, draw, photon_table, random_circuit

from gbsmps.api.sector_tests import score_sectors
from gbsmps.circuits.load import load_circuit
from gbsmps.circuits.model import Detector
from gbsmps.referee.sectors import probabilities as sector_probabilities
from gbsmps.referee.sectors.plan import SectorRequest, affordable_sectors
from gbsmps.referee.sectors.probabilities import needed_patterns
from gbsmps.referee.sectors.references import SectorReferences
from gbsmps.results import sectors as store
from gbsmps.truth.totals.photons import photon_totals

COV = random_circuit(3).covs[0]
TRUTH, OTHER = photon_table(3, 28), photon_table(3, 28, transmission=0.3)


def within(table, total):
    """A table's distribution in one sector."""
    values = table[np.indices(table.shape).sum(axis=0) == total]
    return values / values.sum()


def frequencies(shots, shape, total):
    counts = np.zeros(shape)
    np.add.at(counts, tuple(shots.T), 1)
    return within(counts, total)


@pytest.fixture(scope="module")
def sector():
    samples = {
        "exact": draw(TRUTH, 200_000, 1),
        "twin": draw(TRUTH, 100_000, 2),
        "other": draw(OTHER, 400_000, 3),
    }
    return score_sectors(COV, samples | {"few": draw(TRUTH, 500, 4)}, [2])["sectors"][0]


@pytest.mark.parametrize(
    ("detector", "patterns"),
    [(Detector(), math.comb(4, 2)), (Detector("threshold"), math.comb(3, 2)), (Detector("ppnrd", 2), 6)],
)
def test_tvd_and_xeb_are_the_papers_formulas(detector, patterns):
    truth = detected_table(TRUTH, detector)
    shots = draw(detected_table(OTHER, detector), 20_000, 0)
    fanout = detector.fanout if detector.kind == "ppnrd" else None
    scores = score_sectors(COV, shots, [2], detector=detector.kind, fanout=fanout)["sectors"][0]["scores"]["samples"]
    p, f = within(truth, 2), frequencies(shots, truth.shape, 2)
    logs = np.log(p * patterns)
    assert scores["shots"] == np.sum(shots.sum(axis=1) == 2)
    assert scores["tvd"] == pytest.approx(abs(f - p).sum() / 2, abs=1e-6)
    assert scores["xeb"] == pytest.approx(f @ logs, abs=1e-6)
    assert scores["xeb_error"] == pytest.approx(np.sqrt(f @ (logs - f @ logs) ** 2 / scores["shots"]), rel=0.1)


def test_a_sector_too_large_to_list_has_the_same_xeb_and_no_tvd():
    circuit = random_circuit(8)
    shots = np.random.default_rng(0).multinomial(3, [1 / 8] * 8, 100)
    listed, unlisted = (
        score_sectors(circuit.covs[0], shots, [3], tvd_shots=most)["sectors"][0]["scores"]["samples"]
        for most in (120, 119)
    )
    assert unlisted["tvd"] is None and listed["tvd"] > 0
    assert unlisted["xeb"] == pytest.approx(listed["xeb"], abs=1e-6)


def test_tvds_are_at_equal_shots_and_only_exact_shots_are_at_the_floor(sector):
    scores = sector["scores"]
    assert {scores[name]["tvd_shots"] for name in ("exact", "twin", "other")} == {scores["twin"]["shots"]}
    assert scores["exact"]["tvd"] == pytest.approx(sector["tvd_floor"], abs=3 * scores["exact"]["tvd_error"])
    distance = abs(within(TRUTH, 2) - within(OTHER, 2)).sum() / 2
    assert scores["other"]["tvd"] == pytest.approx(distance, abs=3 * scores["other"]["tvd_error"])
    assert scores["other"]["tvd"] > sector["tvd_floor"] + 5 * scores["other"]["tvd_error"]
    pairs = {tuple(pair["samplers"]): pair for pair in sector["pairs"]}
    assert pairs["twin", "other"]["tvd"] == pytest.approx(distance, abs=3 * pairs["twin", "other"]["tvd_error"])


def test_a_sampler_with_few_shots_keeps_its_own_floor(sector):
    few = sector["scores"]["few"]
    assert few["tvd_shots"] == few["shots"] < sector["tvd_shots"]
    assert few["tvd_floor"] > 5 * sector["tvd_floor"]
    assert not any("few" in pair["samplers"] for pair in sector["pairs"])


def test_the_bayesian_score_is_a_difference_of_relative_entropies(sector):
    tests = {(test["data"], test["mock_up"]): test for test in sector["bayes"]}
    p, q = within(TRUTH, 2), within(OTHER, 2)
    for pair, value in [
        (("exact", "other"), p @ np.log(p / q)),
        (("other", "twin"), 0),
        (("exact", "twin"), 0),
    ]:
        test = tests[pair]
        assert test["score"] - test["floor"] == pytest.approx(value, abs=3 * test["score_error"])
    assert tests["exact", "other"]["score"] > 4 * tests["exact", "other"]["score_error"]


def test_the_data_reject_the_ground_truth_when_they_come_from_the_mock_up():
    far = photon_table(3, 28, seed=1)
    samples = {"data": draw(far, 200_000, 1), "mock-up": draw(far, 200_000, 2)}
    test = score_sectors(COV, samples, [2])["sectors"][0]["bayes"][0]
    p, q = within(TRUTH, 2), within(far, 2)
    assert test["score"] == pytest.approx(q @ np.log(p / q), abs=3 * test["score_error"])
    assert test["score"] < -3 * test["score_error"]


def test_no_bayesian_score_rests_on_unseen_patterns():
    samples = {"data": draw(TRUTH, 5000, 1), "stuck": np.tile([2, 0, 0], (1000, 1))}
    test = score_sectors(COV, samples, [2])["sectors"][0]["bayes"][0]
    assert test["unseen"] > 0.5 and test["score"] is None


def test_impossible_shots_are_counted_and_leave_xeb_finite():
    shots = np.repeat([[1, 1], [2, 0]], [25, 75], axis=0)
    scores = score_sectors(np.diag([3.0, 1, 3, 1]), shots, [2])["sectors"][0]["scores"]["samples"]
    assert scores["impossible"] == 0.25 and scores["tvd"] == pytest.approx(0.25)
    assert -np.inf < scores["xeb"] < -5


def test_an_empty_sector_is_left_out_with_a_warning():
    with pytest.warns(UserWarning, match="sector 3 is left out"):
        result = score_sectors(random_circuit(3, transmission=1).covs[0], draw(TRUTH, 2000, 0), [2, 3])
    assert [sector["total"] for sector in result["sectors"]] == [2]


def test_automatic_sectors_are_the_populated_ones():
    shots = draw(TRUTH, 5000, 0)
    expected = 5000 * np.bincount(np.indices(TRUTH.shape).sum(axis=0).ravel(), TRUTH.ravel())
    totals = [sector["total"] for sector in score_sectors(COV, shots)["sectors"]]
    assert totals == np.flatnonzero(expected >= 100)[1:].tolist()


def test_a_large_circuit_has_no_automatic_sector(mirror):
    circuit = load_circuit({"published": "B-M216-h"}, mirror)
    assert affordable_sectors(circuit, photon_totals(circuit), 10**7, SectorRequest()) == []


def test_an_impossible_request_is_refused_with_its_cost():
    with pytest.raises(ValueError, match=r"about \S+ CPU-hours.*Sector 40 needs 30 probabilities"):
        score_sectors(2 * np.eye(100), np.tile(np.arange(50) < 40, (30, 1)).astype(int), [2, 40])


@pytest.mark.parametrize(
    ("samples", "sectors", "cause"),
    [
        ([[1, 1]], [2], "2 modes"),
        ([[1, -1, 2]], [2], "negative"),
        ([[1, 1, 0]], [0], "a sector"),
        ({}, [2], "no sampler"),
    ],
)
def test_bad_input(samples, sectors, cause):
    with pytest.raises(ValueError, match=cause):
        score_sectors(COV, samples, sectors)


def test_stored_probabilities_are_reused_unless_damaged_or_of_another_circuit(tmp_path, monkeypatch):
    computed, compute = [], sector_probabilities.pattern_probabilities
    monkeypatch.setattr(
        sector_probabilities, "pattern_probabilities", lambda *given: computed.append(1) or compute(*given)
    )
    circuit = random_circuit(3)
    plan = affordable_sectors(circuit, photon_totals(circuit), 5000, SectorRequest())
    sector, patterns = next(needed_patterns(circuit, plan, {}, SectorReferences({})))

    def fetch(state):
        return store.ProbabilityStore(tmp_path / "probabilities", state)(sector, patterns).values.tolist()

    first = fetch(circuit)
    assert fetch(circuit) == first and len(computed) == 1
    (file,) = tmp_path.glob("probabilities/*")
    file.write_bytes(file.read_bytes()[:-40])
    assert fetch(circuit) == first and len(computed) == 2
    assert fetch(random_circuit(3, seed=1)) != first
