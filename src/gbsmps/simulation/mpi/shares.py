"""Even shares of sites and shots for MPI ranks."""

import heapq
from collections.abc import Mapping, Sequence
from itertools import pairwise

import numpy as np

from gbsmps.runtime.limits import BLOCK


def deal(costs: Mapping[int, float], ranks: int) -> list[list[int]]:
    """Each rank's items. The costliest that is left always goes to the rank that has the least."""
    shares: list[list[int]] = [[] for _ in range(ranks)]
    loads = [(0.0, rank) for rank in range(ranks)]
    for item in sorted(costs, key=lambda item: -costs[item]):
        load, rank = loads[0]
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

    low, high = max(costs), 2 * sums[-1]
    for _ in range(50):
        middle = (low + high) / 2
        low, high = (low, middle) if ends(middle)[-1] == len(costs) else (middle, high)
    return [range(*run) for run in pairwise(ends(high))]


def share_of_shots(ranges: Sequence[range], rank: int, ranks: int) -> list[range]:
    """One rank's consecutive part of `ranges`. It is cut where its first whole block starts, to align its batches."""
    total = sum(map(len, ranges))
    start, stop = total * rank // ranks, total * (rank + 1) // ranks
    parts = []
    for shots in ranges:
        mine = shots[max(start, 0) : max(stop, 0)]
        parts += [mine[: -mine.start % BLOCK], mine[-mine.start % BLOCK :]]
        start, stop = start - len(shots), stop - len(shots)
    return [part for part in parts if part]
