"""`gbsmps.calibrate` on simulated devices, whose shots are exact."""

import tracemalloc
from functools import cache

import numpy as np
import pytest

import gbsmps
from gbsmps import Circuit

T = Circuit.random("haar", 8, squeezers=4, transmission=0.6).transfer
R = np.array([0.8, 0.7, 0.8, 0.6])
NOMINAL = Circuit.from_sources(T, R)
WEAK = T * np.sqrt([1, 1, 1, 1, 1, 0.8, 1, 1])[:, None]
TURNED = np.exp([0, 0, 0.2j, 0])
PHOTONS, PAIRING = np.sinh(R) ** 2, 0.85 * np.sinh(R) * np.cosh(R)
XX, PP = 1 + 2 * (PHOTONS + PAIRING), 1 + 2 * (PHOTONS - PAIRING)

#: Each device, with the effect, the index and the true value of its faults.
DEVICES = {
    "sound": (NOMINAL, []),
    "weak": (Circuit.from_sources(WEAK, R), [("efficiency", 5, 0.8)]),
    "turned": (Circuit.from_sources(T * TURNED, R), [("phase", 2, 0.2)]),
    "turned far": (Circuit.from_sources(T * TURNED**6, R), [("phase", 2, 1.2)]),
    "squeezed": (Circuit.from_sources(T, R * [1, 0.85, 1, 1]), [("squeezing", 1, 0.85)]),
    "thermal": (
        Circuit.from_sources(T, np.log(XX / PP) / 4, thermal_photons=(np.sqrt(XX * PP) - 1) / 2),
        [("thermal", 0, 0.15)],
    ),
    "two parts": (
        Circuit.from_sources(T, np.arcsinh(np.outer(np.sinh(R), np.sqrt([0.75, 0.25]))), distinguishable=True),
        [("distinguishable", 0, 0.25)],
    ),
    "dark": (NOMINAL.with_dark_counts(0.02), [("dark_counts", 0, 0.02)]),
    "weak and turned": (Circuit.from_sources(WEAK * TURNED, R), [("efficiency", 5, 0.8), ("phase", 2, 0.2)]),
}


def exact_shots(circuit, shots, seed=0):
    return gbsmps.sample(circuit, shots, method="exact", seed=seed, threads=1)


@cache
def shots_of(name, shots=40_000):
    return exact_shots(DEVICES[name][0], shots)


def pull(fit, effect, index, true):
    row = fit.parameters.set_index(["effect", "index"]).loc[effect, index]
    return (row["value"] - true) / row["error"]


@pytest.mark.parametrize("detector", ["pnr", "threshold"])
@pytest.mark.parametrize("name", DEVICES)
def test_each_fault_is_named_first_and_measured(name, detector):
    shots, faults = shots_of(name).clip(0, 1 if detector == "threshold" else None), DEVICES[name][1]
    fit = gbsmps.calibrate(NOMINAL, shots, detector=detector, held_out=0)
    assert set(fit.causes[: len(faults) or None]) == {effect for effect, _, _ in faults}
    assert all(abs(pull(fit, *fault)) < 3.5 for fault in faults)
    ideal = gbsmps.calibrate(DEVICES[name][0], shots, detector=detector, effects=[], held_out=0)
    assert fit._diagnosis.fit.after.chi2 < ideal._diagnosis.fit.after.chi2 + 0.2  # the same shots, against their truth


def test_a_weak_detector_is_named_by_its_number_and_the_fitted_circuit_passes():
    fit = gbsmps.calibrate(NOMINAL, shots_of("weak"), held_out=0.25)
    assert fit.parameters.query("fitted")[["effect", "index"]].values.tolist() == [["efficiency", 5]]
    assert "at output 5" in str(fit) and "30,000 shots" in str(fit)
    assert fit.verdicts.iloc[0][["shots", "verdict"]].tolist() == [10_000, "consistent"]
    assert fit.circuit.transfer == pytest.approx(WEAK, abs=0.01)
    fresh = exact_shots(DEVICES["weak"][0], 10_000, seed=1)
    tables = [gbsmps.judge(own, fresh, sectors=[], highest_order=3) for own in (NOMINAL, fit.circuit)]
    assert [table["verdict"][0] for table in tables] == ["rejected", "consistent"]
    assert gbsmps.sample(fit.circuit, 5, chi=10).shape == (5, 8)


def test_a_fault_that_is_not_modelled_is_left_unexplained():
    shots = shots_of("sound")
    fit = gbsmps.calibrate(NOMINAL, np.hstack([shots[1:, :4], shots[:-1, 4:]]))  # half the outputs are a shot late
    assert "may stand in for a fault that is not modelled" in str(fit) and fit.verdicts["verdict"][0] == "rejected"


def test_the_text_says_what_was_not_looked_for():
    text = str(gbsmps.calibrate(NOMINAL.cov, shots_of("sound"), held_out=0))
    assert "phase, squeezing, distinguishable, transfer and pump_noise, as the circuit has no sources" in text
    fit = gbsmps.calibrate(NOMINAL, shots_of("sound")[:, ::-1], effects=["drift"], held_out=0)
    assert fit.causes == [] and "unexplained" in str(fit) and "saturation, as they were not asked for" in str(fit)


