"""Faults of the detectors and the cables, which are applied to exact shots."""

from functools import cache
from itertools import pairwise

import numpy as np
import pytest
from scipy.stats import unitary_group

import gbsmps
from gbsmps import Circuit

T = np.sqrt(0.5) * unitary_group.rvs(12, random_state=3)[:, :4]
R = np.array([0.8, 0.7, 0.9, 0.8])
COUNTING, CLICKING = Circuit.from_sources(T, R), Circuit.from_sources(T, R, detector="threshold")
LARGE = Circuit.random("haar", 40, squeezers=6, squeezing=0.8, detector="threshold")


@cache
def photons():
    return gbsmps.sample(COUNTING, 40_000, method="exact", seed=0, threads=1)


def clicks():
    return photons().clip(max=1)


@cache
def large_clicks():
    return gbsmps.sample(LARGE, 300_000, method="cavity", seed=0, threads=1).astype(np.int8)


def chance(shape, p):
    return np.random.default_rng(1).random(shape, np.float32) < p


def with_afterpulses(shots, p, lag=1):
    shots = shots.copy()
    for time, echoes in enumerate(chance(shots[lag:].shape, p)):
        shots[time + lag] |= shots[time] & echoes
    return shots


def with_dead_time(shots):
    shots = shots.copy()
    for before, shot in pairwise(shots):
        shot *= before == 0
    return shots


def with_crosstalk(shots, p, down=True):
    up, back = shots & chance((2, *shots.shape), p)
    return shots | np.pad(up[:, :-1], [(0, 0), (1, 0)]) | np.pad(back[:, 1:], [(0, 0), (0, 1)]) * down


def calibrate(circuit, shots, **options):
    return gbsmps.calibrate(circuit, shots, **{"held_out": 0} | options)


def fitted(fit, effect):
    return fit.parameters.query("fitted and effect == @effect").set_index("index")


def agrees(fit, effect, true):
    rows = fitted(fit, effect)
    return len(rows) and (abs(rows["value"] - true) < 4 * rows["error"]).all()


@pytest.mark.parametrize("lag", [1, 3])
def test_afterpulses(lag):
    fit = calibrate(CLICKING, with_afterpulses(clicks(), 0.05, lag))
    assert fit.causes == ["afterpulses"] and "at every output" in str(fit) and "unexplained" not in str(fit)
    assert fitted(fit, "afterpulses")["value"][0] == pytest.approx(0.05, abs=0.012)


def test_one_detector_with_afterpulses_is_named_by_its_number():
    fit = calibrate(CLICKING, with_afterpulses(clicks(), 0.1 * (np.arange(12) == 3)))
    assert fit.causes == ["afterpulses"] and agrees(fit, "afterpulses", 0.1)
    assert fitted(fit, "afterpulses").index.tolist() == [3]


def test_dead_time_no_longer_passes_for_a_loss():
    fit = calibrate(CLICKING, with_dead_time(clicks()))
    assert fit.causes == ["dead_time"] and agrees(fit, "dead_time", 1)
    prolonged = clicks()[1:] & ~clicks()[:-1]  # by the light that a dead detector misses
    assert calibrate(CLICKING, prolonged).causes == ["dead_time"]


def test_a_weak_detector_is_measured_beside_dead_time():
    weak = np.random.default_rng(0).binomial(photons(), np.where(np.arange(12) == 5, 0.7, 1))
    fit = calibrate(COUNTING, with_dead_time(weak))
    assert fit.causes == ["dead_time", "efficiency"] and agrees(fit, "efficiency", 0.7)
    assert fitted(fit, "efficiency").index.tolist() == [5]


def test_a_slow_drift_is_no_afterpulse():
    fading = np.random.default_rng(0).binomial(photons(), np.linspace(1, 0.3, 40_000)[:, None])
    assert calibrate(COUNTING.cov, fading, effects=["afterpulses", "dead_time", "drift"]).causes == ["drift"]


def test_shots_without_their_order_are_not_asked_about_it():
    patterns, copies = np.unique(clicks(), axis=0, return_counts=True)
    histogram = dict(zip(map(tuple, patterns.tolist()), copies.tolist(), strict=True))
    for shots, reason in (patterns.repeat(copies, axis=0), "the shots repeat"), (histogram, "a histogram"):
        fit = calibrate(CLICKING, shots)
        assert fit.causes == [] and f"drift, afterpulses and dead_time, as {reason}" in str(fit)


