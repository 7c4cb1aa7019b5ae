"""Totals and heralds of any rarity, by tilting, against thewalrus's probabilities."""

import math

import numpy as np
import pytest
from enumerated import detected_table, photon_table, random_circuit
from reference_states import LEAST_P, measured_tvd, p_value, probabilities, side_by_side, state
from run_steps import Run, decomposed
from thewalrus import symplectic

import gbsmps
from gbsmps.gaussian.detectors import Detector
from gbsmps.results.records import read_record
from gbsmps.results.samples import SampleStore
from gbsmps.samplers.tilt import tilted
from gbsmps.workflow.steps.gathering import gather_samples
from gbsmps.workflow.steps.sampling import audit_run, choose_sampler

DIM = {"squeezing": 0.003, "shift": 0.002}
COUNTS = np.indices((9, 9, 9))


def tmsv(r, transmission=1.0):
    optics = symplectic.two_mode_squeezing(r, 0)
    return transmission * optics @ optics.T + (1 - transmission) * np.eye(4)


def assert_follows(built, right, wrong, shots=1500):
    """`right` has the exact probability of each selected pattern, and `wrong` those of another state."""
    drawn = built.sample(shots, seed=1)
    assert built.success_rate == pytest.approx(right.sum(), rel=4 / shots**0.5)
    assert p_value(drawn, right / right.sum()) > LEAST_P > p_value(drawn, wrong / wrong.sum())


def test_a_tilt_weights_each_pattern():
    circuit = random_circuit(3, shift=0.4)
    found = tilted(tilted(circuit, np.arange(3), 1.4), np.array([1]), 0.3)
    weighted = (
        probabilities(circuit.covs[0], circuit.means[0], 4) * (1.4 ** COUNTS.sum(axis=0) * 0.3 ** COUNTS[1])[:4, :4, :4]
    )
    listed = probabilities(found.covs[0], found.means[0], 4)
    np.testing.assert_allclose(listed / listed[0, 0, 0], weighted / weighted[0, 0, 0], rtol=1e-9)


@pytest.mark.parametrize(
    ("detector", "parts", "question"),
    [
        (Detector(), 1, {"total": 4, "error": 1e-3}),
        (Detector(), 1, {"total": (4, 8), "method": "exact"}),
        (Detector(), 2, {"total": 4, "tvd": 0.01}),
        (Detector(), 1, {"herald": {0: (3, None), 2: 0}, "total": (4, None), "method": "exact"}),
        (Detector("ppnrd", 3), 2, {"total": 4, "method": "exact"}),
        (Detector("ppnrd", 3), 1, {"total": (4, 5), "error": 1e-3}),
    ],
)
def test_outcomes_below_one_in_a_hundred_million(detector, parts, question):
    def table(seed):
        everything = detected_table(photon_table(3, 9, **DIM, parts=parts, seed=seed), detector)
        counts, (least, most) = np.indices(everything.shape), np.broadcast_to(question["total"], 2)
        heralded = (counts[0] >= 3) & (counts[2] == 0) if "herald" in question else True
        return everything * heralded * (least <= counts.sum(axis=0)) * (counts.sum(axis=0) <= (most or math.inf))

    assert table(0).sum() < 1e-8
    circuit = gbsmps.Circuit(random_circuit(3, detector, **DIM, parts=parts))
    assert_follows(gbsmps.build(circuit, **question), table(0), table(1))


def test_rare_threshold_clicks():
    def table(seed):
        circuit = random_circuit(5, **DIM, seed=seed)
        clicks = detected_table(probabilities(circuit.covs[0], circuit.means[0], cutoff=3), Detector("threshold"))
        return clicks * (np.indices(clicks.shape).sum(axis=0) == 4)

    assert table(0).sum() < 1e-8
    circuit = gbsmps.Circuit(random_circuit(5, Detector("threshold"), **DIM))
    assert_follows(gbsmps.build(circuit, total=4, method="exact"), table(0), table(1), shots=300)


@pytest.mark.parametrize("options", [{"method": "exact"}, {"tvd": 0.1, "method": "cavity"}])
def test_few_photons_from_a_bright_state(options):
    mean, totals = np.array([8.0, -5, 3, 4, 7, -6]), np.indices((4, 4, 4)).sum(axis=0)
    right, wrong = (probabilities(state([0.3] * 3, 0.6), shift, 4) * (totals <= 3) for shift in (mean, mean[::-1]))
    assert right.sum() < 1e-8
    assert_follows(gbsmps.build(state([0.3] * 3, 0.6), mean=mean, total=(0, 3), **options), right, wrong)


def test_few_clicks_from_a_bright_state_are_refused_with_the_reason():
    bright = {"cov": np.eye(6), "mean": np.full(6, 6.0), "detector": "threshold", "method": "cavity"}
    with pytest.raises(ValueError, match=r"None of .* Clicks limit the photons only from below"):
        gbsmps.build(**bright, total=1, max_hours=0.01)
    dark = gbsmps.build(**bright, herald={1: 0})
    assert dark.sample(5, seed=1).tolist() == [[1, 0, 1]] * 5
    assert dark.success_rate == pytest.approx(math.exp(-18))


