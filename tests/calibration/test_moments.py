"""The effects and their moments, against the exact values of the circuits that they stand for."""

from dataclasses import replace

import numpy as np
import pytest

import gbsmps
from gbsmps import Circuit
from gbsmps.calibration.effects import EFFECTS, with_effects
from gbsmps.calibration.light import Light
from gbsmps.calibration.moments import Prediction
from gbsmps.calibration.overall import OverallFit, calibrated
from gbsmps.circuits.from_arrays import circuit_from_arrays
from gbsmps.gaussian.states import omega, transmit
from gbsmps.truth.cumulants import exact_cumulants, exact_variances
from gbsmps.truth.subsets import all_subsets

T = Circuit.random("haar", 5, squeezers=4, transmission=0.6, unevenness=0.2).transfer
R = np.array([0.9, 0.5, 0.7, 0.3])
MEAN = np.random.default_rng(0).normal(size=10) / 2
PLAIN = Circuit.from_sources(T, R)
STATES = {
    "displaced": (Circuit.from_sources(T, R, thermal_photons=0.1), MEAN),
    "two-mode, dark": (Circuit.from_sources(T, R[:2], sources="two-mode").with_dark_counts(0.05), None),
    "covariance": (PLAIN.cov, MEAN),
}
DETECTORS = [("pnr", None), ("threshold", None), ("ppnrd", 3)]


def faulty(state, detector, fanout):
    cov, mean = STATES[state]
    circuit = circuit_from_arrays(cov, mean=mean, detector=detector, fanout=fanout)
    light, rng = Light.of(circuit), np.random.default_rng(1)
    effects = [effect for effect in EFFECTS if circuit.sources or not effect.needs_sources]
    return light, {own.name: own.nominal + rng.uniform(0.02, 0.1, own.size(light)) for own in effects}


@pytest.mark.parametrize("state", STATES)
@pytest.mark.parametrize(("detector", "fanout"), DETECTORS)
def test_the_moments_are_those_of_the_fitted_circuit(state, detector, fanout):
    light, settings = faulty(state, detector, fanout)
    found, circuit = Prediction(light, settings, bins=2).moments, with_effects(light, settings).as_circuit()
    assert found.means == pytest.approx(exact_cumulants(circuit, all_subsets(5, 1)), abs=1e-9)
    assert found.variances == pytest.approx(exact_variances(circuit), abs=1e-8)
    assert found.pairs == pytest.approx(exact_cumulants(circuit, all_subsets(5, 2)), abs=1e-9)
    dark = gbsmps.exact_totals(Circuit(circuit).marginal([1])).probabilities[0]
    assert found.histograms[2:4] == pytest.approx([dark, 1 - dark], abs=1e-8)


@pytest.mark.parametrize("state", STATES)
@pytest.mark.parametrize(("detector", "fanout"), DETECTORS)
def test_the_derivatives_agree_with_finite_differences(state, detector, fanout):
    light, settings = faulty(state, detector, fanout)
    found = np.vstack(Prediction(light, settings, bins=4).derivatives())

    def moved(name, step):
        return np.concatenate(Prediction(light, settings | {name: settings[name] + step}, bins=4).moments)

    steps = [(name, 1e-5 * unit) for name, values in settings.items() for unit in np.eye(len(values))]
    expected = np.transpose([(moved(name, step) - moved(name, -step)) / 2e-5 for name, step in steps])
    assert found == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize(
    ("settings", "device"),
    [
        ({"efficiency": [1, 0.64, 1, 1, 1]}, Circuit.from_sources(T * [[1], [0.8], [1], [1], [1]], R)),
        ({"phase": [0, 0.3, 0, 0]}, Circuit.from_sources(T * np.exp([0, 0.3j, 0, 0]), R)),
        ({"squeezing": [1, 1, 2, 1]}, Circuit.from_sources(T, R * [1, 1, 2, 1])),
        ({"thermal_photons": [0.2]}, Circuit.from_sources(T, R, thermal_photons=0.2)),
        ({"dark_counts": [0.1] * 5}, PLAIN.with_dark_counts(0.1)),
        (
            {"distinguishable": [0.2]},
            Circuit.from_sources(T, np.arcsinh(np.outer(np.sinh(R), np.sqrt([0.8, 0.2]))), distinguishable=True),
        ),
    ],
)
def test_an_effect_is_the_fault_that_a_user_would_write(settings, device):
    light = with_effects(Light.of(PLAIN._circuit), {name: np.array(own, float) for name, own in settings.items()})
    assert light.as_circuit().covs == pytest.approx(device._circuit.covs, abs=1e-10)
    assert light.as_circuit().means == pytest.approx(device._circuit.means)


def test_a_fitted_circuit_has_no_gain():
    lossless = Circuit.random("haar", 3, transmission=1)._circuit
    circuit = Circuit(with_effects(Light.of(lossless), {"efficiency": np.array([1.1, 1, 1])}).as_circuit())
    assert np.linalg.norm(circuit.transfer, 2) == pytest.approx(1)
    assert np.linalg.eigvalsh(circuit.cov + 1j * omega(3)).min() > -1e-9


@pytest.mark.parametrize("state", STATES)
def test_the_overall_fit_keeps_its_formula(state):
    circuit, fit = circuit_from_arrays(STATES[state][0], mean=STATES[state][1]), OverallFit(0.9, 1.1, 0.2)
    covs, turn = circuit.covs, omega(5)
    if sources := circuit.sources:
        covs = np.array([transmit(sources.transfer, *part**1.1) for part in sources.variances])
    covs = covs + 0.1 * (turn @ covs @ turn.T - covs)  # a quarter turn flips the sign of each ⟨aa⟩
    expected = replace(circuit, given=np.eye(10) + 0.9 * (covs - np.eye(10)), means=circuit.means * 0.9**0.5)
    assert calibrated(circuit, fit).covs == pytest.approx(expected.covs, abs=1e-12)
    assert calibrated(circuit, fit).means == pytest.approx(expected.means, abs=1e-12)
