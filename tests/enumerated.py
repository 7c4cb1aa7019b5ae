"""Small states whose whole distribution thewalrus lists, and slow, obvious statistics of such a list."""

import itertools
import math
from functools import cache

import numpy as np
from scipy.signal import fftconvolve
from scipy.stats import unitary_group
from thewalrus import threshold_detection_prob
from thewalrus.quantum import state_vector

from gbsmps.circuits.model import Detector, Model, Sources
from gbsmps.gaussian.states import squeezed_output


def random_circuit(modes, detector=None, *, squeezing=0.6, transmission=0.6, shift=0.0, parts=1, seed=0):
    rng = np.random.default_rng(seed)
    transfer = np.sqrt(transmission) * (unitary_group.rvs(modes, random_state=rng) if modes > 1 else np.eye(1))
    r = squeezing * rng.uniform(0.7, 1, (parts, modes)) * rng.choice([-1, 1], modes)
    covs = np.array([squeezed_output(transfer, row) for row in r])
    return Model(covs, shift * rng.normal(size=(parts, 2 * modes)), detector or Detector(), Sources(transfer, r))


def along_each_axis(matrix, table):
    for _ in range(table.ndim):
        table = np.tensordot(table, matrix, (0, 1))
    return table


@cache
def photon_table(modes, cutoff, *, transmission=0.6, **settings):
    """P(n) of `random_circuit`: lossless amplitudes, then binomial loss, with the parts convolved."""
    lossless = random_circuit(modes, transmission=1, **settings)
    loss = [
        [math.comb(n, m) * transmission**m * (1 - transmission) ** max(n - m, 0) for n in range(cutoff)]
        for m in range(cutoff)
    ]
    table = None
    for cov, mean in zip(lossless.covs, lossless.means, strict=True):
        amplitudes = state_vector(mean / np.sqrt(transmission), cov, cutoff=cutoff)
        part = along_each_axis(np.array(loss), np.abs(amplitudes) ** 2)
        table = part if table is None else fftconvolve(table, part)[(slice(cutoff),) * modes].clip(0)
    return table


def detected_table(photons, detector):
    """The distribution of clicks, for photons that each fall on one of the mode's detectors at random."""
    if not detector.clicks:
        return photons
    lit = np.arange(detector.fanout + 1) / detector.fanout
    step = np.diag(lit) + np.diag(1 - lit[:-1], -1)
    return along_each_axis(np.array([np.linalg.matrix_power(step, n)[:, 0] for n in range(len(photons))]).T, photons)


def click_table(circuit):
    """The distribution of threshold clicks of one part, from Torontonians or, if displaced, the chances of darkness."""
    if circuit.means.any():  # thewalrus takes long to compile its loop Torontonian
        dark = [_darkness(circuit, np.array(mask, bool)) for mask in itertools.product([1, 0], repeat=circuit.modes)]
        return along_each_axis(np.array([[1, 0], [-1, 1]]), np.reshape(dark, (2,) * circuit.modes))
    patterns = itertools.product([0, 1], repeat=circuit.modes)
    values = [threshold_detection_prob(circuit.means[0], circuit.covs[0], np.array(p)).real for p in patterns]
    return np.reshape(values, (2,) * circuit.modes)


def _darkness(circuit, mask):
    rows = np.tile(mask, 2)
    husimi, mean = (circuit.covs[0] + np.eye(len(rows)))[np.ix_(rows, rows)] / 2, circuit.means[0][rows]
    return np.exp(-mean @ np.linalg.solve(husimi, mean) / 4) / np.sqrt(np.linalg.det(husimi))


def draw(table, shots, seed):
    cells = np.random.default_rng(seed).choice(table.size, shots, p=table.ravel() / table.sum())
    return np.transpose(np.unravel_index(cells, table.shape))


def partitions(items):
    if not items:
        yield []
        return
    for rest in partitions(items[1:]):
        yield [(items[0],), *rest]
        for place, block in enumerate(rest):
            yield [*rest[:place], (items[0], *block), *rest[place + 1 :]]


def cumulant(moment, subset):
    """Σ (-1)^(b-1)·(b-1)!·∏ moment(block), over the partitions of `subset` into b blocks."""
    moment = cache(moment)
    return sum(
        (-1) ** (len(blocks) - 1) * math.factorial(len(blocks) - 1) * math.prod(map(moment, blocks))
        for blocks in partitions(tuple(subset))
    )


def table_cumulant(table, subset):
    moments = along_each_axis(np.array([np.ones(len(table)), np.arange(len(table))]), table)
    return cumulant(lambda block: moments[tuple(int(mode in block) for mode in range(table.ndim))], subset)


def sample_cumulant(shots, subset):
    return cumulant(lambda block: shots[:, block].astype(float).prod(axis=1).mean(), subset)


def table_halves(table):
    counts = np.indices(table.shape)
    first, second = counts[: table.ndim // 2].sum(axis=0), counts[table.ndim // 2 :].sum(axis=0)
    halves = np.zeros((first.max() + 1, second.max() + 1))
    np.add.at(halves, (first, second), table)
    return halves
