"""States that have broken other libraries, the edges, and properties of random ones."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from reference_states import haar, largest_moment_deviation, side_by_side, state
from scipy.linalg import expm
from thewalrus import quantum

import gbsmps

REAL = np.linalg.qr(haar(4, 1).real)[0]
HARD = {
    "degenerate": (state([0.8] * 4, 0.5), None),
    "nearly degenerate": (state(0.8 + 1e-9 * np.arange(4), 0.5), None),
    "vacuum inputs": (state([1.0, 0, 0, 0], 0.7), None),
    "real interferometer": (state([0.7] * 4, 0.6, unitary=REAL), None),
    "almost real interferometer": (state([0.7] * 4, 0.6, unitary=REAL @ expm(1e-9j * np.ones((4, 4)))), None),
    "no interferometer": (state([0.7, 0.2, 0.0], 0.6, unitary=np.eye(3)), None),
    "strong squeezing, lossy": (state([3.0, 2.5, 2.0], 0.5), None),
    "strong squeezing, lossless": (state([1.3, -1.3]), None),
    "faint squeezing": (state([1e-5, 1e-3, 1e-8], 0.5), None),
    "bright displacement": (state([0.8, 0.6, 0.4], 0.8), [40, -30, 0, 25, 0, 12]),
    "one mode": (state([1.0], 0.6), None),
    "one lossless mode": (state([1.5]), None),
    "almost no loss": (state([0.6, 0.5, 0.3], 1 - 1e-7), None),
    "one lossy path": (state([0.6, 0.5, 0.3], [1, 1, 0.4]), None),
    "one blocked path": (state([0.6, 0.5, 0.3], [0.8, 0, 0.8]), None),
    "total loss": (state([1.0, 1.0], 0.0), None),
    "thermal": (np.diag([3.0, 7, 3, 7]), None),
    "squashed": (np.diag([5.0, 3, 1, 1]), None),
    "disconnected blocks": (side_by_side(state([0.7, 0.2], 0.8), np.eye(2), state([0.5, -0.5], seed=1)), None),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("engine", ["dense", "factored"])
@pytest.mark.parametrize("name", HARD)
def test_moments_of_hard_states(name, engine):
    cov, mean = HARD[name]
    shots = gbsmps.sample(cov, 20_000, chi=150, mean=mean, seed=1, engine=engine)
    assert largest_moment_deviation(shots, cov, mean) < 5


def test_the_moment_test_rejects_a_slightly_wrong_state():
    shots = gbsmps.sample(state([0.8] * 4, 0.45), 20_000, chi=100, seed=1)
    assert largest_moment_deviation(shots, state([0.8] * 4, 0.5)) > 5


@pytest.mark.parametrize("hbar", [0.5, 1, 7])
def test_hbar_only_scales_the_input(hbar):
    cov, mean = state([0.8, 0.5, 0.2], 0.6), np.arange(6) / 4
    shots = gbsmps.sample(cov * hbar / 2, 20_000, mean=mean * np.sqrt(hbar / 2), hbar=hbar, chi=100, seed=1)
    assert largest_moment_deviation(shots, cov, mean) < 5


def test_a_lossless_state_has_only_even_totals():
    assert not np.any(gbsmps.sample(state([0.6, 0.4, 0.5, 0.3]), 20_000, chi=30, seed=1).sum(axis=1) % 2)


def test_chi_above_the_rank_changes_nothing():
    cov = state([0.5, 0.4, 0.3], 0.5)
    large, huge = gbsmps.build(cov, chi=1000), gbsmps.build(cov, chi=100_000)
    assert huge.truncation_error < 1e-12
    np.testing.assert_array_equal(large.sample(500, seed=1), huge.sample(500, seed=1))


def test_the_user_is_told_of_heavy_truncation_and_a_low_cutoff():
    cov = state([1.0] * 6, 0.8)
    with pytest.warns(gbsmps.AccuracyWarning, match=r"chi = 1 the truncation error is 0\.\d+"):
        assert gbsmps.sample(cov, 100, chi=1, seed=0).shape == (100, 6)
    with pytest.warns(gbsmps.AccuracyWarning, match="truncation error"):
        gbsmps.build(cov, error=0.3)
    with pytest.warns(gbsmps.AccuracyWarning, match="cutoff leaves out"):
        gbsmps.build(cov, chi=300, cutoff=3)


@st.composite
def states(draw):
    modes = draw(st.integers(1, 4))
    each = st.lists(st.sampled_from([0.0, 1.0, 0.5]) | st.floats(0, 1), min_size=modes, max_size=modes)
    return state(0.8 * np.array(draw(each)), draw(each), draw(st.integers(0, 1000)))


PROPERTY = settings(max_examples=40, derandomize=True, deadline=None, database=None)


@PROPERTY
@given(states())
def test_any_state_splits_into_a_pure_one_and_noise(cov):
    parts = gbsmps.decompose(cov)
    assert quantum.is_pure_cov(parts.pure)
    assert np.linalg.eigvalsh(parts.noise)[0] > -1e-10
    np.testing.assert_allclose(parts.pure + parts.noise, cov, atol=1e-5)
    assert np.trace(parts.pure) <= np.trace(gbsmps.decompose(cov, method="williamson").pure) + 1e-5


@PROPERTY
@given(states(), st.floats(-2, 2), st.sampled_from(["dense", "factored"]))
def test_any_state_has_the_exact_moments(cov, shift, engine):
    mean = shift * np.cos(np.arange(len(cov)))
    shots = gbsmps.sample(cov, 10_000, chi=120, mean=mean, seed=0, engine=engine)
    assert largest_moment_deviation(shots, cov, mean) < 5.5


@pytest.mark.filterwarnings("ignore::gbsmps.AccuracyWarning")
@PROPERTY
@given(states(), st.integers(1, 12))
def test_the_truncation_error_never_grows_with_chi(cov, chi):
    less, more = (gbsmps.build(cov, size, order="given").truncation_error for size in (chi, chi + 1))
    assert 0 <= more <= less + 1e-12 < 1
