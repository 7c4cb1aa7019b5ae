"""The exact sampler, against thewalrus's probabilities."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from drawing import draw as draw_from
from drawing import exact_shots
from enumerated import detected_table, photon_table, random_circuit
from scipy.stats import chi2, chisquare

import gbsmps
from gbsmps.api.sector_tests import sample_exact
from gbsmps.circuits.model import Detector
from gbsmps.gaussian.states import mean_photons
from gbsmps.samplers.exact import Ceiling, ExactSampler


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


def random_graph(nodes):
    upper = np.triu(np.random.default_rng(1).random((nodes, nodes)) < 0.5, 1)
    return (upper + upper.T).astype(float)


def test_a_few_shots_are_priced_by_their_own_cost():
    built = gbsmps.build(gbsmps.Circuit.random("haar", 30, squeezing=1.0, transmission=0.5), method="exact")
    assert built.sample(1, seed=1).any()
    with pytest.raises(ValueError, match="2,048 exact shots would take"):
        built.sample(10**4)


def test_a_small_table_changes_only_the_shots_that_it_marks_and_keeps_their_brightness():
    circuit = random_circuit(10, squeezing=0.8, transmission=0.8)
    limited = ExactSampler(circuit, table=2**7)
    (whole, _), (finished, inexact) = (each.marked_block(1, 0, 2048) for each in (ExactSampler(circuit), limited))
    np.testing.assert_array_equal(finished[~inexact], whole[~inexact])
    assert 0.03 < inexact.mean() < limited.inexact_chance < 2 * inexact.mean() + 0.05
    assert not np.array_equal(finished, whole)
    assert finished[inexact].sum() == pytest.approx(whole[inexact].sum(), rel=0.05)


@pytest.mark.parametrize("detector", ["pnr", "threshold"])
def test_small_subgraphs_of_a_large_graph_follow_their_hafnians(detector):
    """Four nodes have the hafnian A₁₂A₃₄ + A₁₃A₂₄ + A₁₄A₂₃. Dim light has hardly any collisions."""
    graph = random_graph(30)
    circuit = gbsmps.Circuit.from_graph(graph, 6 if detector == "pnr" else 1e-3, detector=detector)
    shots = gbsmps.sample(circuit, 1500, method="exact", total=4, seed=1)

    def hafnians(nodes):
        a, b, c, d = nodes.T
        return (graph[a, b] * graph[c, d] + graph[a, c] * graph[b, d] + graph[a, d] * graph[b, c]).astype(int)

    seen = np.bincount(hafnians(np.nonzero(shots[shots.max(axis=1) == 1])[1].reshape(-1, 4)), minlength=4)
    subgraphs = np.bincount(hafnians(np.array(list(itertools.combinations(range(30), 4)))))

    def fit(power):
        weights = (subgraphs * np.arange(4) ** power)[1:]
        return chisquare(seen[1:], weights / weights.sum() * seen.sum()).pvalue

    assert seen[0] <= (detector == "threshold")
    assert fit(2) > 1e-3 > fit(1)


@pytest.mark.parametrize("detector", [Detector(), Detector("threshold")])
def test_a_ceiling_changes_only_the_shots_above_it(detector):
    circuit = random_circuit(4, detector, parts=2)
    photons = replace(circuit, detector=Detector())
    whole, stopped = (
        draw_from(ExactSampler(photons, ceiling=ceiling), 2000, 1) for ceiling in (None, Ceiling(2, detector.clicks))
    )
    spent = np.count_nonzero if detector.clicks else np.sum
    wanted = spent(whole, axis=1) <= 2
    np.testing.assert_array_equal(spent(stopped, axis=1) <= 2, wanted)
    np.testing.assert_array_equal(stopped[wanted], whole[wanted])
    assert stopped.sum() < whole.sum()


def test_a_tvd_takes_exact_shots_where_they_are_cheapest():
    built = gbsmps.build(gbsmps.Circuit.from_graph(random_graph(30), 6), tvd=0.01, total=10)
    assert (built.method, built.audit().bound) == ("exact", 0)
    assert gbsmps.build(gbsmps.Circuit.random("haar", 8, squeezing=0.5, transmission=1), tvd=0.001).method == "exact"