def test_noise_of_the_pump_is_no_drift():
    runs = [exact_shots(Circuit.from_sources(T, R * pump), 30_000, k) for k, pump in enumerate([0.88, 1.12])]
    fit = gbsmps.calibrate(NOMINAL, np.random.default_rng(0).permutation(np.concatenate(runs)), held_out=0)
    assert fit.causes == ["pump_noise"] and abs(pull(fit, "pump_noise", 0, 0.12)) < 3.5


def test_every_output_has_its_own_efficiency_when_a_few_will_not_do():
    nominal, efficiencies = Circuit.random("haar", 16, squeezers=3, squeezing=0.8), np.linspace(0.3, 1, 16)
    shots = np.random.default_rng(0).binomial(exact_shots(nominal, 40_000), efficiencies)
    fit = gbsmps.calibrate(nominal.cov, shots, held_out=0)
    assert fit.causes == ["efficiency"] and "differs between the outputs" in str(fit)
    assert np.std([pull(fit, "efficiency", *each) for each in enumerate(efficiencies)]) == pytest.approx(1, abs=0.5)


def test_effects_that_look_alike_are_reported_together():
    faint = Circuit.random("haar", 4, squeezing=0.8, transmission=0.02, detector="threshold")
    shots = exact_shots(Circuit.from_sources(faint.transfer * 0.9, 0.8, detector="threshold"), 20_000)
    fit = gbsmps.calibrate(faint, shots, held_out=0)
    assert {"efficiency", "squeezing"} <= set(fit.causes) and "cannot tell" in str(fit)
    assert all(abs(row.value - 1) > 2 * row.error for row in fit.parameters.query("fitted").itertuples())


def test_drift_is_not_mistaken_for_anything_else():
    pumps = np.linspace(0.9, 1.1, 8)
    shots = np.concatenate([exact_shots(Circuit.from_sources(T, R * pump), 8000, k) for k, pump in enumerate(pumps)])
    fit = gbsmps.calibrate(NOMINAL, shots, held_out=0)
    assert fit.causes == ["drift"] and abs(pull(fit, "drift", 0, pumps.std())) < 3
    assert "drift" not in gbsmps.calibrate(NOMINAL, np.random.default_rng(0).permutation(shots), held_out=0).causes


def test_false_alarms_are_rare_and_errors_cover():
    rng, runs = np.random.default_rng(0), np.split(shots_of("sound", 100_000), 25)
    assert sum(bool(gbsmps.calibrate(NOMINAL, run, held_out=0).causes) for run in runs) <= 1
    weak = [rng.binomial(run, [1, 1, 0.6, 1, 1, 1, 1, 1]) for run in runs]
    pulls = [pull(gbsmps.calibrate(NOMINAL, run, held_out=0), "efficiency", 2, 0.6) for run in weak]
    assert abs(np.mean(pulls)) < 0.6 and 0.6 < np.std(pulls) < 1.4


@pytest.mark.parametrize("condition", [{"total": (2, 4)}, {"total": "observed"}, {"herald": {0: 0}}])
def test_selected_shots_are_fitted_given_their_selection(condition):
    def selected(name):
        shots = shots_of(name)
        return shots[shots.sum(axis=1) % 3 > 0] if condition.get("total") == "observed" else shots

    assert gbsmps.calibrate(NOMINAL, selected("sound")[:10_000], held_out=0, **condition).causes == []
    fit = gbsmps.calibrate(NOMINAL, selected("weak"), held_out=0, **condition)
    assert fit.causes == ["efficiency"]
    assert abs(pull(fit, "efficiency", 5, 0.8)) < 3.5 * 1.4  # these errors are known to be too small by that factor


def test_a_dead_detector_and_a_device_without_light():
    fit = gbsmps.calibrate(NOMINAL, shots_of("sound") * (np.arange(8) != 3), held_out=0)
    assert fit.causes == ["efficiency"] and abs(pull(fit, "efficiency", 3, 0)) < 1
    assert gbsmps.calibrate(np.eye(6), np.zeros((2000, 3), int)).causes == []
    assert gbsmps.calibrate(np.eye(2), np.random.default_rng(0).poisson(0.1, (5000, 1))).causes == ["dark_counts"]


def test_ten_times_the_shots_take_no_more_memory():
    def peak(repeats):
        shots = np.tile(shots_of("sound"), (repeats, 1))
        tracemalloc.start()
        gbsmps.calibrate(NOMINAL, shots, effects=[], held_out=0)
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return most

    assert peak(20) < 1.05 * peak(2)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"samples": np.zeros((999, 8), int)}, "samples: .*1,000 shots"),
        ({"samples": np.zeros((2000, 7), int)}, "7 modes"),
        ({"samples": -np.ones((2000, 8), int)}, "negative"),
        ({"samples": "missing.npy"}, "missing.npy"),
        ({"samples": None}, "only a published circuit"),
        ({"effects": ["phases"]}, "must be .* not 'phases'"),
        ({"effects": ["phase"], "cov": NOMINAL.cov}, "fault of the sources"),
        ({"total": 3}, "1,000 shots"),
        ({"total": "all"}, "total must be"),
        ({"held_out": 0.9}, "held_out"),
        ({"held_out": "half"}, "held_out"),
        ({"cov": Circuit.random("haar", 401, squeezers=2)}, "401 modes.*marginal"),
        ({"cov": 1000 * np.eye(16)}, "a mode holds 500 photons"),
    ],
)
def test_bad_input(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        gbsmps.calibrate(**{"cov": NOMINAL, "samples": np.zeros((2000, 8), int)} | arguments)
