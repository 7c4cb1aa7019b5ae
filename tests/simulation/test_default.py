"""With no accuracy given, the shots are right or refused. So are the moments of whatever the product chooses."""

import math
import warnings

import numpy as np
import pytest
from random_states import default_case
from reference_states import probabilities
from scipy.stats import unitary_group
from thewalrus import quantum, symplectic

import gbsmps
from gbsmps.commands import main
from gbsmps.samplers.audit.moments import Moments

pytestmark = pytest.mark.filterwarnings("error::gbsmps.AccuracyWarning")


def graph(photons):
    upper = np.triu(np.random.default_rng(1).random((30, 30)) < 0.5, 1)
    return upper + upper.T, gbsmps.Circuit.from_graph(1.0 * (upper + upper.T), photons)


def has_matching(adjacency, nodes):
    """A graph's hafnian is zero unless its nodes can all be paired."""
    first, *rest = nodes or [None]
    others = {node for node in rest if adjacency[first, node]}
    without = ([*rest[: rest.index(node)], *rest[rest.index(node) + 1 :]] for node in others)
    return not nodes or any(has_matching(adjacency, each) for each in without)


def is_near(values, exact, share=0.0):
    return abs(values.mean() - exact) < share * exact + 4 * values.std() / math.sqrt(len(values))


@pytest.mark.parametrize(("modes", "squeezing"), [(40, 0.28), (60, 0.25)])
def test_lossless_light_has_all_its_clicks(modes, squeezing):
    circuit = gbsmps.Circuit.random("haar", modes, squeezing=squeezing, transmission=1, detector="threshold")
    own = (circuit.cov[np.ix_([mode, mode + modes], [mode, mode + modes])] for mode in range(modes))
    exact = sum(1 - 2 / math.sqrt(np.linalg.det(cov + np.eye(2))) for cov in own)
    assert is_near(gbsmps.sample(circuit, 5000, seed=1).sum(axis=1), exact)


def test_no_shot_of_a_graph_has_a_hafnian_of_zero():
    adjacency, circuit = graph(4)
    shots = gbsmps.sample(circuit, 3000, seed=1)
    few = shots[shots.sum(axis=1) <= 12]
    assert len(few) > 2500
    assert all(has_matching(adjacency, np.repeat(np.arange(30), shot).tolist()) for shot in few)
    assert not has_matching(adjacency, [0, 0])


@pytest.mark.slow
def test_exact_shots_of_a_graph_finish_and_say_how_many_may_be_off():
    with pytest.warns(gbsmps.AccuracyWarning, match="exact sampler up to .* amplitudes"):
        state = gbsmps.build(graph(4)[1], method="exact")
    totals = state.sample(4000, seed=1).sum(axis=1)
    assert is_near(totals, 4)
    assert 0 < np.mean(totals % 2) < state.audit().bound < 0.03


@pytest.mark.parametrize("method", [None, "mps", "cavity"])
def test_dim_light_keeps_its_coincidences(method):
    circuit = gbsmps.Circuit.random("haar", 20, squeezers=4, squeezing=0.03, transmission=0.9, detector="threshold")
    clicks = gbsmps.sample(circuit, 150_000, tvd=0.05, pilot_minutes=0.1, method=method, seed=1).sum(axis=1)
    assert np.count_nonzero(clicks >= 2) == pytest.approx(399 / 2, abs=60)


def test_an_mps_keeps_the_coincidences_of_a_heavy_tail():
    optics = symplectic.two_mode_squeezing(1.3, 0)
    kept = np.arange(gbsmps.build(optics @ optics.T, tvd=0.2, method="mps").chi)
    pairs, photons = np.average(2 * kept * (2 * kept - 1), weights=np.tanh(1.3) ** (2 * kept)), np.sinh(1.3) ** 2
    assert pairs == pytest.approx(8 * photons**2 + 2 * photons, rel=0.2)


def test_a_herald_that_the_cavity_sampler_gets_wrong_is_not_silent():
    circuit = gbsmps.Circuit.from_sources(np.sqrt(0.99) * unitary_group.rvs(3, random_state=2), 1.0)
    with pytest.warns(gbsmps.AccuracyWarning, match="cavity sampler .* may be off") as caught:
        state = gbsmps.build(circuit, method="cavity", herald={0: 3})
    assert str(state.audit()) in str(caught[0].message)
    assert state.audit().reach > np.mean(state.sample(2000, seed=1).sum(axis=1) % 2) - 0.055 > 0.4
    assert is_near(gbsmps.sample(circuit, 2000, herald={0: 3}, seed=1).sum(axis=1) % 2, 0.055)


def test_a_success_rate_does_not_rest_on_a_sampler_that_is_off():
    circuit = gbsmps.Circuit.from_sources(np.sqrt(0.5) * unitary_group.rvs(3, random_state=2), [0.05, 0.04, 0.02])
    counts = np.indices((5, 5, 5))
    wanted = np.isin(counts[0], [2, 3]) & (counts[1] >= 1) & (counts.sum(axis=0) <= 7)
    with warnings.catch_warnings(action="ignore"):
        state = gbsmps.build(circuit, method="cavity", total=(3, 7), herald={0: (2, 3), 1: (1, None)})
    assert state.success_rate == pytest.approx(probabilities(circuit.cov, cutoff=5)[wanted].sum(), rel=0.1)


@pytest.mark.parametrize("kind", [np.random.default_rng, np.random.RandomState])
def test_a_generator_is_a_seed_and_moves_on(kind):
    state, generator = gbsmps.build(3 * np.eye(6)), kind(1)
    first = state.sample(50, generator)
    np.testing.assert_array_equal(first, gbsmps.sample(3 * np.eye(6), 50, seed=kind(1)))
    assert not np.array_equal(first, state.sample(50, generator))


def test_the_command_needs_no_accuracy(tmp_path, capsys):
    main(["sample", "--random", "haar", "modes=4", "--shots=100", "--seed=1", f"--out={tmp_path}/shots.npy"])
    assert "by the exact sampler" in capsys.readouterr().err
    expected = gbsmps.sample(gbsmps.Circuit.random("haar", 4), 100, seed=1)
    np.testing.assert_array_equal(np.load(tmp_path / "shots.npy"), expected)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_the_default_is_never_further_off_than_it_states(seed):
    """`python benchmarks/pilot.py default` draws many more."""
    case = default_case(seed, pilot_minutes=0.1)
    assert case.refusal is None or "Ask for" in case.refusal
    assert not case.faults


def test_those_checks_see_a_coarse_mps():
    with warnings.catch_warnings(action="ignore"):
        assert any(default_case(seed, chi=1).faults for seed in range(12))


def test_the_exact_moments_are_thewalruss():
    circuit = gbsmps.Circuit.from_covariance(gbsmps.Circuit.random("haar", 3).cov, mean=np.arange(6) / 3)
    mean = quantum.photon_number_mean_vector(np.arange(6) / 3, circuit.cov).sum()
    variance = quantum.photon_number_covmat(np.arange(6) / 3, circuit.cov).sum()
    assert Moments.exact(circuit._circuit, 0) == pytest.approx((mean, variance + mean**2 - mean))
