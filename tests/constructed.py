"""States whose shots are exact by construction, for counting the referee's false alarms.

All but one are drawn without any of the package's samplers, and so share nothing with the referee's reference shots.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from drawing import exact_shots
from enumerated import click_table, draw, random_circuit

import gbsmps
from gbsmps.circuits.model import Detector, Model
from gbsmps.gaussian.states import transmit
from gbsmps.referee.condition import Condition
from gbsmps.referee.judging import Referee
from gbsmps.referee.sectors.plan import SectorRequest
from gbsmps.referee.verdicts import verdict_table
from gbsmps.results.shots import shots_by_name
from gbsmps.truth.reference import ground_truth

PHOTONS, CLICKS = Detector(), Detector("threshold")
_SEEDS_AT_ONCE = 25


class Constructed(NamedTuple):
    circuit: Model
    photons: Callable  #: from a number of shots and a generator to their photon numbers, or to their clicks

    def shots(self, shots, seed):
        rng = np.random.default_rng([shots, seed])
        return self.circuit.detector.count_at_random(self.photons(shots, rng), rng).astype(np.int16)


def _split(photons, shares, rng):
    """Each photon reaches a mode with the chance of its share, and is otherwise lost."""
    return rng.multinomial(photons, np.append(shares, max(1 - shares.sum(), 0)))[:, :-1]


def _pairs(r, shots, rng):
    return rng.negative_binomial(0.5, np.cosh(r) ** -2, shots)


def _one_source(shares, xx, pp):
    return transmit(np.sqrt(shares)[:, None], np.array([xx]), np.array([pp]))


def _model(covs, detector):
    return Model(np.array(covs), np.zeros((len(covs), len(covs[0]))), detector)


def squeezers_apart(squeezing, transmission, modes, detector=PHOTONS):
    """Mutually distinguishable squeezers, of which the first is split 1 : 2 : … and the second the other way round."""
    ramp = transmission * np.arange(1, modes + 1) / (modes * (modes + 1) / 2)
    sources = list(zip(squeezing, (ramp, ramp[::-1]), strict=False))
    covs = [_one_source(shares, np.exp(2 * r), np.exp(-2 * r)) for r, shares in sources]

    def photons(shots, rng):
        return sum(_split(2 * _pairs(r, shots, rng), shares, rng) for r, shares in sources)

    return Constructed(_model(covs, detector), photons)


def thermal_source(mean, modes, detector=PHOTONS):
    shares = np.arange(1, modes + 1) / (modes * (modes + 1) / 2)
    cov = _one_source(shares, 1 + 2 * mean, 1 + 2 * mean)
    return Constructed(
        _model([cov], detector), lambda shots, rng: _split(rng.geometric(1 / (1 + mean), shots) - 1, shares, rng)
    )


def two_mode_squeezers(squeezing, transmission, detector=PHOTONS):
    r = np.array(squeezing)
    splitters = np.kron(np.eye(len(r)), [[1, 1], [-1, 1]]) * np.sqrt(transmission / 2)
    single = np.ravel([-r, r], order="F")

    def photons(shots, rng):
        return rng.binomial((rng.geometric(np.cosh(r) ** -2, (shots, len(r))) - 1).repeat(2, axis=1), transmission)

    return Constructed(_model([transmit(splitters, np.exp(2 * single), np.exp(-2 * single))], detector), photons)


def thermal_modes(means):
    means = np.array(means)
    circuit = _model([np.diag(np.tile(1 + 2 * means, 2))], PHOTONS)
    return Constructed(circuit, lambda shots, rng: rng.geometric(1 / (1 + means), (shots, len(means))) - 1)


def coherent(means, detector=PHOTONS):
    means = np.array(means)
    circuit = Model(np.eye(2 * len(means))[None], np.append(2 * np.sqrt(means), 0 * means)[None], detector)
    return Constructed(circuit, lambda shots, rng: rng.poisson(means, (shots, len(means))))


def listed_clicks(circuit):
    table = click_table(circuit).clip(min=0)
    return Constructed(replace(circuit, detector=CLICKS), lambda shots, rng: draw(table, shots, rng))


def few_squeezers(modes):
    return gbsmps.Circuit.random("haar", modes, squeezers=2, squeezing=1.2, transmission=0.5)._circuit


def by_chain_rule(circuit):
    return Constructed(circuit, lambda shots, rng: exact_shots(circuit, shots, int(rng.integers(2**62))))


KINDS = {
    "one squeezer": lambda: squeezers_apart([1.5], 0.5, 8),
    "two squeezers": lambda: by_chain_rule(few_squeezers(8)),
    "one thermal source": lambda: thermal_source(4, 8),
    "lossless squeezer": lambda: squeezers_apart([0.8], 1, 6),
    "dim pairs": lambda: two_mode_squeezers([0.03, 0.06, 0.1], 0.5),
    "bright thermal modes": lambda: thermal_modes([20, 40, 60, 80]),
    "coherent light": lambda: coherent([0.01, 0.1, 0.5, 1, 3, 10]),
    "two squeezers, clicks": lambda: listed_clicks(few_squeezers(8)),
    "displaced, clicks": lambda: listed_clicks(random_circuit(8, transmission=0.9, shift=0.5)),
    "dim squeezer, clicks": lambda: squeezers_apart([0.3], 0.3, 8, CLICKS),
    "distinguishable, fan-out 2": lambda: squeezers_apart([1.3, 0.8], 0.6, 6, Detector("ppnrd", 2)),
    "pairs, fan-out 3": lambda: two_mode_squeezers([0.6, 1, 1.2], 0.7, Detector("ppnrd", 3)),
    "thermal source, fan-out 8": lambda: thermal_source(6, 6, Detector("ppnrd", 8)),
}


def judge_seeds(state, shots, seeds, total=None, herald=None, sectors=(2, 3)):
    """The referee's table for the shots of each seed. The exact values are computed once for them all."""
    circuit, condition = state.circuit, Condition.of(total, herald)
    referee, tables = Referee(circuit, ground_truth(circuit), condition=condition), []
    for start in range(0, len(seeds), _SEEDS_AT_ONCE):
        runs = {seed: state.shots(shots, seed) for seed in seeds[start : start + _SEEDS_AT_ONCE]}
        judged = referee.judge(shots_by_name(runs, circuit.modes, None), SectorRequest(sectors), highest_order=6)
        tables += [verdict_table({seed: judgement.findings}, given=condition) for seed, judgement in judged.items()]
    return pd.concat(tables)
