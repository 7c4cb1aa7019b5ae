"""The paper's small-size benchmark: Borealis with 16 modes, in the given order."""

from itertools import pairwise

import numpy as np
import pytest
from drawing import classical_shots

import gbsmps
from gbsmps.circuits.load import load_circuit
from gbsmps.decomposition.split import decompose_circuit
from gbsmps.samplers.baselines.classical import classical_inputs, thermal_approximation

SHOTS = 400_000
BASELINES = ["thermal-approximation", "thermal", "squashed"]

pytestmark = pytest.mark.filterwarnings("ignore::gbsmps.AccuracyWarning")


@pytest.fixture(scope="module")
def circuit(mirror):
    return load_circuit({"published": "B-M16"}, mirror)


@pytest.fixture(scope="module")
def by_chi(circuit):
    return {chi: gbsmps.sample(circuit.covs[0], SHOTS, chi=chi, order="given", seed=1) for chi in (2, 5, 10, 20)}


@pytest.fixture(scope="module")
def sectors(circuit, by_chi):
    cov, noise = circuit.covs[0], [part.noise for part in decompose_circuit(circuit, "dual")]
    samples = {chi: by_chi[chi] for chi in (2, 20)}
    samples["exact"] = gbsmps.sample_exact(cov, SHOTS // 2, seed=1)
    states = [thermal_approximation(circuit, noise), *(classical_inputs(circuit, name) for name in BASELINES[1:])]
    for name, state in zip(BASELINES, states, strict=True):
        samples[name] = classical_shots(state, SHOTS, 1)
    return gbsmps.score_sectors(cov, samples, [2, 3, 4])["sectors"]


def pooled(sectors, sampler, key):
    scores = [sector["scores"][sampler] for sector in sectors]
    return sum(own[key] for own in scores), np.linalg.norm([own[f"{key}_error"] for own in scores])


def lead(sectors, one, other, key):
    """By how many standard errors `one` is above `other`."""
    (a, a_error), (b, b_error) = pooled(sectors, one, key), pooled(sectors, other, key)
    return (a - b) / np.hypot(a_error, b_error)


def test_tvd_falls_and_xeb_rises_with_chi(circuit, by_chi):
    # Scored apart: TVDs are taken at equal shots, and the exact sampler's are too few to tell χ = 5 from 10.
    samples = {chi: by_chi[chi] for chi in (2, 5, 10)}
    sectors = gbsmps.score_sectors(circuit.covs[0], samples, [2, 3, 4])["sectors"]
    for smaller, larger in pairwise(samples):
        for sector in sectors:
            assert sector["scores"][larger]["tvd"] < sector["scores"][smaller]["tvd"]
            assert sector["scores"][larger]["xeb"] > sector["scores"][smaller]["xeb"]
        assert lead(sectors, smaller, larger, "tvd") > 2
        assert lead(sectors, larger, smaller, "xeb") > 2


def test_exact_shots_score_as_the_truth(sectors):
    for sector in sectors:
        own = sector["scores"]["exact"]
        assert own["tvd"] == pytest.approx(sector["tvd_floor"], abs=3 * own["tvd_error"])
        assert own["xeb"] == pytest.approx(sector["exact_xeb"], abs=3 * own["xeb_error"])


@pytest.mark.parametrize("baseline", BASELINES)
def test_baselines_score_worse(sectors, baseline):
    assert lead(sectors, baseline, "exact", "tvd") > 10
    assert lead(sectors, "exact", baseline, "xeb") > 10


def test_the_bayesian_test_rejects_a_small_chi_but_not_chi_20(sectors):
    tests = {test["mock_up"]: test for test in sectors[0]["bayes"] if test["data"] == "exact"}
    excess = {name: test["score"] - test["floor"] for name, test in tests.items()}
    assert excess[2] > 5 * tests[2]["score_error"]
    assert abs(excess[20]) < 3 * tests[20]["score_error"]
