"""The MPI ranks of a job, each with its own GPU, and their even shares of the sites and the shots.

Only buffers are sent, so nothing is ever unpickled. Only the main thread calls MPI. MPI's blocking calls spin, which
would take a core from a rank that works, so every wait here sleeps between tests.
"""

import heapq
import logging
import os
import subprocess
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from importlib.util import find_spec
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gbsmps.runtime import limits
from gbsmps.runtime.errors import InputError
from gbsmps.runtime.limits import BLOCK
from gbsmps.runtime.progress import log, log_failure

_MOST_RANKS = 10**6
_LONGEST_PAUSE = 0.02  # seconds
_LAUNCHER_SECONDS = 5  # for the launcher to end every rank, once one has failed
_GPU_LISTING_SECONDS = 60
_BISECTIONS = 50
# Where launchers tell a rank its number on its node. Slurm's is last, since any launcher within its job inherits that.
_LOCAL_RANK_VARIABLES = (
    "PMI_LOCAL_RANK",
    "PALS_LOCAL_RANKID",
    "MPI_LOCALRANKID",
    "OMPI_COMM_WORLD_LOCAL_RANK",
    "SLURM_LOCALID",
)


@dataclass(frozen=True)
class Ranks:
    """A group, as one of its members sees it. The default is a process on its own, which needs no MPI."""

    rank: int = 0
    size: int = 1
    comm: Any = None  #: mpi4py's communicator
    neighbours: "Ranks | None" = None  #: the group of those on the same node

    @property
    def node(self) -> "Ranks":
        """Those that share this one's memory."""
        return self.neighbours or self

    def gather(self, values: ArrayLike) -> NDArray[np.int64]:
        """ranks × values: what each rank gave, at every rank."""
        mine = np.array(values, np.int64, ndmin=1)
        every = np.tile(mine, (self.size, 1))
        if self.size > 1:
            _wait(self.comm.Iallgather(mine, every))
        return every

    def total(self, values: ArrayLike) -> NDArray[np.int64]:
        """The sum of what the ranks gave, at every rank."""
        mine = np.array(values, np.int64, ndmin=1)
        summed = mine.copy()
        if self.size > 1:
            _wait(self.comm.Iallreduce(mine, summed))
        return summed

    def broadcast_ranges(self, find: Callable[[], list[range]]) -> list[range]:
        """What `find` returns on rank 0, which alone calls it."""
        ends = np.array([] if self.rank else [(found.start, found.stop) for found in find()], np.int64)
        if self.size > 1:
            (size,) = self.total(ends.size)
            ends = np.resize(ends, size)
            _wait(self.comm.Ibcast(ends))
        return [range(start, stop) for start, stop in ends.reshape(-1, 2).tolist()]


ALONE = Ranks()


@contextmanager
def running_on(size: int) -> Iterator[Ranks]:
    """Join a job of `size` ranks. The block ends when it has ended on all, and an error on one aborts them all."""
    if limits.whole_number("ranks", size, _MOST_RANKS) == 1:
        yield ALONE
        return
    # Before MPI starts, since it may start CUDA, and some interconnects allow no child process afterwards.
    gpus, told = _visible_gpus(), [os.environ[name] for name in _LOCAL_RANK_VARIABLES if name in os.environ]
    if told:
        _take_gpu(gpus, int(told[0]))
    mpi = _start_mpi(size)
    world, level = mpi.COMM_WORLD, log.level
    node = world.Split_type(mpi.COMM_TYPE_SHARED)
    ranks = Ranks(world.rank, world.size, world, Ranks(node.rank, node.size, node))
    if not told:
        _take_gpu(gpus, node.rank)
    try:
        if ranks.rank:
            log.setLevel(logging.WARNING)
        yield ranks
        _wait(world.Ibarrier())
    except BaseException as error:
        if isinstance(error, mpi.Exception):
            # A transfer breaks when its other end fails. That rank has named the cause, and this would only bury it.
            time.sleep(_LAUNCHER_SECONDS)
            log.error("error: MPI failed on rank %d: %s", ranks.rank, error)
        elif isinstance(error, Exception):
            log_failure(error)
        world.Abort(1)
        os._exit(1)  # Abort may return before the launcher has ended this rank
    finally:
        log.setLevel(level)


