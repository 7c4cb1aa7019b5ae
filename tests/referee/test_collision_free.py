"""Shots of a lossless graph, of which only those without a collision were kept."""

import itertools
from types import SimpleNamespace

import numpy as np
import pytest

import gbsmps
from gbsmps.referee import matching, reference_shots

NODES = 12
RING = np.roll(np.eye(NODES), 1, axis=0) + np.roll(np.eye(NODES), -1, axis=0)
CIRCUIT = gbsmps.Circuit.from_graph(RING, mean_photons=10)
HERALD = dict.fromkeys(range(NODES), (0, 1))
QUICK = {"sectors": [], "highest_order": 3}


def hafnian(matrix, nodes):
    if not nodes:
        return 1
    partners = [node for node in nodes[1:] if matrix[nodes[0], node]]
    return sum(matrix[nodes[0], own] * hafnian(matrix, [n for n in nodes[1:] if n != own]) for own in partners)


@pytest.fixture(scope="module")
def shots():
    """True ones, from the hafnians of the subgraphs; uniform ones with the same totals; and uniform ones."""
    strongest = np.log(np.linalg.eigvalsh(CIRCUIT.cov)[-1]) / 2  # r, of the ring's largest eigenvalue, which is 2
    scaled = RING * np.tanh(strongest) / 2
    patterns = np.array(list(itertools.product([0, 1], repeat=NODES)))
    chances = np.array([hafnian(scaled, np.flatnonzero(own).tolist()) ** 2 for own in patterns])
    rng = np.random.default_rng(0)
    true = rng.choice(patterns, 2000, p=chances / chances.sum())
    return {"true": true, "same totals": rng.permuted(true, axis=1), "uniform": rng.choice(patterns, 2000)}


@pytest.mark.slow
@pytest.mark.parametrize("ceiling", [24, 6])
def test_true_shots_pass_and_uniform_ones_fail(shots, monkeypatch, ceiling):
    """With the lower ceiling, as in a graph whose brightest shots are out of the exact sampler's reach."""
    if ceiling < NODES:
        monkeypatch.setattr(matching, "_HIGHEST_CEILING", ceiling)
        monkeypatch.setattr(reference_shots, "audit", lambda *_: SimpleNamespace(bound=1.0))
    table = gbsmps.judge(CIRCUIT, shots, herald=HERALD, **QUICK)
    assert table.query("test == 'overall'")["verdict"].tolist() == ["consistent", "rejected", "rejected"]
    assert table["basis"].str.contains(f"exact shots with totals of up to {ceiling}").any() == (ceiling < NODES)
    assert not table["basis"].str.contains("collision-free").any()


@pytest.mark.slow
def test_without_the_herald_the_hint_says_collision_free(shots):
    overall = gbsmps.judge(CIRCUIT, shots["true"], **QUICK).loc[0]
    assert overall["verdict"] == "rejected" and "collision-free" in overall["basis"]
    assert "herald=dict.fromkeys(range(12), (0, 1))" in overall["basis"] and "look cut" not in overall["basis"]