def test_the_tests_that_need_no_fit_see_the_fitted_shots_too():
    verdicts = gbsmps.calibrate(CLICKING, with_afterpulses(clicks(), 0.1)).verdicts.set_index("test")
    assert verdicts.loc["dependence", ["shots", "verdict"]].tolist() == [40_000, "rejected"]
    assert verdicts["shots"][["overall", "means", "repeats"]].tolist() == [4000, 4000, 40_000]


@pytest.mark.slow
def test_two_swapped_cables_among_forty():
    order = np.r_[:7, 8, 7, 9:40]
    fit = calibrate(LARGE, large_clicks()[:, order])
    assert fit.causes == ["wiring"] and "outputs 7 and 8 are swapped" in str(fit)
    assert fitted(fit, "wiring")["value"].to_dict() == {7: 8, 8: 7}
    assert fit.circuit.transfer == pytest.approx(LARGE.transfer[order])


@pytest.mark.parametrize(
    "order", [np.arange(12)[::-1], np.roll(np.arange(12), 1), [7, 6, 8, 2, 0, 4, 9, 3, 10, 11, 1, 5]]
)
def test_every_cable_may_be_wrong(order):
    fit = calibrate(COUNTING, photons()[:, order])
    assert fit.causes == ["wiring"] and fit.circuit.transfer == pytest.approx(T[order])


def test_a_swap_between_two_mode_squeezers_that_has_a_twin():
    circuit = Circuit.from_sources(0.8 * np.eye(6), 0.7, sources="two-mode")
    shots = gbsmps.sample(circuit, 5000, method="exact", seed=0, threads=1)
    assert calibrate(circuit, shots[:, [0, 2, 1, 3, 4, 5]]).causes == ["wiring"]
    assert calibrate(circuit, shots[:, [1, 0, 2, 3, 4, 5]]).causes == []  # which changes nothing


def test_a_detector_that_is_stuck_is_left_unexplained():
    circuit = Circuit.random("haar", 8, squeezers=4, detector="ppnrd", fanout=4)
    shots = gbsmps.sample(circuit, 20_000, method="exact", seed=1, threads=1)
    shots[:, 3] = 4
    assert "The rest is unexplained" in str(calibrate(circuit, shots))


@pytest.mark.slow
def test_one_percent_of_crosstalk_among_forty():
    fit = calibrate(LARGE, with_crosstalk(large_clicks(), 0.01))
    assert fit.causes == ["crosstalk"] and agrees(fit, "crosstalk", 0.01) and "unexplained" not in str(fit)


def test_crosstalk_in_one_direction_on_one_link_and_between_distant_outputs():
    fit = calibrate(CLICKING, with_crosstalk(clicks(), 0.1, down=False))
    assert fit.causes == ["crosstalk"] and agrees(fit, "crosstalk_up", 0.1)
    for (i, j), effect in ((4, 5), "crosstalk"), ((2, 9), "crosstalk_2_9"):
        shots = photons().copy()
        shots[:, [i, j]] += np.random.default_rng(0).binomial(shots[:, [j, i]], 0.06)
        fit = calibrate(COUNTING, shots)
        assert fit.causes == ["crosstalk"] and agrees(fit, effect, 0.06) and f"outputs {i} and {j}" in str(fit)


@pytest.mark.parametrize("ceiling", [1, 3])
def test_saturation_is_named_and_the_fitted_circuit_has_it(ceiling):
    fit = calibrate(COUNTING, photons().clip(max=ceiling))
    assert fit.causes == ["saturation"] and f"stop at {ceiling} at every output" in str(fit)
    assert fit.circuit._circuit.detector == COUNTING.with_saturation(ceiling)._circuit.detector


def test_one_detector_that_saturates_is_named_by_its_number():
    fit = calibrate(COUNTING, photons().clip(max=np.where(np.arange(12) == 4, 1, 99)))
    assert fit.causes == ["saturation"] and fitted(fit, "saturation")["value"].to_dict() == {4: 1}


def test_counts_that_end_without_a_heap_are_no_saturation():
    assert "saturation" not in calibrate(COUNTING, photons()[photons().max(axis=1) < 4]).causes


def test_a_circuit_that_saturates_is_calibrated_like_any_other():
    weak = np.random.default_rng(0).binomial(photons(), np.where(np.arange(12) == 5, 0.7, 1))
    fit = calibrate(COUNTING.with_saturation(2), weak.clip(max=2))
    assert fit.causes == ["efficiency"] and agrees(fit, "efficiency", 0.7)
    thermal = np.random.default_rng(0).geometric(0.5, (20_000, 4)) - 1
    fit = gbsmps.calibrate(Circuit.from_covariance(3 * np.eye(8)).with_saturation(3), thermal.clip(max=3))
    assert fit.causes == [] and fit.verdicts["verdict"][0] == "consistent"
