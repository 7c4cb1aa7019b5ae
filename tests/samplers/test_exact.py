"""The exact sampler, against thewalrus's probabilities."""

import numpy as np
import pytest
from drawing import exact_shots
from enumerated import detected_table, photon_table, random_circuit
from scipy.stats import chi2

from gbsmps.api.sector_tests import sample_exact
from gbsmps.circuits.model import Detector
from gbsmps.gaussian.states import mean_photons


def draw(circuit, shots, seed=1, threads=1):
    return exact_shots(circuit, shots, seed, threads)


def p_value(shots, table):
    """Pearson's test, with the rare patterns pooled."""
    observed = np.zeros(table.shape)
    np.add.at(observed, tuple(shots[(shots < len(table)).all(axis=1)].T), 1)
    common = table * len(shots) > 10
    observed, expected = observed[common], table[common] * len(shots)
    rest = (observed.sum() - expected.sum()) ** 2 / max(len(shots) - expected.sum(), 1)
    return chi2.sf(np.sum((observed - expected) ** 2 / expected) + rest, common.sum())


@pytest.mark.parametrize("detector", [Detector(), Detector("threshold"), Detector("ppnrd", 3)])
@pytest.mark.parametrize("state", [{}, {"transmission": 1}, {"shift": 0.7}, {"parts": 2, "shift": 0.3}])
def test_shots_follow_thewalrus(detector, state):
    shots = draw(random_circuit(3, detector, **state), 50_000)
    assert p_value(shots, detected_table(photon_table(3, 28, **state), detector)) > 1e-3


def test_slightly_wrong_shots_would_fail():
    assert p_value(draw(random_circuit(3, transmission=0.56), 50_000), photon_table(3, 28)) < 1e-6


@pytest.mark.parametrize("state", [{"squeezing": 1.7, "transmission": 0.9}, {"shift": 5.0, "squeezing": 1.0}])
def test_bright_states_have_the_right_means(state, monkeypatch):
    monkeypatch.setattr("gbsmps.samplers.exact._MOST_PHOTONS_PER_MODE", 100)
    circuit = random_circuit(2, **state)
    shots, exact = draw(circuit, 20_000), mean_photons(circuit.covs[0], circuit.means[0])
    assert exact.max() > 3
    assert np.all(abs(shots.mean(axis=0) - exact) < 4 * shots.std(axis=0) / np.sqrt(len(shots)))


def test_vacuum_is_dark():
    assert not sample_exact(np.eye(6), 100, detector="threshold").any()


def test_a_seed_fixes_the_shots_whatever_their_number_and_the_threads():
    circuit = random_circuit(4, Detector("ppnrd", 2), parts=2)
    many = draw(circuit, 5000, threads=2)
    assert np.array_equal(draw(circuit, 2500), many[:2500])
    assert not np.array_equal(draw(circuit, 2500, seed=2), many[:2500])


def test_a_large_circuit_is_refused_with_its_cost():
    with pytest.raises(ValueError, match=r"1,000 exact shots would take about \S+ CPU-hours"):
        sample_exact(3 * np.eye(200), 1000)


def test_a_mode_too_bright_for_the_recurrence_is_refused():
    with pytest.raises(ValueError, match="holds 25 photons"):
        sample_exact(np.eye(2), 10, mean=[10, 0])
