"""What every sampler offers, and the one loop that turns it into a stream of shots on threads."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from itertools import pairwise
from math import ceil
from threading import Event
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

from gbsmps.gaussian.detectors import Counts
from gbsmps.runtime.device import CPU, Device
from gbsmps.runtime.limits import LEAST_BATCH
from gbsmps.runtime.progress import progress
from gbsmps.runtime.threads import serial_blas, thread_map

#: A sampler calls this with the number of shots that it has just finished. It raises if the run has been interrupted.
Advance: TypeAlias = Callable[[float], object]


def ignore_progress(shots: float) -> None:
    """The `Advance` of work that nobody watches."""


class DrawnShots(NamedTuple):
    """Consecutive shots of a run."""

    indices: range  #: their places in the run
    counts: NDArray[np.integer]  #: shots × modes, on the host
    redrawn: NDArray[np.uint8]  #: how many times each shot met a dead end of an MPS


class Sampler(Protocol):
    """A source of shots, in which a shot depends on the seed and on its index, and on nothing else."""

    @property
    def modes(self) -> int: ...

    @property
    def device(self) -> Device: ...

    @property
    def batch(self) -> int:
        """The most shots to draw at once."""

    @property
    def batch_bytes(self) -> float:
        """What a batch takes of a device's own memory."""

    @property
    def block_size(self) -> int:
        """How many consecutive shots must be drawn in order, from the first of them.

        A batch never spans two such blocks. A size of 1 means that any shot can be drawn alone, and a batch is free.
        """

    def draw(self, seed: int, shots: range, advance: Advance) -> DrawnShots:
        """The shots with these indices, which are at most one batch."""


class BlockSampler(ABC):
    """A sampler that draws each block of `block_size` shots from a random stream of its own."""

    modes: int
    block_size: int
    device: Device = CPU
    batch_bytes: float = 0

    @abstractmethod
    def block(self, seed: int, index: int, wanted: int, advance: Advance) -> Counts:
        """The counts of at least the first `wanted` shots of block number `index`.

        Long work calls `advance(0)` now and then, so that it can be interrupted.
        """

    @property
    def batch(self) -> int:
        return self.block_size

    def draw(self, seed: int, shots: range, advance: Advance) -> DrawnShots:
        index, first = divmod(shots.start, self.block_size)
        counts = self.block(seed, index, first + len(shots), advance)[first : first + len(shots)]
        advance(len(shots))
        return DrawnShots(shots, counts, np.zeros(len(shots), np.uint8))


def to_host(device: Device, counts: Counts) -> NDArray[Any]:
    """In the narrowest type that holds them, which is the quickest to copy and to store."""
    return device.get(counts.astype(np.min_scalar_type(int(counts.max()))))


@contextmanager
def cancellable_progress(what: str, total: float) -> Iterator[tuple[Advance, Event]]:
    """An `Advance` for threads, which raises once the event is set. BLAS is on one thread meanwhile."""
    ended = Event()
    with serial_blas(), progress(what, total) as show:

        def advance(amount: float) -> None:
            if ended.is_set():
                raise CancelledError
            show(amount)

        yield advance, ended


def stream(sampler: Sampler, seed: int, ranges: Iterable[range], threads: int = 1) -> Iterator[DrawnShots]:
    """Yield the shots with the indices in `ranges`, in order, a batch at a time."""
    device = sampler.device
    if sampler.block_size == 1:
        batches = split(ranges, sampler.batch, threads if device is CPU else 1)
    else:
        batches = _split_at_blocks(ranges, sampler.block_size)
    threads = device.threads(threads, sampler.batch_bytes)
    with cancellable_progress("Sampling", sum(map(len, batches))) as (advance, ended):
        yield from thread_map(lambda shots: sampler.draw(seed, shots, advance), batches, threads, ended)


def split(ranges: Iterable[range], size: int, workers: int = 1) -> list[range]:
    """Batches of at most `size` shots, and smaller if some of the workers would have none."""
    ranges = list(ranges)
    shots_per_worker = ceil(sum(map(len, ranges)) / workers)
    size = max(1, min(size, max(LEAST_BATCH, shots_per_worker)))
    return [shots[start : start + size] for shots in ranges for start in range(0, len(shots), size)]


def _split_at_blocks(ranges: Iterable[range], block_size: int) -> list[range]:
    """The ranges, cut wherever a new block begins."""
    batches = []
    for shots in ranges:
        block_starts = shots[-shots.start % block_size :: block_size]
        edges = [shots.start, *block_starts, shots.stop]
        batches += [range(start, stop) for start, stop in pairwise(edges) if start < stop]
    return batches
