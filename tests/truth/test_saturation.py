"""Photon counters that report min(n, s): their exact values, against thewalrus's amplitudes and closed forms."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from enumerated import along_each_axis, photon_table, random_circuit, table_cumulant, table_halves
from scipy import stats

import gbsmps
from gbsmps import Circuit
from gbsmps.gaussian.detectors import Detector
from gbsmps.truth import reference
from gbsmps.truth.cumulants import exact_cumulants, exact_variances
from gbsmps.truth.probabilities.exact import count_probabilities
from gbsmps.truth.probabilities.importance import ProbabilityEstimator
from gbsmps.truth.probabilities.patterns import to_patterns
from gbsmps.truth.totals import saturated
from gbsmps.truth.totals.distributions import padded_alike

CUTOFF = 30
STATES = {
    "squeezed": {},
    "displaced, in two parts": {"parts": 2, "shift": 0.3, "squeezing": 0.4},
    "lossless": {"transmission": 1, "squeezing": 0.5},
    "dim": {"squeezing": 0.05},
}


def saturating(saturation):
    return Detector().with_saturation(saturation)


def distance(found, probabilities):
    return abs(np.subtract(*padded_alike(found.probabilities, probabilities))).sum() / 2


@pytest.mark.parametrize("saturation", [2, 3, 5])
@pytest.mark.parametrize("state", STATES)
def test_exact_values_are_those_of_the_listed_photons(state, saturation):
    circuit = random_circuit(3, saturating(saturation), **STATES[state])
    reading = np.arange(saturation + 1)[:, None] == np.arange(CUTOFF).clip(max=saturation)
    table = along_each_axis(reading, photon_table(3, CUTOFF, **STATES[state]))
    for subset in [1], [0, 2], [0, 1, 2]:
        assert exact_cumulants(circuit, np.array([subset])) == pytest.approx(table_cumulant(table, subset), abs=1e-7)
    counts, of_first = np.arange(saturation + 1), table.sum(axis=(1, 2))
    assert exact_variances(circuit)[0] == pytest.approx(of_first @ counts**2 - (of_first @ counts) ** 2, abs=1e-7)
    found = count_probabilities(circuit, np.indices(table.shape).reshape(3, -1).T, 1)
    np.testing.assert_allclose(found.values, table.ravel(), atol=1e-8)
    assert distance(reference.total_distributions(circuit).halves, table_halves(table)) < 1e-7


@pytest.mark.parametrize(("photons", "saturation"), [(1, 3), (30, 64), (1000, 64), (0.001, 40)])
def test_a_thermal_mode(photons, saturation):
    circuit = Circuit.from_covariance((2 * photons + 1) * np.eye(2)).with_saturation(saturation)
    reached = (photons / (1 + photons)) ** np.arange(saturation + 1)  # P(n ≥ k)
    assert gbsmps.exact_cumulants(circuit, [[0]]) == pytest.approx(reached[1:].sum())
    assert distance(gbsmps.exact_totals(circuit), -np.diff(reached, append=0)) < 1e-9


def one_squeezer(modes, r, transmission, saturation):
    """It is split evenly over the modes. Its true total is found by dealing out each number of photons."""
    circuit = Circuit.from_sources(np.full((modes, 1), np.sqrt(transmission / modes)), r).with_saturation(saturation)
    pairs, numbers = np.arange(40), np.arange(80)
    photons = stats.binom.pmf(numbers[:, None], 2 * pairs, transmission) @ stats.nbinom.pmf(
        pairs, 0.5, np.cosh(r) ** -2
    )
    # Independent Poissonian modes, given their sum, are multinomial.
    poisson, joint = stats.poisson.pmf(numbers, 10 / modes), np.zeros((80, 80))  # photons × counts
    joint[0, 0] = 1
    for _ in range(modes):
        steps = ((n, min(n, saturation)) for n in np.flatnonzero(poisson > 1e-60))
        joint = sum(poisson[n] * np.pad(joint, [(n, 0), (c, 0)])[:80, :80] for n, c in steps)
    return circuit, photons @ (joint / joint.sum(axis=1, keepdims=True))


@pytest.mark.parametrize(
    ("modes", "r", "transmission", "saturation", "method"),
    [(20, 1.2, 0.5, 2, "phase space"), (20, 0.3, 0.9, 3, "photon-number"), (20, 0.7, 1, 2, "photon-number")],
)
def test_the_totals_of_many_modes_are_within_their_errors(modes, r, transmission, saturation, method):
    circuit, truth = one_squeezer(modes, r, transmission, saturation)
    found = gbsmps.exact_totals(circuit)
    assert found.method == method and distance(found, truth) < found.error < 0.02


def test_parity_that_no_point_shows_counts_in_the_error(monkeypatch):
    """Many dim lossless sources give mostly even totals, but every likely point gives a smooth distribution."""
    circuit = Circuit.from_sources(np.eye(40), 0.17).with_saturation(3)
    vacuum, pair = stats.nbinom.pmf([0, 1], 0.5, np.cosh(0.17) ** -2)
    truth = np.polynomial.polynomial.polypow([vacuum, 0, pair, 1 - vacuum - pair], 40)
    found = gbsmps.exact_totals(circuit)
    assert distance(found, truth) < 1.01 * found.error < 0.02
    monkeypatch.setattr(saturated, "_missed_parity", lambda *_: 0.0)
    unguarded = gbsmps.exact_totals(circuit)
    assert distance(unguarded, truth) > 2 * unguarded.error


def test_cumulants_of_high_orders_are_those_of_the_probabilities():
    circuit = random_circuit(6, saturating(2), shift=0.3)
    patterns = np.array(list(itertools.product(range(3), repeat=6)))
    table = count_probabilities(circuit, patterns, 1).values.reshape((3,) * 6)
    assert table.sum() == pytest.approx(1)
    for order in 4, 5, 6:
        expected = table_cumulant(table, range(order))
        assert exact_cumulants(circuit, np.arange(order)[None]) == pytest.approx(expected, abs=1e-10)


def test_dear_cumulants_are_fewer_or_refused(monkeypatch):
    monkeypatch.setattr(reference, "_SECONDS_PER_ORDER", 0.05)
    circuit = random_circuit(30, saturating(7), squeezing=1.2)
    assert [len(own) for own in reference.truth_by_order(circuit, 6, 200).cumulants] == [30, 200, 200]
    with pytest.raises(ValueError, match="out of reach"):
        exact_cumulants(replace(circuit, detector=saturating(20)), np.arange(6)[None])


def test_estimated_probabilities_count_the_photons_beyond_the_saturation():
    circuit = random_circuit(5, saturating(2), squeezing=1.0, transmission=0.5)
    counts = np.array([row for row in itertools.product(range(3), repeat=5) if sum(row) == 6])
    ratios = (
        ProbabilityEstimator(circuit)(to_patterns(counts, 6)).values / count_probabilities(circuit, counts, 1).values
    )
    assert ratios.mean() == pytest.approx(1, abs=0.1)
