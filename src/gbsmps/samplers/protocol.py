"""What every sampler offers, and the one loop that turns it into a stream of shots on threads."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from itertools import pairwise
from math import ceil
from threading import Event
from typing import NamedTuple, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

from gbsmps.gaussian.detectors import Counts
from gbsmps.runtime.progress import progress
from gbsmps.runtime.threads import serial_blas, thread_map

#: Takes the number of shots just finished. It raises if the run has been interrupted.
Advance: TypeAlias = Callable[[float], object]


class DrawnShots(NamedTuple):
    indices: range
    counts: Counts  #: shots × modes
    redrawn: NDArray[np.uint8]  #: how many times each shot met a dead end of an MPS


class Sampler(Protocol):
    """A shot depends on the seed and on its index, and on nothing else."""

    @property
    def modes(self) -> int: ...

    @property
    def batch(self) -> int:
        """The most shots to draw at once."""

    @property
    def block_size(self) -> int:
        """The shots that can only be drawn from their first. A batch lies within them, unless they are 1."""

    def draw(self, seed: int, shots: range, advance: Advance) -> DrawnShots: ...


class BlockSampler(ABC):
    """A sampler that draws each block of `block_size` shots from a random stream of its own."""

    modes: int
    block_size: int

    @abstractmethod
    def block(self, seed: int, index: int, wanted: int, advance: Advance) -> Counts:
        """At least the first `wanted` shots of a block. Long work calls `advance(0)` now and then."""

    @property
    def batch(self) -> int:
        return self.block_size

    def draw(self, seed: int, shots: range, advance: Advance) -> DrawnShots:
        index, first = divmod(shots.start, self.block_size)
        counts = self.block(seed, index, first + len(shots), advance)[first : first + len(shots)]
        advance(len(shots))
        return DrawnShots(shots, counts.astype(np.int32, copy=False), np.zeros(len(shots), np.uint8))


def stream(sampler: Sampler, seed: int, ranges: Iterable[range], threads: int = 1) -> Iterator[DrawnShots]:
    """The shots with the indices in `ranges`, in order."""
    batches = split(ranges, sampler.batch, threads) if sampler.block_size == 1 else _cut_at(ranges, sampler.block_size)
    ended = Event()
    with serial_blas(), progress("Sampling", sum(map(len, batches))) as show:

        def advance(shots: float) -> None:
            if ended.is_set():
                raise CancelledError
            show(shots)

        yield from thread_map(lambda shots: sampler.draw(seed, shots, advance), batches, threads, ended)


def split(ranges: Iterable[range], size: int, workers: int = 1) -> list[range]:
    """Batches of at most `size` shots, and smaller if some of the workers would have none."""
    ranges = list(ranges)
    size = max(1, min(size, max(16, ceil(sum(map(len, ranges)) / workers))))
    return [shots[start : start + size] for shots in ranges for start in range(0, len(shots), size)]


def _cut_at(ranges: Iterable[range], block_size: int) -> list[range]:
    edges = ([shots.start, *shots[-shots.start % block_size :: block_size], shots.stop] for shots in ranges)
    return [range(start, stop) for cuts in edges for start, stop in pairwise(cuts) if start < stop]
