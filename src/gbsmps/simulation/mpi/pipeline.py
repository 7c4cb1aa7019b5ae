"""The paper's pipeline: ranks hold consecutive sites, and batches flow through them.

The ranks form a ring. The last returns each batch's counts to the first, which sends the shots that met a dead end
round again. On every rank the threads compute, while the main thread keeps the transfers moving.
"""

import io
import time
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gbsmps.gaussian.detectors import Counts
from gbsmps.gaussian.states import Indices
from gbsmps.runtime.limits import BLOCK
from gbsmps.runtime.progress import progress
from gbsmps.runtime.threads import serial_blas
from gbsmps.samplers.mps.sampling.batch import Batch
from gbsmps.samplers.mps.sampling.draws import Draws
from gbsmps.samplers.mps.sampling.sampler import Attempts, MpsSampler
from gbsmps.samplers.protocol import DrawnShots

Message = NDArray[np.uint8]
_END: Message = np.empty(0, np.uint8)

# Seconds between calls to MPI.
_PAUSE_WHILE_RECEIVING, _PAUSE_WHILE_WAITING, _PAUSE_WHILE_BUSY = 2e-4, 5e-3, 5e-2

# Filling and draining take about one part in this many of the whole time, unless batches would get too small.
_ROUNDS = 32


class _Transfer(NamedTuple):
    """A message on its way. Its buffer has to live until MPI's request is complete."""

    request: Any
    message: Message


class Ring:
    """The first `size` ranks of `comm`. Messages keep their order, and move only while both ends keep asking."""

    def __init__(self, comm: Any, size: int) -> None:
        from mpi4py import MPI

        self._status = MPI.Status()
        self._comm, self._next, self._previous = comm, (comm.rank + 1) % size, (comm.rank - 1) % size
        self._leaving: deque[_Transfer] = deque()
        self._arriving: _Transfer | None = None

    @property
    def receiving(self) -> bool:
        return self._arriving is not None

    def send(self, message: Message) -> None:
        """In synchronous mode, so that even small messages cannot pile up at a slow rank."""
        self._leaving.append(_Transfer(self._comm.Issend(message, self._next), message))

    def unsent(self) -> int:
        """How many messages the next rank has yet to take."""
        while self._leaving and self._leaving[0].request.Test():
            self._leaving.popleft()
        return len(self._leaving)

    def receive(self) -> Message | None:
        """The next message, once all of it is here."""
        if not self._arriving and self._comm.Iprobe(self._previous, status=self._status):
            message = np.empty(self._status.count, np.uint8)
            self._arriving = _Transfer(self._comm.Irecv(message, self._previous), message)
        if not self._arriving or not self._arriving.request.Test():
            return None
        message, self._arriving = self._arriving.message, None
        return message


class Parcel(NamedTuple):
    """A batch between two ranks. Each rank makes the batch's random numbers for itself."""

    shots: Indices
    attempt: Indices  #: a single number
    photons: Counts  #: shots × the sites so far
    vectors: NDArray[np.complexfloating]  #: shots × bond

    @classmethod
    def starting(cls, draws: Draws) -> "Parcel":
        """The batch before the first site, whose left bond has one state."""
        size = len(draws.shots)
        return cls(
            draws.shots, np.array(draws.attempt), np.empty((size, 0), np.int32), np.ones((size, 1), np.complex64)
        )

    @classmethod
    def unpack(cls, message: Message) -> "Parcel":
        stream = io.BytesIO(message.data)
        return cls(*(np.load(stream, allow_pickle=False) for _ in cls._fields))

    def pack(self) -> Message:
        stream = io.BytesIO()
        for array in self:
            np.save(stream, array, allow_pickle=False)
        return np.frombuffer(stream.getbuffer(), np.uint8)


@dataclass(frozen=True)
class Segment:
    """One rank's part of the chain."""

    sampler: MpsSampler
    seed: int
    sites: range
    bond: int  #: the one after its last site

    def carry(self, parcel: Parcel) -> Message:
        """Draw the batch's counts at these sites, and pack it for the next rank."""
        device = self.sampler.device
        batch = Batch(
            Draws(self.sampler.chain.readout, self.seed, parcel.shots, int(parcel.attempt), device), self.sampler.bond
        )
        batch.resume(parcel.vectors)
        for index in self.sites:
            batch.advance(index, self.sampler.sites[index])
        photons = np.hstack([parcel.photons, device.get(batch.photons()[:, self.sites.start : self.sites.stop])])
        return parcel._replace(photons=photons, vectors=batch.bond_vectors(self.bond)).pack()

    def warm_up(self) -> None:
        """Load the sites and the kernels, by carrying a shot of no weight. A real batch will meet any error again."""
        parcel = Parcel.starting(self.sampler.draws(self.seed, range(1)))
        self.carry(parcel._replace(vectors=np.zeros((1, self.sampler.bond), np.complex64)))


