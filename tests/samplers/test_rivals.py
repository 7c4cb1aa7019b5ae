"""The rival samplers, each against what it is built to get right."""

from dataclasses import replace

import numpy as np
import pytest
from drawing import draw
from enumerated import random_circuit
from reference_states import LEAST_P, p_value, probabilities
from scipy.signal import fftconvolve
from thewalrus.quantum import photon_number_covmat

import gbsmps
from gbsmps.circuits.from_arrays import circuit_from_sources
from gbsmps.circuits.model import Detector, ModelHolder
from gbsmps.decomposition.split import decompose_circuit
from gbsmps.samplers.baselines import phase_space
from gbsmps.samplers.registry import make_sampler


def shots_of(name, circuit, shots, seed=0):
    return draw(make_sampler(name, circuit, lambda: decompose_circuit(circuit)), shots, seed)


@pytest.mark.parametrize("detector", [Detector(), Detector("threshold"), Detector("ppnrd", 3)], ids=str)
def test_the_rounds_give_positive_p_the_right_means_and_pairs(detector, monkeypatch):
    monkeypatch.setattr(phase_space, "_PILOT_POINTS", 2**16)
    circuit = random_circuit(10, detector, squeezing=1.5, transmission=0.3)
    shots = {"ten": shots_of("positive-p", circuit, 30_000)}
    monkeypatch.setattr(phase_space, "_ROUNDS", 0)
    shots["none"] = shots_of("positive-p", circuit, 30_000)
    for name, own in shots.items():
        pairs, deviations = np.transpose(np.triu_indices(10, 1)), own.std(axis=0)
        exact_means = gbsmps.exact_cumulants(ModelHolder(circuit), np.arange(10)[:, None])
        exact_pairs = gbsmps.exact_cumulants(ModelHolder(circuit), pairs)
        mean_misses = (own.mean(axis=0) - exact_means) / deviations
        pair_misses = (np.cov(own.T)[tuple(pairs.T)] - exact_pairs) / deviations[pairs].prod(axis=1)
        reduced_chi_square = np.mean(np.append(pair_misses, mean_misses) ** 2) * len(own)
        assert (reduced_chi_square < 2) == (name == "ten")


def test_pairs_and_singles_are_poisson():
    b, beta = 0.5, 0.7  # a lossless two-mode squeezer, with its first output displaced
    circuit = circuit_from_sources(np.eye(2), np.arctanh([[b]]), paired=True)
    shots = shots_of("ips", replace(circuit, means=np.array([[2 * beta, 0, 0, 0]])), 50_000)
    n = np.arange(6)
    pairs, singles = (np.exp(-mean) * mean**n / np.cumprod(n.clip(min=1)) for mean in (b**2, beta**2))
    assert p_value(shots, fftconvolve(np.diag(pairs), singles[:, None])[:6]) > LEAST_P
    assert p_value(shots, probabilities(circuit.covs[0], [2 * beta, 0, 0, 0])) < LEAST_P


@pytest.mark.parametrize("paired", [False, True])
def test_distinguishable_sources_add_their_own_covariances(paired):
    transfer, squeezing = random_circuit(4).sources.transfer, np.array([[0.6, 0.9] if paired else [0.3, 0.9, 0.6, 0.5]])
    circuit = circuit_from_sources(transfer, squeezing, paired=paired)
    measured = np.cov(shots_of("distinguishable", circuit, 100_000).T)
    reach, n = abs(transfer) ** 2, np.sinh(squeezing[0]) ** 2
    emitted = np.kron(np.diag(n * (n + 1)), np.ones((2, 2))) if paired else np.diag(2 * n * (n + 1))
    n = n.repeat(1 + paired)
    assert measured == pytest.approx(reach @ (emitted - np.diag(n)) @ reach.T + np.diag(reach @ n), abs=0.02)
    assert measured != pytest.approx(photon_number_covmat(np.zeros(8), circuit.covs[0]), abs=0.05)


@pytest.mark.parametrize("method", ["positive-p", "ips", "distinguishable"])
def test_a_rival_gives_no_light_from_none_and_the_same_shots_from_a_seed(method, monkeypatch):
    monkeypatch.setattr(phase_space, "_PILOT_POINTS", 2**11)
    assert not gbsmps.sample(gbsmps.Circuit.from_sources(np.eye(2), 0), 50, method=method).any()
    state = gbsmps.build(ModelHolder(random_circuit(3, parts=2, shift=0.3)), method=method)
    assert (state.sample(1500, 1)[:1100] == state.sample(1100, 1)).all()
