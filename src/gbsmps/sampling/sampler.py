"""Shots from a built chain."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from math import ceil
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from gbsmps.cuts.chain import Readout
from gbsmps.errors import InputError
from gbsmps.limits import BLOCK
from gbsmps.progress import progress
from gbsmps.sampling.batch import Batch
from gbsmps.sampling.detectors import Counts, detect
from gbsmps.sampling.draws import Draws
from gbsmps.sampling.measure import DEAD_END
from gbsmps.tensors.sites import Site
from gbsmps.threads import serial_blas, thread_map

_BATCH_BYTES = 2**27
_MOST_ATTEMPTS = 200


class Carrier(Protocol):
    """A batch on some device."""

    def advance(self, index: int, site: Site) -> None: ...
    def photons(self) -> Counts: ...


class Shots(NamedTuple):
    indices: range
    counts: Counts  #: shots × modes
    redrawn: NDArray[np.uint8]  #: how many times each shot met a dead end


@dataclass(frozen=True)
class Sampler:
    """`sites` may load each site when it is asked for: a thread holds one site and one batch at a time."""

    readout: Readout
    sites: Sequence[Site]
    bond: int  #: the largest
    carrier: Callable[[Draws, int], Carrier] = Batch

    def draws(self, seed: int, shots: range) -> Draws:
        return Draws(self.readout, seed, np.arange(shots.start, shots.stop))

    def photons(self, draws: Draws, advance: Callable[[float], object] = float) -> Counts:
        """sites × shots, from one pass along the chain."""
        batch = self.carrier(draws, self.bond)
        for index in range(len(self.sites)):
            batch.advance(index, self.sites[index])
            advance(len(draws.shots) / len(self.sites))
        return batch.photons()

    def finish(self, draws: Draws, photons: Counts) -> Shots:
        """Draw the shots that met a dead end again, and apply the detectors."""
        redrawn = np.zeros(len(draws.shots), np.uint8)
        dead = np.flatnonzero((photons == DEAD_END).any(axis=0))
        for attempt in range(1, _MOST_ATTEMPTS):
            if not len(dead):
                return Shots(range(draws.shots[0], draws.shots[-1] + 1), detect(photons, draws), redrawn)
            redrawn[dead] += 1
            photons[:, dead] = again = self.photons(replace(draws, shots=draws.shots[dead], attempt=attempt))
            dead = dead[(again == DEAD_END).any(axis=0)]
        raise InputError("Nearly every shot ends in a state that was truncated away. Raise chi or cutoff.")

    def batch_size(self) -> int:
        """One block of shots, or fewer where their vectors would be large."""
        return max(16, min(BLOCK, _BATCH_BYTES // (8 * self.bond)))

    def sample(self, seed: int, ranges: Iterable[range], threads: int = 1, size: int | None = None) -> Iterator[Shots]:
        """The shots with the indices in `ranges`, in order, in batches of at most `size`."""
        batches = split(ranges, size or self.batch_size(), threads)
        with serial_blas(), progress("Sampling", sum(map(len, batches))) as advance:

            def run(shots: range) -> Shots:
                draws = self.draws(seed, shots)
                return self.finish(draws, self.photons(draws, advance))

            yield from thread_map(run, batches, threads)


def split(ranges: Iterable[range], size: int, workers: int = 1) -> list[range]:
    """Batches of at most `size` shots, and smaller if some of the workers would have none."""
    ranges = list(ranges)
    size = max(1, min(size, max(16, ceil(sum(map(len, ranges)) / workers))))
    return [shots[start : start + size] for shots in ranges for start in range(0, len(shots), size)]