class _Workers:
    """A rank's threads. Their results go on to the next rank in the order in which the work came."""

    def __init__(self, ring: Ring, pool: ThreadPoolExecutor, threads: int) -> None:
        self.ring, self.pool, self._threads = ring, pool, threads
        self.working: deque[Future[Message]] = deque()

    def held(self) -> int:
        """Pass on what is ready, and count the batches that are still here."""
        while self.working and self.working[0].done():
            self.ring.send(self.working.popleft().result())
        return len(self.working) + self.ring.unsent()

    def has_room(self) -> bool:
        """For each thread a batch at hand and one more, and one on its way out."""
        return self.held() < 2 * self._threads + 1

    def pause(self) -> None:
        """Sleep, but not past the moment when the next result is ready."""
        if self.ring.receiving:
            seconds = _PAUSE_WHILE_RECEIVING
        elif len(self.working) > self._threads and not self.ring.unsent():
            seconds = _PAUSE_WHILE_BUSY
        else:
            seconds = _PAUSE_WHILE_WAITING
        if self.working:
            wait([self.working[0]], seconds)
        else:
            time.sleep(seconds)


@contextmanager
def _workers(ring: Ring, threads: int) -> Iterator[_Workers]:
    """On leaving, pass on all that is still held. After an error, wait for nothing."""
    workers = _Workers(ring, ThreadPoolExecutor(threads), threads)
    try:
        with serial_blas():
            yield workers
            while workers.held():
                workers.pause()
    finally:
        workers.pool.shutdown(wait=False, cancel_futures=True)


def pipeline_batch(largest: int, shots: int, threads: int) -> int:
    """Ranks idle while the pipeline fills and drains, so a short run has smaller batches. They align with blocks."""
    wanted = shots // (_ROUNDS * threads)
    if wanted >= BLOCK:
        return min(largest, wanted // BLOCK * BLOCK)
    return min(largest, BLOCK // 2 if wanted >= BLOCK // 2 else BLOCK // 4)


def lead(segment: Segment, ring: Ring, batches: Sequence[range], threads: int) -> Iterator[DrawnShots]:
    """On the first rank: feed the pipeline, and yield the finished batches in order."""
    waiting = deque(batches)
    unfinished: deque[Attempts] = deque()  # in the order of their shots
    travelling: deque[Attempts] = deque()  # in the order in which they will come back
    with _workers(ring, threads) as workers, progress("Sampling", sum(map(len, batches))) as advance:

        def start(attempts: Attempts) -> None:
            if attempts.pending:
                travelling.append(attempts)
                workers.working.append(workers.pool.submit(segment.carry, Parcel.starting(attempts.pending)))

        while waiting or unfinished:
            if workers.has_room() and waiting:
                unfinished.append(Attempts(segment.sampler.draws(segment.seed, waiting.popleft())))
                start(unfinished[-1])
            elif (message := ring.receive()) is not None:
                travelling[0].record(segment.sampler.device.put(Parcel.unpack(message).photons))
                start(travelling.popleft())
            elif unfinished and not unfinished[0].pending:
                shots = unfinished.popleft().shots()
                advance(len(shots.indices))
                yield shots
            else:
                workers.pause()
        ring.send(_END)


def follow(segment: Segment, ring: Ring, threads: int) -> None:
    """On every other rank: carry what arrives. The end comes only when every batch is back at the first rank."""
    with _workers(ring, threads) as workers:
        workers.pool.submit(segment.warm_up)
        while True:
            message = ring.receive() if workers.has_room() else None
            if message is None:
                workers.pause()
            elif len(message):
                workers.working.append(workers.pool.submit(segment.carry, Parcel.unpack(message)))
            else:
                break
        if segment.sites.stop < len(segment.sampler.sites):
            ring.send(_END)
