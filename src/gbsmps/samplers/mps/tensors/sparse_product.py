"""A sparse matrix applied to a tile row by row, so that it can work in place."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gbsmps.gaussian.states import Complex, Indices, Real
from gbsmps.runtime.jit import kernel
from gbsmps.runtime.simd import Tiles, add_term, empty_sum, like, load, prefetch, scaled, store, summed

_AHEAD = 8  # rows from fetching a target to writing it
_COMMON = 8  # uses of one value


class Rows(NamedTuple):
    """Row k sets target[targets[k]] = scales[k]·Σ values[v]·source[s], over the next lengths[k] entries (s, v)."""

    targets: NDArray[np.integer]
    scales: NDArray[np.floating]
    lengths: NDArray[np.integer]
    entries: NDArray[np.integer]
    values: NDArray[np.complexfloating]  #: each is shared by many entries


def sums(targets: Indices, scales: Real, lengths: Indices, sources: Indices, picks: Indices, values: Complex) -> Rows:
    """Entry e takes source[sources[e]] times values[picks[e]].

    Only the values in use are kept. The common ones come first and stay in the cache; the rest are read in order.
    """
    uses, last_use = np.bincount(picks, minlength=len(values)), np.zeros(len(values), np.int64)
    np.maximum.at(last_use, picks, np.arange(len(picks)))
    used = np.flatnonzero(uses)
    used = used[np.argsort(np.where(uses > _COMMON, -1, last_use)[used], kind="stable")]
    places = np.empty(len(values), np.int64)
    places[used] = np.arange(len(used))
    return Rows(targets, scales, lengths, np.column_stack([sources, places[picks]]), values[used])


def copies(targets: Indices, scales: Real, sources: Indices) -> Rows:
    """Each target gets its source times its scale. Those beyond the last source get zero."""
    lengths = (np.arange(len(targets)) < len(sources)).astype(np.int64)
    return sums(targets, scales, lengths, sources, np.zeros_like(sources), np.ones(1, np.complex128))


@kernel
def multiply_rows(target: Tiles, matrix: Rows, source: Tiles) -> None:
    """The sums are in the target's precision."""
    targets, scales, lengths, entries, values = matrix
    stop = np.uint64(0)
    for row in range(len(targets)):
        start, stop = stop, stop + lengths[row]
        prefetch(target, targets[min(row + _AHEAD, len(targets) - 1)])
        terms = empty_sum(target)
        for entry in range(start, stop):
            x, y = load(source, entries[entry, 0])
            terms = add_term(terms, values[entries[entry, 1]], (like(target, x), like(target, y)))
        store(target, targets[row], scaled(summed(terms), scales[row]))
