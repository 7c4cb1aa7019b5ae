"""Estimated probabilities against exact ones."""

import numpy as np
import pytest
from drawing import classical_shots, exact_shots
from enumerated import random_circuit

import gbsmps
from gbsmps.circuits.model import ModelHolder
from gbsmps.samplers.baselines.classical import classical_inputs
from gbsmps.truth.probabilities.exact import pattern_probabilities
from gbsmps.truth.probabilities.importance import ProbabilityEstimator
from gbsmps.truth.probabilities.patterns import to_patterns


@pytest.mark.parametrize("shift", [0, 0.5])
def test_estimates_are_unbiased_and_their_errors_are_their_scatter(shift):
    circuit = random_circuit(16, squeezing=1.2, transmission=0.3, shift=shift)
    shots = classical_shots(classical_inputs(circuit, "squashed"), 3000, 0)
    patterns = to_patterns(shots[shots.sum(axis=1) == 9][:100], 9)
    (values, errors), exact = ProbabilityEstimator(circuit)(patterns), pattern_probabilities(circuit, patterns).values
    assert np.mean(values / exact) == pytest.approx(1, abs=0.04)
    assert np.std(values / exact) == pytest.approx(np.sqrt(np.mean((errors / exact) ** 2)), rel=0.3)


def test_an_estimated_sector_has_the_xeb_of_the_exact_one():
    circuit = random_circuit(8, squeezing=0.9, transmission=0.4)
    shots = exact_shots(circuit, 2000, 0)
    exact, estimated = (
        gbsmps.score_sectors(ModelHolder(circuit), shots, **options)["sectors"][0]
        for options in ({"sectors": [4]}, {"sectors": [], "estimated_sectors": [4]})
    )
    assert estimated["estimated"] and "estimated" not in exact
    assert 0 < abs(estimated["scores"]["samples"]["xeb"] - exact["scores"]["samples"]["xeb"]) < 0.03
