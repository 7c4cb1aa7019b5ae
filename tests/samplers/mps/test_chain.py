"""The cuts: their Schmidt states, the order of the modes, and the truncation errors."""

from itertools import product

import numpy as np
import pytest
from chains import chain_of, published_chain
from reference_states import side_by_side, state
from thewalrus import quantum

import gbsmps
from gbsmps.gaussian.states import reduced
from gbsmps.samplers.mps.cuts.assemble import spectra
from gbsmps.samplers.mps.cuts.chain import Bond
from gbsmps.samplers.mps.cuts.photons import photon_distribution


def test_the_heap_finds_the_heaviest_states():
    q = np.array([0.3, 0.2, 0.2, 0.01])
    every = sorted((np.prod((1 - q) * q ** np.array(n)) for n in product(range(9), repeat=4)), reverse=True)
    np.testing.assert_allclose(Bond.heaviest(q, 100).weights(), every[:100], rtol=1e-7)


@pytest.mark.parametrize("chi", [2, 7, 23, 60])
def test_tied_states_stay_closed(chi):
    states = {tuple(row) for row in Bond.heaviest(np.array([0.25, 0.25, 0.25, 0.0625]), chi).occupations().tolist()}
    assert len(states) == chi
    for row in states:
        for mode in np.flatnonzero(row):
            step = np.eye(len(row), dtype=int)
            assert tuple(row - step[mode]) in states
            assert all(tuple(row - step[mode] + step[stronger]) in states for stronger in range(mode))


def test_schmidt_weights_are_the_state_vectors_singular_values():
    pure = state([0.25, 0.2, -0.1, 0.15])
    vector = quantum.state_vector(np.zeros(8), pure, cutoff=12)
    for cut, q in enumerate(spectra(pure, np.arange(4)), 1):
        singular = np.linalg.svd(vector.reshape(12**cut, -1), compute_uv=False)
        np.testing.assert_allclose(Bond.heaviest(q, 5).weights(), singular[:5] ** 2, atol=1e-8)


def test_one_modes_photon_distribution():
    cov = reduced(state([0.9, 0.3]), [0])
    np.testing.assert_allclose(photon_distribution(cov, 8), quantum.probabilities(np.zeros(2), cov, 8), atol=1e-12)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("chi", [1, 3, 20])
def test_the_automatic_order_is_never_worse(seed, chi):
    cov = state(np.random.default_rng(seed).uniform(0, 1, 7), 0.7, seed)
    auto, given = chain_of(cov, chi), chain_of(cov, chi, "given")
    assert auto.truncation_error <= given.truncation_error
    assert auto.lost.sum() <= given.lost.sum()


def test_the_automatic_order_puts_scattered_pairs_together():
    pairs = side_by_side(*(state([0.5, -0.5], seed=seed) for seed in range(4)))
    scattered = reduced(pairs, [0, 2, 4, 6, 1, 3, 5, 7])
    assert chain_of(scattered, 8).truncation_error < 1e-5 < 1e-2 < chain_of(scattered, 8, "given").truncation_error


@pytest.mark.parametrize("order", ["auto", "given"])
@pytest.mark.parametrize("error", [0.04, 1e-3, 1e-6])
def test_a_target_error_gets_the_least_chi(order, error):
    cov = state([1.0] * 6, 0.5)
    built = gbsmps.build(cov, error=error, order=order)
    assert built.truncation_error <= error < chain_of(cov, built.chi - 1, order).truncation_error


@pytest.mark.parametrize(
    ("name", "chi", "papers"),
    [
        ("B-M16", 2, 0.099),
        ("B-M16", 5, 0.033),
        ("B-M16", 10, 0.008),
        ("B-M72", 120, 0.048),
        ("B-M72", 240, 0.026),
        ("J2-P65-5", 10000, 0.036),
    ],
)
def test_the_papers_truncation_errors(name, chi, papers, mirror):
    """To the paper's last digit, which it does not always round: its 0.099 is 0.0995."""
    assert published_chain(name, mirror, chi, "given").truncation_error == pytest.approx(papers, abs=0.0006)


def test_reordering_gives_jiuzhang_the_papers_error_at_chi_300(mirror):
    assert published_chain("J2-P65-5", mirror, 300).truncation_error <= 0.037
