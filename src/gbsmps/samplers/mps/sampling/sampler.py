"""Shots from a built chain."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from gbsmps.gaussian.detectors import Counts, detect
from gbsmps.runtime.errors import InputError
from gbsmps.runtime.limits import batch_size
from gbsmps.samplers.mps.cuts.chain import Readout
from gbsmps.samplers.mps.sampling.batch import Batch
from gbsmps.samplers.mps.sampling.draws import Draws
from gbsmps.samplers.mps.sampling.measure import DEAD_END
from gbsmps.samplers.protocol import Advance, Shots

_MOST_ATTEMPTS = 200


class Carrier(Protocol):
    """A batch on some device."""

    def advance(self, index: int, site: Any) -> None: ...
    def photons(self) -> Counts: ...
    def bond_vectors(self, size: int) -> NDArray[np.complex64]: ...
    def resume(self, vectors: NDArray[np.complex64]) -> None: ...


class Attempts:
    """A batch's passes along the chain. Each draws again the shots that met a dead end in the one before."""

    def __init__(self, draws: Draws) -> None:
        self.pending: Draws | None = draws  #: the next pass, if one is needed
        self._draws, self._dead = draws, np.arange(len(draws.shots))
        self._photons = np.empty((len(draws.readout.outputs), len(draws.shots)), np.int32)
        self._redrawn, self._passes = np.zeros(len(draws.shots), np.uint8), 0

    def record(self, photons: Counts) -> None:
        """Take the outcome of the pending pass, sites × shots."""
        self._photons[:, self._dead if self._passes else slice(None)] = photons
        self._dead = self._dead[(photons == DEAD_END).any(axis=0)]
        self._redrawn[self._dead] += 1
        self._passes += 1
        again = self._draws.shots[self._dead]
        self.pending = replace(self._draws, shots=again, attempt=self._passes) if len(again) else None
        if self.pending and self._passes == _MOST_ATTEMPTS:
            raise InputError("Nearly every shot ends in a state that was truncated away. Raise chi or cutoff.")

    def shots(self) -> Shots:
        """What the detectors report, once no pass is pending."""
        indices = range(self._draws.shots[0], self._draws.shots[-1] + 1)
        return Shots(indices, detect(self._photons, self._draws), self._redrawn)


@dataclass(frozen=True)
class MpsSampler:
    """`sites` may load each site when it is asked for: a thread holds one site and one batch at a time."""

    readout: Readout
    sites: Sequence[Any]  #: of the kind that the carrier takes
    bond: int  #: the largest
    carrier: Callable[[Draws, int], Carrier] = Batch
    size: int | None = None  #: of a batch, where the device sets it
    grain: int = 1

    @property
    def modes(self) -> int:
        return self.readout.modes

    @property
    def batch(self) -> int:
        """One block of shots, or fewer where their vectors would be large."""
        return self.size or batch_size(self.bond)

    def draws(self, seed: int, shots: range) -> Draws:
        return Draws(self.readout, seed, np.arange(shots.start, shots.stop))

    def photons(self, draws: Draws, advance: Advance = float) -> Counts:
        """sites × shots, from one pass along the chain."""
        batch = self.carrier(draws, self.bond)
        for index in range(len(self.sites)):
            batch.advance(index, self.sites[index])
            advance(len(draws.shots) / len(self.sites))
        return batch.photons()

    def draw(self, seed: int, shots: range, advance: Advance) -> Shots:
        attempts = Attempts(draws := self.draws(seed, shots))
        attempts.record(self.photons(draws, advance))
        while attempts.pending:
            attempts.record(self.photons(attempts.pending, lambda _: advance(0)))
        return attempts.shots()
