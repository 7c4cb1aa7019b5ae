"""Shots against exact probabilities, where truncation is negligible."""

import numpy as np
import pytest
from reference_states import LEAST_P, p_value, probabilities, state
from scipy import signal, stats
from thewalrus import quantum

import gbsmps
from gbsmps.circuits.from_arrays import circuit_from_covariances
from gbsmps.simulation.request import checked_request
from gbsmps.simulation.state import build_state

SHOTS = 200_000
MEAN = np.array([0.7, -0.4, 0.0, 0.3, 0.9, -0.5])
CASES = {
    "lossless": (state([0.5, 0.3, -0.4]), None),
    "lossy": (state([0.9, 0.6, 0.7], [0.3, 0.8, 0.6], seed=1), None),
    "lossless, displaced": (state([0.5, 0.3, -0.4], seed=2), MEAN),
    "lossy, displaced": (state([0.9, 0.6, 0.7], 0.5, seed=3), MEAN),
}


@pytest.mark.parametrize("engine", ["dense", "factored"])
@pytest.mark.parametrize("case", CASES)
def test_counts_follow_thewalrus(case, engine):
    cov, mean = CASES[case]
    shots = gbsmps.sample(cov, SHOTS, mean=mean, chi=100, seed=1, engine=engine)
    assert p_value(shots, probabilities(cov, mean)) > LEAST_P


@pytest.mark.filterwarnings("ignore::gbsmps.AccuracyWarning")
def test_the_chi_square_test_rejects_wrong_samplers():
    cov, mean = CASES["lossy, displaced"]
    conjugated = mean * np.repeat([1, -1], 3)
    for wrong in ({"mean": conjugated}, {"mean": mean, "chi": 1}, {"mean": mean, "cutoff": 2}):
        assert p_value(gbsmps.sample(cov, SHOTS, seed=1, **{"chi": 100} | wrong), probabilities(cov, mean)) < LEAST_P


def test_clicks_follow_thewalrus():
    cov, mean = CASES["lossy, displaced"]
    exact = probabilities(cov, mean, cutoff=12)
    for mode in range(3):
        exact = np.add.reduceat(exact, [0, 1], axis=mode)
    shots = gbsmps.sample(cov, SHOTS, mean=mean, detector="threshold", chi=100, seed=2)
    assert p_value(shots, exact / exact.sum()) > LEAST_P


def test_a_fan_out_of_coherent_light_is_binomial():
    shots = gbsmps.sample(np.eye(2), SHOTS, mean=[4, 0], detector="ppnrd", fanout=8, chi=100, seed=3)
    assert p_value(shots, stats.binom.pmf(np.arange(9), 8, 1 - np.exp(-4 / 8))) > LEAST_P
    assert p_value(shots, stats.binom.pmf(np.arange(9), 7, 1 - np.exp(-4 / 7))) < LEAST_P


def test_distinguishable_parts_add_their_counts():
    first, second = state([0.7, 0.5, 0.2], 0.6, seed=5), state([0.3, 0.4, 0.6], 0.6, seed=6)
    exact = signal.convolve(probabilities(first), probabilities(second))[:6, :6, :6]
    shots = build_state(circuit_from_covariances(first, second), checked_request(100)).sample(SHOTS, seed=4)
    assert p_value(shots, exact) > LEAST_P
    assert p_value(shots, probabilities(first + second - np.eye(6))) < LEAST_P


@pytest.mark.parametrize("photons", [30, 300, 3000, 40000])
def test_bright_light_is_poissonian_and_does_not_wrap(photons):
    shots = gbsmps.sample(np.eye(2), 1000, mean=np.sqrt(2 * photons) * np.ones(2), chi=100, seed=5)
    width = int(photons**0.5)
    binned = np.diff(stats.poisson.cdf(np.arange(0, 2 * photons + 50, width) - 1, photons))
    assert p_value(shots // width, binned) > LEAST_P


def test_a_bright_squeezed_mode_follows_thewalrus():
    cov, mean = state([1.2]), np.array([9.0, -8.0])
    exact = np.abs(quantum.state_vector(mean, cov, cutoff=120)) ** 2
    assert p_value(gbsmps.sample(cov, 50_000, mean=mean, chi=100, seed=6), exact) > LEAST_P
