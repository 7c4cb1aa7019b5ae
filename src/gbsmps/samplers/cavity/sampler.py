"""Blocks of cavity shots, with or without rejection."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gbsmps.circuits.model import Model
from gbsmps.decomposition.mixture import Complex64, Mixture, Normals, mixtures_of
from gbsmps.decomposition.split import Decomposed
from gbsmps.gaussian.detectors import Counts
from gbsmps.gaussian.states import Real
from gbsmps.runtime.errors import InputError
from gbsmps.runtime.limits import cavity_block
from gbsmps.runtime.simd import LANES
from gbsmps.samplers.audit.target import NO_TARGET, Target
from gbsmps.samplers.audit.weights import Proposals
from gbsmps.samplers.cavity.group import Outcomes
from gbsmps.samplers.cavity.passes import Passes
from gbsmps.samplers.protocol import Advance, BlockSampler
from gbsmps.truth.loop_hafnians.estimate import log_squares, workspace

_STREAM = int.from_bytes(b"cavity")  # keeps these shots independent of other samplers' with the same seed
_SHOTS, _DETECTORS, _AUDIT = range(3)
_PATIENCE = 100  # rounds for each unit of the cap: fifty times the proposals that a block should take


class CavitySampler(BlockSampler):
    """If the target has a cap C, each part of a shot is proposed until one is kept, with the chance min(1, w/C)."""

    def __init__(self, circuit: Model, decomposed: Decomposed, target: Target = NO_TARGET) -> None:
        self.circuit, self.modes, self.target = circuit, circuit.modes, target
        self.block_size = cavity_block(self.modes)
        self.round = self.block_size // 2
        self.mixtures = mixtures_of(circuit, decomposed())
        self._parts = [_CavityPart(mixture, self.round) for mixture in self.mixtures]

    def block(self, seed: int, index: int, wanted: int, advance: Advance) -> Counts:
        photons = np.zeros((wanted, self.modes), np.int32)
        for number, part in enumerate(self._parts):
            rng, done = _rng(seed, _SHOTS, index, number), 0
            kept = part.kept(rng, wanted, self.target) if self.target.cap else part.plain(rng, wanted, self.block_size)
            for counts in kept:
                photons[done : done + len(counts)] += counts
                done += len(counts)
                advance(0)
        detector = self.circuit.detector
        return detector.count_at_quantiles(photons, lambda: _rng(seed, _DETECTORS, index).random(photons.shape))

    def propose(self, seed: int, index: int, wanted: int) -> list[Proposals]:
        return [
            part.proposals(part.draw_round(_rng(seed, _AUDIT, index, number), self.round), slice(wanted))
            for number, part in enumerate(self._parts)
        ]

    def implied_at(
        self, part: int, beta: Complex64, gamma: Complex64, counts: Counts, rng: np.random.Generator
    ) -> Real:
        passes = self._parts[part].passes
        outcomes, log_densities = passes.draw_outcomes(beta.conj(), gamma, counts, rng)
        return _implied(passes.log_chances(outcomes, counts), log_densities)


class _Round(NamedTuple):
    """All that is drawn before any count."""

    normals: Normals
    gamma: Complex64
    outcomes: Outcomes
    quantiles: Real  #: of each count


class _CavityPart:
    def __init__(self, mixture: Mixture, size: int) -> None:
        self._mixture, self._size, self.passes = mixture, size, Passes(mixture)

    def plain(self, rng: np.random.Generator, wanted: int, block_size: int) -> list[Counts]:
        drawn = self.draw_round(rng, block_size)
        return [self.passes.draw_counts(drawn.outcomes.of(slice(wanted)), drawn.quantiles[:wanted])[0]]

    def kept(self, rng: np.random.Generator, wanted: int, target: Target) -> Iterator[Counts]:
        """A loop hafnian is worked out only as far as its proposal's decision needs."""
        assert target.cap
        space, pairs = workspace(self._mixture.modes), self._mixture.pairs
        for _ in range(int(_PATIENCE * target.cap)):
            drawn, start = self.draw_round(rng, self._size), 0
            least_log_weights = np.log(target.cap * (1 - rng.random(self._size)))
            while start < self._size:
                shots = slice(start, start + LANES * math.ceil(wanted * target.cap / LANES))
                counts, gamma, implied, _ = self.proposals(drawn, shots)
                thresholds = implied + least_log_weights[shots]
                counts = counts[log_squares(space, pairs, counts, gamma, target.rough, thresholds).logs > thresholds][
                    :wanted
                ]
                yield counts
                start, wanted = shots.stop, wanted - len(counts)
                if not wanted:
                    return
        raise InputError("The cavity sampler rejects nearly every shot of this state. Use an MPS.")

    def proposals(self, drawn: _Round, shots: slice) -> Proposals:
        outcomes, gamma = drawn.outcomes.of(shots), drawn.gamma[shots]
        counts, log_chances = self.passes.draw_counts(outcomes, drawn.quantiles[shots])
        implied = _implied(log_chances, self.passes.log_densities(outcomes, gamma, counts))
        return Proposals(counts, gamma, implied, drawn.normals[shots])

    def draw_round(self, rng: np.random.Generator, shots: int) -> _Round:
        """Always a whole round, so that the products' rounding does not depend on how many shots are wanted."""
        mixture = self._mixture
        normals = mixture.normals(rng, shots)
        beta, gamma = mixture.displacements_at(normals), mixture.loops_at(normals)
        alpha = mixture.heterodyned(beta, rng)
        centres, heterodyne = np.conjugate(beta, out=beta), np.conjugate(alpha, out=alpha)
        outcomes = Outcomes(centres, heterodyne, gamma + mixture.later_pairs(heterodyne))
        return _Round(normals, gamma, outcomes, rng.random(beta.shape))


def _implied(log_chances: Real, log_densities: Real) -> Real:
    """The log |lhaf|² that would give a weight of 1. It is infinite where the way back fails."""
    return np.where(np.isfinite(log_densities), log_chances - np.nan_to_num(log_densities), np.inf)


def _rng(seed: int, *key: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence([seed, _STREAM], spawn_key=key))