@pytest.mark.parametrize("method", [None, "mps"])
@pytest.mark.parametrize("second", [1, (1, 2)])
def test_a_rate_is_not_measured_on_a_sampler_that_dropped_the_event(method, second):
    built = gbsmps.build(tmsv(0.05, 0.9), tvd=0.1, herald={0: 1, 1: second}, method=method)
    assert (built.sample(200, seed=1)[:, 0] == 1).all()
    assert built.success_rate == pytest.approx(probabilities(tmsv(0.05, 0.9))[1, 1], rel=1e-6 if second == 1 else 0.06)


@pytest.mark.parametrize(
    ("cov", "question"),
    [
        (np.eye(4), {"total": 2}),
        (np.eye(4), {"total": (1, None), "method": "thermal-approximation"}),
        (side_by_side(tmsv(1), np.eye(2)), {"herald": {2: (1, None)}, "detector": "threshold"}),
        (tmsv(1), {"total": 3, "method": "cavity"}),
        (tmsv(1), {"herald": {0: 0, 1: (1, None)}}),
        (tmsv(1), {"herald": {0: 1, 1: 3}}),
        (tmsv(1), {"herald": {0: 1}, "total": 3}),
        (side_by_side(state([0.5]), tmsv(1, 0.5)), {"herald": {0: 1}}),
    ],
)
def test_an_impossible_selection_is_refused_before_any_shot(cov, question, monkeypatch):
    monkeypatch.delattr("gbsmps.simulation.selecting.measure")
    with pytest.raises(ValueError, match="probability is zero"):
        gbsmps.build(cov, max_hours=math.inf, **question)


def test_the_search_ends_without_a_limit_of_time_too(monkeypatch):
    monkeypatch.setattr("gbsmps.simulation.selecting._UNLIMITED_TRIAL_SECONDS", 0.02)
    with pytest.raises(ValueError, match="None of"):
        gbsmps.build(tmsv(0.5), herald={0: (1, 2), 1: (3, 4)}, method="exact", max_hours=math.inf)


@pytest.mark.filterwarnings("ignore::gbsmps.AccuracyWarning")
@pytest.mark.parametrize("total", [3, 4])
def test_the_audit_of_the_selected_shots_is_true_and_tight(total):
    settings = {"transmission": 0.9, "squeezing": 0.3}
    exact = photon_table(3, 12, **settings) * (np.indices((12, 12, 12)).sum(axis=0) == total)
    built = gbsmps.build(gbsmps.Circuit(random_circuit(3, **settings)), total=total, method="cavity")
    distance, error = measured_tvd(built.sample(8000, seed=1), exact / exact.sum())
    found = built.audit(4000, seed=1)
    assert found.divided_by == 1
    assert 10 * error < distance < found.reach
    assert found.bound < 1.5 * distance


@pytest.mark.filterwarnings("ignore::gbsmps.AccuracyWarning")
def test_with_distinguishable_parts_the_bound_is_divided_and_says_so():
    found = gbsmps.build(gbsmps.Circuit(random_circuit(3, parts=2)), total=8, method="cavity").audit(200, seed=1)
    assert 0.02 < found.divided_by < 0.2
    assert "divided by" in str(found)


@pytest.mark.filterwarnings("ignore::gbsmps.AccuracyWarning")
@pytest.mark.parametrize(("name", "method"), [("cavity", "cavity"), ("tvd0.1", "exact"), ("tvd0.2", "mps")])
def test_a_piloted_run_tilts_as_the_library_does(name, method, tmp_path, monkeypatch):
    if method == "mps":
        monkeypatch.setattr("gbsmps.simulation.pilot.exact._TABLES", ())
    cov, selection = tmsv(0.01) if method == "mps" else state([0.02, 0.03], 0.5), {"total": 6, "herald": None}
    built = gbsmps.build(cov, total=6, **{"method": name} if name == "cavity" else {"tvd": float(name[3:])})
    run = decomposed(tmp_path, cov).run(name)
    choose_sampler(run=run, selection=selection)
    Run(run.folder).draw(100, seed=2, selection=selection)
    gather_samples(run=run, seed=2, shots=100, receipts=[run.shots_receipt(0, 100)], selection=selection)
    audit_run(run=run, shots=2100, seed=3)

    assert read_record(run.choice)["method"] == built.method == method
    np.testing.assert_array_equal(Run(run.folder).samples(), built.sample(100, seed=2))
    assert SampleStore(run.samples).about["success_rate"] == pytest.approx(built.success_rate)
    assert read_record(run.audit)["bound"] == pytest.approx(built.audit(2100, seed=3).bound, abs=1e-5)
    with pytest.raises(ValueError, match="made for another total"):
        Run(run.folder).draw(100, selection={"total": 4, "herald": None})
