import itertools
import math

import numpy as np
import pytest
from enumerated import click_table, detected_table, photon_table, random_circuit

from gbsmps.api.sector_tests import exact_probabilities
from gbsmps.circuits.load import load_circuit
from gbsmps.circuits.model import Detector, Model
from gbsmps.referee.sectors.plan import Sector
from gbsmps.referee.sectors.probabilities import SectorProbabilities
from gbsmps.truth.probabilities import cost, hafnians
from gbsmps.truth.probabilities.exact import count_probabilities, pattern_probabilities
from gbsmps.truth.probabilities.patterns import all_patterns, distinct, positions, sector_size, to_patterns

PNR, THRESHOLD, PPNRD = Detector(), Detector("threshold"), Detector("ppnrd", 3)


@pytest.mark.parametrize("detector", [PNR, THRESHOLD, PPNRD])
@pytest.mark.parametrize(("modes", "total"), [(1, 1), (1, 5), (4, 1), (4, 3), (4, 4), (3, 8), (3, 9)])
def test_a_sector_lists_every_outcome_once_and_in_order(detector, modes, total):
    most = detector.fanout if detector.clicks else total
    rows = [row for row in itertools.product(range(most + 1), repeat=modes) if sum(row) == total]
    listed = all_patterns(modes, total, detector)
    assert sector_size(modes, total, detector) == len(rows)
    assert listed.tolist() == sorted(to_patterns(np.array(rows, int).reshape(-1, modes), total).tolist())


def test_patterns_are_found_among_more_than_256_modes():
    listed = all_patterns(300, 2, PNR)
    picks = np.random.default_rng(0).integers(len(listed), size=5000)
    patterns, counts = distinct(listed[picks])
    assert np.array_equal(np.repeat(positions(patterns, listed), counts), np.sort(picks))


@pytest.mark.parametrize("detector", [PNR, THRESHOLD, PPNRD])
@pytest.mark.parametrize("state", [{}, {"shift": 0.4}, {"parts": 2}, {"parts": 3, "shift": 0.3}])
def test_probabilities_equal_those_of_amplitudes_and_binomial_loss(detector, state):
    table = detected_table(photon_table(3, 28, squeezing=0.4, **state), detector)
    rows = np.array([row for row in np.ndindex(*np.minimum(table.shape, 6)) if sum(row) <= 5])
    found = count_probabilities(random_circuit(3, detector, squeezing=0.4, **state), rows, 1).values
    assert found == pytest.approx(table[tuple(rows.T)], rel=1e-4)


@pytest.mark.parametrize("shift", [0, 0.4])
def test_patterns_of_many_photons(shift):
    rows = np.array([[2, 3, 2], [0, 7, 1], [3, 3, 3]])
    found = count_probabilities(random_circuit(3, squeezing=0.4, shift=shift), rows, 1).values
    assert found == pytest.approx(photon_table(3, 28, squeezing=0.4, shift=shift)[tuple(rows.T)], rel=1e-6, abs=0)


def test_a_pattern_whose_table_cannot_fit_is_sieved_or_refused(monkeypatch):
    circuit, row = random_circuit(3, squeezing=0.4), (2, 3, 2)
    probabilities, sector = SectorProbabilities(circuit), Sector(7, 36, 1e-3, listed=False, shots=1)
    monkeypatch.setattr(hafnians, "MOST_ENTRIES", 8)
    with pytest.raises(ValueError, match="sector 7 are out of reach"):
        probabilities(sector, to_patterns(np.array([row]), 7))
    monkeypatch.setattr(cost, "MOST_ENTRIES", 8)
    (found,), (error,) = pattern_probabilities(circuit, to_patterns(np.array([row]), 7), seconds=0)
    assert found == pytest.approx(photon_table(3, 28, squeezing=0.4)[row], rel=1e-6, abs=0)
    assert error < 1e-6 * found


def test_threshold_probabilities_are_thewalrus_torontonians():
    circuit = random_circuit(7, THRESHOLD, squeezing=0.9)
    found = exact_probabilities(circuit.covs[0], list(np.ndindex((2,) * 7)), detector="threshold")
    assert found == pytest.approx(click_table(circuit).ravel(), rel=1e-9)


def test_many_clicks_of_independent_thermal_modes():
    photons = np.linspace(0.1, 0.5, 16)
    circuit = Model(np.diag(np.tile(1 + 2 * photons, 2))[None], np.zeros((1, 32)), THRESHOLD)
    (found,), (error,) = pattern_probabilities(circuit, all_patterns(16, 16, THRESHOLD), seconds=0)
    assert abs(found - np.prod(photons / (1 + photons))) < error < 1e-3 * found


def test_the_error_bounds_the_rounding_in_a_dilute_circuit(mirror):
    circuit = load_circuit({"published": "J2-P65-2"}, mirror)
    rng = np.random.default_rng(0)
    patterns = np.sort([rng.choice(144, 11, replace=False) for _ in range(3)]).astype(np.uint16)
    quick = pattern_probabilities(circuit, patterns, seconds=0)
    precise = pattern_probabilities(circuit.marginal(np.arange(144)[::-1]), np.sort(143 - patterns))
    assert (precise.errors < 1e-6 * precise.values).all() and (quick.errors > 1e-6 * quick.values).all()
    assert (abs(quick.values - precise.values) < quick.errors).all()


def test_hbar_and_mean_are_in_the_callers_units():
    found = exact_probabilities(np.eye(2) / 2, [[0], [3], [0]], mean=[2, 0], hbar=1)
    assert found == pytest.approx([math.exp(-2) * 2**n / math.factorial(n) for n in (0, 3, 0)])


def test_a_hopeless_pattern_is_refused_with_its_cost():
    with pytest.raises(ValueError, match=r"up to 60, these probabilities would take about \S+ CPU-hours"):
        exact_probabilities(2 * np.eye(120), np.ones((1, 60), int))
