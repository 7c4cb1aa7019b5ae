"""Shots straight from a sampler."""

import numpy as np

from gbsmps.samplers.baselines.classical import ClassicalSampler
from gbsmps.samplers.exact import ExactSampler
from gbsmps.samplers.protocol import stream


def draw(sampler, shots, seed, threads=1):
    return np.concatenate([batch.counts for batch in stream(sampler, seed, [range(shots)], threads)])


def classical_shots(circuit, shots, seed):
    return draw(ClassicalSampler(circuit, 0), shots, seed)


def exact_shots(circuit, shots, seed, threads=1):
    return draw(ExactSampler(circuit), shots, seed, threads)
