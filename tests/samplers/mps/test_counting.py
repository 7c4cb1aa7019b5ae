"""Counts of Schmidt states, against lists of them."""

import itertools
import math

import numpy as np
import pytest
from scipy.stats import nbinom

from gbsmps.samplers.mps.cuts.chain import Bond
from gbsmps.samplers.mps.cuts.counting import MOST_STATES, chain_chi_for_error, chi_for_error, lost_weight, occupancy


def listed_losses(q, floor):
    """The weight lost by keeping 1, 2, … states, from a list of all that are heavier than `floor`."""
    weights = np.array([np.prod(1 - q)])
    for ratio in q:
        powers = itertools.takewhile(lambda power: power > floor, (ratio**n for n in itertools.count()))
        weights = np.concatenate([weights[weights * power > floor] * power for power in powers])
    return 1 - np.cumsum(np.sort(weights)[::-1])


def spectrum(seed, modes, largest):
    return np.sort(largest * np.random.default_rng(seed).random(modes) ** 3)[::-1]


@pytest.mark.parametrize(("modes", "largest"), [(1, 0.9), (3, 0.8), (12, 0.2), (60, 0.06)])
@pytest.mark.parametrize("error", [0.3, 0.03, 0.003])
def test_count_is_a_tight_upper_bound_on_the_list(modes, largest, error):
    q = spectrum(modes, modes, largest)
    losses = listed_losses(q, 1e-9)
    assert losses[-1] < error
    exact = 1 + int(np.argmax(losses <= error))
    assert exact <= chi_for_error(q, error) <= exact * 1.001 + 1
    assert losses[exact - 1] - 1e-12 <= lost_weight(q, exact) <= losses[exact - 1] * 1.001


@pytest.mark.parametrize(("modes", "photons"), [(25, 9), (200, 20)])
def test_equal_modes_fill_whole_photon_sectors(modes, photons):
    q, states = np.full(modes, 0.06), math.comb(modes + photons, photons)
    error = nbinom.sf(photons, modes, 1 - 0.06)
    assert chi_for_error(q, error) == pytest.approx(states, rel=1e-6)
    assert lost_weight(q, states) == pytest.approx(error, rel=1e-6)


@pytest.mark.parametrize("chi", [300, 100_000])
def test_counts_agree_with_the_heap(chi):
    q = spectrum(1, 80, 0.1)
    error = 1 - Bond.heaviest(q, chi).weights().sum()
    assert chi_for_error(q, error) == pytest.approx(chi, rel=1e-3, abs=1)
    assert lost_weight(q, chi) == pytest.approx(error, rel=1e-3)

    photons, table = Bond.heaviest(q, chi).occupations(), occupancy(q, chi)
    assert table.shape == pytest.approx((photons.sum(axis=1).max(), photons.shape[1]), abs=1)
    assert table.sum() == pytest.approx(photons.sum(), rel=0.01)
    assert table[1, 0] == pytest.approx(np.count_nonzero(photons[:, 0] >= 2), rel=0.05)


def test_chain_takes_its_hardest_cut():
    spectra = [spectrum(seed, 5 + seed % 7, 0.3) for seed in range(30)]
    spectra += [0.9 * q for q in spectra]
    assert chain_chi_for_error(spectra, 0.01) == max(chi_for_error(q, 0.01) for q in spectra)


def test_extremes():
    assert chi_for_error(np.empty(0), 0.01) == chain_chi_for_error([], 0.01) == 1
    assert lost_weight(np.empty(0), 5) == 0
    assert lost_weight(np.array([0.1]), 10**6) < 1e-12
    assert chi_for_error(np.array([0.5]), 1e-12) == 40
    assert chi_for_error(np.full(600, 0.8), 0.01) == MOST_STATES


@pytest.mark.parametrize("error", [0, 1, -0.1, math.nan])
def test_impossible_errors_are_refused(error):
    with pytest.raises(ValueError, match="error must be"):
        chi_for_error(np.array([0.1]), error)
