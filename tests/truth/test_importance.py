"""Estimated probabilities against exact ones."""

import numpy as np
import pytest
from drawing import classical_shots, exact_shots
from enumerated import random_circuit
from scipy.special import beta

import gbsmps
from gbsmps.circuits.model import Detector, Model, ModelHolder
from gbsmps.samplers.baselines.classical import classical_inputs
from gbsmps.truth.probabilities.exact import pattern_probabilities
from gbsmps.truth.probabilities.importance import ProbabilityEstimator
from gbsmps.truth.probabilities.patterns import to_patterns


@pytest.mark.parametrize("detector", [Detector(), Detector("threshold"), Detector("ppnrd", 2)], ids=str)
@pytest.mark.parametrize("shift", [0, 0.5])
def test_estimates_are_unbiased_and_their_errors_are_their_scatter(shift, detector):
    circuit = random_circuit(16, detector, squeezing=1.2, transmission=0.3, shift=shift)
    shots = classical_shots(classical_inputs(circuit, "squashed"), 3000, 0)
    patterns = to_patterns(shots[shots.sum(axis=1) == 9][:80], 9)
    (values, errors), exact = ProbabilityEstimator(circuit)(patterns), pattern_probabilities(circuit, patterns).values
    assert np.mean(values / exact) == pytest.approx(1, abs=0.04)
    assert np.std(values / exact) == pytest.approx(np.sqrt(np.mean((errors / exact) ** 2)), rel=0.3)


def test_clicks_of_one_bright_thermal_source_have_their_closed_form():
    """Given the source's intensity, which is exponential, the 30 modes click independently."""
    modes, photons, clicks = 30, 60, 25
    cov = np.eye(2 * modes) + 2 * photons * np.kron(np.eye(2), np.full((modes, modes), 1 / modes))
    circuit = Model(cov[None], np.zeros((1, 2 * modes)), Detector("threshold"))
    patterns = np.sort(np.random.default_rng(0).random((50, modes)).argsort()[:, :clicks]).astype(np.uint16)
    exact = modes / photons * beta(modes - clicks + modes / photons, clicks + 1)
    assert ProbabilityEstimator(circuit)(patterns).values.mean() == pytest.approx(exact, rel=0.06)


def test_an_estimated_sector_has_the_xeb_of_the_exact_one():
    circuit = random_circuit(8, squeezing=0.9, transmission=0.4)
    shots = exact_shots(circuit, 2000, 0)
    exact, estimated = (
        gbsmps.score_sectors(ModelHolder(circuit), shots, **options)["sectors"][0]
        for options in ({"sectors": [4]}, {"sectors": [], "estimated_sectors": [4]})
    )
    assert estimated["estimated"] and "estimated" not in exact
    assert 0 < abs(estimated["scores"]["samples"]["xeb"] - exact["scores"]["samples"]["xeb"]) < 0.03
    reference = estimated["reference"]
    assert reference["shots"] == estimated["scores"]["samples"]["shots"] and reference["tvd_bound"] == 0
    assert reference["xeb"] == pytest.approx(exact["exact_xeb"], abs=3 * reference["xeb_error"])
