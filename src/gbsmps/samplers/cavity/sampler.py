"""Blocks of cavity shots, with or without rejection."""

from collections.abc import Iterator

import numpy as np

from gbsmps.circuits.model import Model
from gbsmps.decomposition.mixture import Mixture, mixtures_of
from gbsmps.decomposition.split import Decomposed
from gbsmps.gaussian.detectors import Counts
from gbsmps.gaussian.states import Real
from gbsmps.runtime.errors import InputError
from gbsmps.runtime.limits import cavity_block
from gbsmps.samplers.audit.bound import NO_TARGET, Target
from gbsmps.samplers.audit.weights import Proposals
from gbsmps.samplers.cavity.chain import Outcomes, Schedule, count_photons, log_implied
from gbsmps.samplers.cavity.rejection import keep_some
from gbsmps.samplers.protocol import Advance, BlockSampler
from gbsmps.truth.loop_hafnians.estimate import workspace

_STREAM = int.from_bytes(b"cavity")  # keeps these shots independent of other samplers' with the same seed
_SHOTS, _DETECTORS, _AUDIT = range(3)
# The sweeps in a shot. Stale messages spread the weights, so rejection gains by more.
_SWEEPS, _MORE_SWEEPS = 16, 64
_PATIENCE = 100  # times the proposals that a block should take


class CavitySampler(BlockSampler):
    """If the target has a cap, each part of a shot is proposed until one is kept."""

    def __init__(self, circuit: Model, decomposed: Decomposed, target: Target = NO_TARGET) -> None:
        self.modes, self.target, self._detector = circuit.modes, target, circuit.detector
        self.block_size = cavity_block(self.modes)
        self.round = self.block_size // 2
        every = max(4, self.modes // (_MORE_SWEEPS if target.tvd else _SWEEPS))
        self._parts = [_CavityPart(mixture, self.round, every) for mixture in mixtures_of(circuit, decomposed())]

    def block(self, seed: int, index: int, wanted: int, advance: Advance) -> Counts:
        photons = np.zeros((wanted, self.modes), np.int32)
        for number, part in enumerate(self._parts):
            photons += np.vstack(list(part.shots(_rng(seed, _SHOTS, index, number), wanted, self.target, advance)))
        return self._detector.count_at_quantiles(photons, lambda: _rng(seed, _DETECTORS, index).random(photons.shape))

    def propose(self, seed: int, index: int, wanted: int) -> list[Proposals]:
        return [part.propose(_rng(seed, _AUDIT, index, number), wanted) for number, part in enumerate(self._parts)]


class _CavityPart:
    def __init__(self, mixture: Mixture, size: int, sweep_every: int) -> None:
        self._mixture, self._size, self._sweep_every = mixture, size, sweep_every

    def shots(self, rng: np.random.Generator, wanted: int, target: Target, advance: Advance) -> Iterator[Counts]:
        """Round after round, until there are so many."""
        space = workspace(self._mixture.modes)
        for _ in range(int(_PATIENCE * (target.cap or 1))):
            chain, given, quantiles = self._round(rng)
            counts = np.empty((min(wanted, self._size), self._mixture.modes), np.int32)
            if target.cap:
                levels = np.log(target.cap * (1 - rng.random(self._size)))
                counts = counts[: keep_some(chain, space, given, quantiles, levels, target.refinement, counts)]
            else:
                count_photons(chain, space.graph, given, quantiles, counts)
            yield counts
            if not (wanted := wanted - len(counts)):
                return
            advance(0)
        raise InputError("The cavity sampler rejects nearly every shot of this state. Use an MPS.")

    def propose(self, rng: np.random.Generator, wanted: int) -> Proposals:
        (chain, given, quantiles), graph = self._round(rng), workspace(self._mixture.modes).graph
        counts = np.empty((wanted, self._mixture.modes), np.int32)
        implied = log_implied(chain, graph, given, counts, count_photons(chain, graph, given, quantiles, counts))
        return Proposals(chain.pairs, counts, given.gamma[:wanted].astype(complex), implied)

    def _round(self, rng: np.random.Generator) -> tuple[Schedule, Outcomes, Real]:
        """Always a whole round, so that the products' rounding does not depend on how many shots are wanted."""
        mixture = self._mixture
        beta = mixture.displacements(rng, self._size)
        heterodyne, gamma = mixture.heterodyned(beta, rng).conj(), mixture.loops(beta)
        given = Outcomes(beta.conj(), heterodyne, gamma, gamma + mixture.later_pairs(heterodyne))
        room = (1.5 * abs(heterodyne.view(np.float32)).max() + 12 * mixture.widest + 4) ** 2
        return Schedule(mixture.pairs, self._sweep_every, int(room)), given, rng.random(beta.shape)


def _rng(seed: int, *key: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence([seed, _STREAM], spawn_key=key))
