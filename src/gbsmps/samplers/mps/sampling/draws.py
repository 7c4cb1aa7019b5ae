"""The random numbers of each shot. They depend on the seed and the shot's index, and on nothing else."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gbsmps.gaussian.states import Indices, Real
from gbsmps.runtime.limits import BLOCK
from gbsmps.samplers.mps.cuts.chain import Readout

# A block has a separate random stream for each of these purposes.
_DISPLACEMENTS, _THRESHOLDS, _FANOUT = range(3)


@dataclass(frozen=True)
class Draws:
    """The random numbers of some shots: their displacements, and the quantiles at which their counts are taken.

    Eq. 11 of the paper.
    """

    readout: Readout
    seed: int
    shots: Indices  #: their indices in the run, in ascending order
    attempt: int = 0  #: a shot that meets a dead end is drawn again with the next one

    def displacements(self) -> NDArray[np.float32]:
        """sites × 2 × shots: the real and imaginary parts of β."""
        noise, mean = self.readout.noise, self.readout.mean
        # The product is always that of a whole block, so its rounding does not depend on the batch.
        blocks = [
            (noise @ rng.standard_normal((noise.shape[1], BLOCK), np.float32))[:, slots]
            for rng, slots in self._streams(_DISPLACEMENTS)
        ]
        return (np.hstack(blocks) + mean[:, None]).reshape(-1, 2, len(self.shots))

    def thresholds(self) -> Real:
        """sites × shots: the quantile at which each site's photon number is taken."""
        return self._uniform(_THRESHOLDS, len(self.readout.outputs))

    def fanout_thresholds(self) -> Real:
        """modes × shots: likewise for the number of clicks behind a fan-out."""
        return self._uniform(_FANOUT, self.readout.modes)

    def _uniform(self, purpose: int, rows: int) -> Real:
        return np.hstack([rng.random((rows, BLOCK))[:, slots] for rng, slots in self._streams(purpose)])

    def _streams(self, purpose: int) -> Iterator[tuple[np.random.Generator, Indices | slice]]:
        """For each block that has some of the shots, yield its random stream and their places within it."""
        block_starts = np.flatnonzero(np.diff(self.shots // BLOCK)) + 1
        for shots in np.split(self.shots, block_starts):
            block = int(shots[0]) // BLOCK
            key = np.random.SeedSequence(self.seed, spawn_key=(block, self.attempt, purpose))
            slots = slice(None) if len(shots) == BLOCK else shots % BLOCK  # a slice spares a copy
            yield np.random.Generator(np.random.PCG64(key)), slots
