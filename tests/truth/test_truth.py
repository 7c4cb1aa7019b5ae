"""Exact cumulants and totals against thewalrus."""

import math

import numpy as np
import pytest
from enumerated import click_table, detected_table, photon_table, random_circuit, table_cumulant, table_halves
from scipy.stats import nbinom, poisson

from gbsmps.circuits.model import Detector, Model
from gbsmps.truth.cumulants import exact_cumulants, exact_variances
from gbsmps.truth.reference import total_distributions
from gbsmps.truth.subsets import choose_subsets, nested_subsets
from gbsmps.truth.totals.clicks import click_totals, enumerated_halves, phase_space_halves
from gbsmps.truth.totals.distributions import padded_alike
from gbsmps.truth.totals.photons import photon_halves, photon_totals

THRESHOLD = Detector("threshold")
DETECTORS = [Detector(), THRESHOLD, Detector("ppnrd", 3)]
STATES = [{}, {"shift": 0.2}, {"shift": 0.1, "parts": 2}]


def distance(p, q):
    return np.abs(np.subtract(*padded_alike(p, q))).sum() / 2


@pytest.mark.parametrize("detector", DETECTORS, ids=lambda detector: detector.kind)
@pytest.mark.parametrize("state", STATES, ids=["plain", "displaced", "two parts"])
def test_cumulants_up_to_order_six_match_full_enumeration(detector, state):
    settings = {"squeezing": 0.15, "transmission": 0.8, **state}
    table = detected_table(photon_table(6, 9, **settings), detector)
    table, circuit = table / table.sum(), random_circuit(6, detector, **settings)
    for order in range(1, 7):
        subsets = np.random.default_rng(order).permuted(choose_subsets(6, order, 3), axis=1)
        expected = [table_cumulant(table, subset) for subset in subsets]
        np.testing.assert_allclose(exact_cumulants(circuit, subsets), expected, rtol=2e-3)


def test_click_cumulants_of_a_bright_state_match_inclusion_and_exclusion():
    circuit = random_circuit(6, THRESHOLD, squeezing=1.3, shift=0.5)
    table = click_table(circuit)
    for order in range(1, 7):
        subsets = choose_subsets(6, order, 20)
        expected = [table_cumulant(table, subset) for subset in subsets]
        np.testing.assert_allclose(exact_cumulants(circuit, subsets), expected, atol=1e-12)


@pytest.mark.parametrize("detector", DETECTORS, ids=lambda detector: detector.kind)
@pytest.mark.parametrize("state", STATES, ids=["plain", "displaced", "two parts"])
def test_totals_halves_and_variances_match_full_enumeration(detector, state):
    table = detected_table(photon_table(3, 36, **state), detector)
    circuit = random_circuit(3, detector, **state)
    totals, halves = total_distributions(circuit)
    assert totals.method == halves.method == "exact"
    assert distance(halves.probabilities, table_halves(table)) < 1e-7
    assert distance(totals.probabilities, np.bincount(np.indices(table.shape).sum(0).ravel(), table.ravel())) < 1e-7
    counts, first = np.arange(len(table)), table.sum(axis=(1, 2))
    assert exact_variances(circuit)[0] == pytest.approx(first @ counts**2 - (first @ counts) ** 2, rel=1e-6)


def test_bright_totals_follow_their_closed_forms():
    thermal = Model(41 * np.eye(60)[None], np.zeros((1, 60)))  # 30 modes of 20 photons
    totals = photon_totals(thermal).probabilities
    assert distance(totals, nbinom.pmf(np.arange(5000), 30, 1 / 21)) < 1e-8
    coherent = Model(np.eye(4)[None], np.array([[20.0, 0, 0, 6]]))
    expected = np.outer(poisson.pmf(np.arange(300), 100), poisson.pmf(np.arange(300), 9))
    assert distance(photon_halves(coherent).probabilities, expected) < 1e-8


@pytest.mark.parametrize(("modes", "detector"), [(11, THRESHOLD), (4, Detector("ppnrd", 3))])
def test_phase_space_estimate_is_unbiased(modes, detector):
    circuit = random_circuit(modes, detector, shift=0.3, parts=2)
    batches, exact = phase_space_halves(circuit, 2**16)[0], enumerated_halves(circuit)
    errors = batches.std(axis=0, ddof=1) / np.sqrt(len(batches))
    assert np.abs((batches.mean(axis=0) - exact) / errors).max() < 4.5
    assert distance(batches.mean(axis=0), exact) < 0.01


def test_phase_space_error_is_as_stated():
    circuit = random_circuit(21, THRESHOLD, squeezing=0.8, transmission=0.6)
    estimate = click_totals(circuit)[1]
    assert estimate.method == "phase space"
    assert 0.3 < distance(estimate.probabilities, enumerated_halves(circuit)) / estimate.error < 3
    assert estimate.error < 0.003


@pytest.mark.parametrize(("modes", "most"), [(4, 50), (16, 9000), (12, 900), (3000, 500)])
def test_subsets_are_different_and_as_many_as_asked(modes, most):
    nested = nested_subsets(modes, 6, most)
    for order in range(1, min(modes, 6) + 1):
        subsets = nested.of_order(order)
        assert len({frozenset(row) for row in subsets}) == len(subsets) == min(most, math.comb(modes, order))
        assert all(len(set(row)) == order for row in subsets)
        assert subsets.mean() == pytest.approx((modes - 1) / 2, rel=0.1)
