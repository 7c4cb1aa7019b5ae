"""Totals of circuits that are worked on by their sources, against closed forms and the dense exact values."""

from dataclasses import replace
from functools import reduce

import numpy as np
import pytest
from scipy import stats

import gbsmps
from gbsmps import Circuit
from gbsmps.circuits.from_arrays import displaced
from gbsmps.runtime import limits
from gbsmps.truth.reference import total_distributions
from gbsmps.truth.totals.distributions import in_bins, padded_alike

MODES = 1040


def distance(found, probabilities):
    return abs(np.subtract(*padded_alike(found.probabilities, in_bins(probabilities, found.width)))).sum() / 2


def photons_of_squeezers(squeezers, r, transmission):
    """The pairs are negative binomial, and the loss is binomial."""
    law = stats.nbinom(squeezers / 2, np.cosh(r) ** -2)
    pairs = np.arange(law.isf(1e-7) + 1)
    return stats.binom.pmf(np.arange(2 * len(pairs))[:, None], 2 * pairs, transmission) @ law.pmf(pairs)


def clicks_of(photons, detectors):
    """photons × clicks, if each photon picks one of the detectors at random."""
    fired = np.arange(min(photons, detectors + 1)) / detectors
    chances = np.zeros((photons, len(fired)))
    chances[0, 0] = 1
    for n in range(1, photons):
        chances[n] = chances[n - 1] * fired + np.roll(chances[n - 1] * (1 - fired), 1)
    return chances


def evenly_split(squeezers, r, transmission, detector, fanout=None, modes=MODES):
    """A circuit in which each squeezer is split evenly over modes of its own, and its true total and halves."""
    each = modes // squeezers
    transfer = np.kron(np.eye(squeezers), np.full((each, 1), np.sqrt(transmission / each)))
    circuit = Circuit.from_sources(transfer, r, detector=detector, fanout=fanout)
    photons = photons_of_squeezers(1, r, transmission)

    def response(modes):
        return np.eye(len(photons)) if detector == "pnr" else clicks_of(len(photons), modes * (fanout or 1))

    own = photons @ response(each)
    if squeezers > 1:
        half = reduce(np.convolve, [own] * (squeezers // 2))
        half = half[: np.flatnonzero(half > 1e-12)[-1] + 1]
        return circuit, np.convolve(half, half), np.outer(half, half)
    first, second = np.indices((len(photons), len(photons)))
    halves = np.pad(photons, (0, len(photons)))[first + second] * stats.binom.pmf(first, first + second, 0.5)
    return circuit, own, response(each // 2).T @ halves @ response(each // 2)


@pytest.mark.parametrize(
    ("squeezers", "r", "transmission"), [(4, 1, 0.64), (1, 2.5, 0.5), (40, 0.8, 1), (4, 0.01, 0.1), (4, 1, 0)]
)
def test_photon_totals_are_exact(squeezers, r, transmission):
    circuit = Circuit.random("xanadu", 1025, squeezers=squeezers, squeezing=r, transmission=transmission)
    found = gbsmps.exact_totals(circuit)
    assert (found.method, found.error) == ("exact", 0)
    assert distance(found, photons_of_squeezers(squeezers, r, transmission)) < 1e-6


@pytest.mark.parametrize("detector", ["pnr", "threshold"])
def test_four_sources_in_1025_modes(detector):
    circuit = Circuit.random("haar", 1025, squeezers=4, squeezing=1, transmission=0.64, detector=detector)
    found = gbsmps.exact_totals(circuit)
    assert found.probabilities[0] == pytest.approx(photons_of_squeezers(4, 1, 0.64)[0], abs=1e-6)
    assert round(found.probabilities[0], 3) == 0.206 and found.error < 0.002


@pytest.mark.parametrize(
    ("squeezers", "r", "transmission", "detector", "fanout", "most_error"),
    [
        (1, 2, 0.5, "threshold", None, 0.003),
        (1, 2.7, 0.9, "pnr", None, 0.03),
        (2, 1, 1, "ppnrd", 4, 0.01),
        (40, 1.8, 0.5, "threshold", None, 0.03),
        (2, 0.01, 0.1, "threshold", None, 1e-6),
    ],
    ids=["heavy tail", "too wide to list", "no loss", "bright", "dim"],
)
def test_estimates_are_within_their_errors(squeezers, r, transmission, detector, fanout, most_error):
    circuit, *truths = evenly_split(squeezers, r, transmission, detector, fanout)
    for found, truth in zip(total_distributions(circuit._circuit), truths, strict=True):
        assert distance(found, truth) < 2 * found.error + 1e-6
        assert found.error < most_error


def test_parity_that_no_point_shows_counts_in_the_error():
    """Without loss, many dim sources give mostly even totals, but every likely point gives a smooth distribution."""
    circuit, truth, _ = evenly_split(104, 0.2, 1, "threshold")
    found = total_distributions(circuit._circuit, halves=False).total
    assert truth[::2].sum() > 0.8
    assert found.width == 2 and distance(found, truth) < found.error < 0.1


@pytest.mark.parametrize("detector", ["pnr", "threshold"])
def test_no_light(detector):
    circuit = Circuit.from_sources(np.zeros((MODES, 2)), 1, detector=detector)
    for found in total_distributions(circuit._circuit):
        assert found.probabilities.flat[0] == pytest.approx(1) and found.error == 0


def test_bright_light_in_a_few_of_many_modes_is_enumerated():
    transfer = Circuit.random("haar", 6, squeezers=3, transmission=0.9).transfer
    wide = np.zeros((MODES, 3), complex)
    wide[517:523] = transfer
    large, small = (Circuit.from_sources(each, 2, detector="threshold")._circuit for each in (wide, transfer))
    for found, dense in zip(total_distributions(large), total_distributions(small), strict=True):
        assert found.error == 0 and distance(found, dense.probabilities) < 1e-9


@pytest.mark.parametrize("detector", ["pnr", "threshold"])
def test_displaced_and_noisy_sources_give_the_dense_totals(detector, monkeypatch):
    transfer = Circuit.random("haar", 18, squeezers=3, unevenness=0.5).transfer
    circuit = Circuit.from_sources(transfer, [0.2, 0.3, 0.4], thermal_photons=0.05, detector=detector)
    circuit = displaced(circuit.with_dark_counts(0.01)._circuit, np.random.default_rng(0).normal(0, 0.2, 36))
    truths = total_distributions(replace(circuit, given=circuit.covs))
    monkeypatch.setattr(limits, "DENSE_MODES", 4)
    for found, dense in zip(total_distributions(circuit), truths, strict=True):
        assert distance(found, dense.probabilities) < 2 * found.error + 1e-8 < 0.005