def _take_gpu(gpus: list[str], rank_on_node: int) -> None:
    """A rank that could see other GPUs would take memory from their owners. Polaris wires its in reverse order."""
    if gpus:
        os.environ["CUDA_VISIBLE_DEVICES"] = gpus[::-1][rank_on_node % len(gpus)]


def _visible_gpus() -> list[str]:
    """The GPUs that CuPy would see, as CUDA_VISIBLE_DEVICES names them. Asking CUDA would fix the list for good."""
    if "CUDA_VISIBLE_DEVICES" in os.environ:
        return os.environ["CUDA_VISIBLE_DEVICES"].replace(",", " ").split()
    if not find_spec("cupy"):
        return []
    try:
        listing = ["nvidia-smi", "--query-gpu=uuid", "--format=csv,noheader"]
        return subprocess.check_output(listing, text=True, timeout=_GPU_LISTING_SECONDS).split()
    except (OSError, subprocess.SubprocessError):  # there is no driver here
        return []


def _start_mpi(size: int) -> Any:
    try:
        import mpi4py

        mpi4py.rc.thread_level = "funneled"
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:  # the second, if it finds no MPI library
        raise InputError(
            f"ranks is {size}, but mpi4py cannot be loaded ({str(error).splitlines()[0]}). "
            "Install gbsmps[mpi], and an MPI such as the package mpich."
        ) from None
    if MPI.COMM_WORLD.size != size:
        raise InputError(
            f"ranks is {size}, but MPI has started {MPI.COMM_WORLD.size}. "
            f"Launch with `mpiexec -n {size}`, from the same MPI that mpi4py uses."
        )
    return MPI


def _wait(request: Any) -> None:
    """Sleep between tests, each time for a tenth of the wait so far."""
    start = time.monotonic()
    while not request.Test():
        time.sleep(min((time.monotonic() - start) / 10, _LONGEST_PAUSE))


def deal(costs: Mapping[int, float], ranks: int) -> list[list[int]]:
    """Each rank's items. The costliest that is left always goes to the rank that has the least."""
    shares: list[list[int]] = [[] for _ in range(ranks)]
    loads = [(0.0, rank) for rank in range(ranks)]
    for item in sorted(costs, key=lambda item: -costs[item]):
        load, rank = loads[0]  # the least, since this is a heap
        shares[rank].append(item)
        heapq.heapreplace(loads, (load + costs[item], rank))
    return shares


def consecutive(costs: Sequence[float], ranks: int) -> list[range]:
    """A run of items for each rank, or for each item if they are fewer, with the costliest run as cheap as can be."""
    sums, count = np.cumsum([0, *costs]), min(ranks, len(costs))

    def ends(limit: float) -> list[int]:
        """Each run takes all that it can, but leaves an item for every later one."""
        found = [0]
        for later in reversed(range(count)):
            furthest = int(np.searchsorted(sums, sums[found[-1]] + limit, "right")) - 1
            found.append(min(max(furthest, found[-1] + 1), len(costs) - later))
        return found

    # Bisect for the lowest limit at which the runs reach the last item.
    low, high = max(costs), 2 * sums[-1]
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        if ends(middle)[-1] == len(costs):
            high = middle
        else:
            low = middle
    return [range(*run) for run in pairwise(ends(high))]


def share_of_shots(ranges: Sequence[range], rank: int, ranks: int) -> list[range]:
    """One rank's consecutive part of `ranges`. It is cut where its first whole block starts, to align its batches."""
    total = sum(map(len, ranges))
    start, stop = total * rank // ranks, total * (rank + 1) // ranks
    parts = []
    for shots in ranges:
        mine = shots[max(start, 0) : max(stop, 0)]
        before_block = -mine.start % BLOCK
        parts += [mine[:before_block], mine[before_block:]]
        start, stop = start - len(shots), stop - len(shots)
    return [part for part in parts if part]
