"""The outcomes of one sector: all shots with the same total of photons or clicks.

A pattern lists the mode of each of its photons or clicks, in ascending order, so the counts (2, 0, 1) are the
pattern (0, 0, 2). An array of patterns is patterns × total.
"""

from collections.abc import Iterator
from math import comb
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from gbsmps.gaussian.detectors import Detector
from gbsmps.gaussian.states import Indices

Patterns: TypeAlias = NDArray[np.uint16]


class SameCounts(NamedTuple):
    """Patterns that have the same counts in their lit modes, and differ only in which modes those are."""

    members: Indices  #: their places in the array of patterns
    lit: Indices  #: members × lit modes
    counts: tuple[int, ...]  #: in each lit mode


def sector_size(modes: int, total: int, detector: Detector) -> int:
    """The number of patterns: C(N + M - 1, N) for photons, and C(M, N) for threshold detectors.

    In general it is a sum by inclusion and exclusion over the modes that hold more than a detector can count.
    """
    step = _most_per_mode(total, detector) + 1
    return sum(
        (-1) ** overfull * comb(modes, overfull) * comb(total - overfull * step + modes - 1, modes - 1)
        for overfull in range(min(modes, total // step) + 1)
    )


def all_patterns(modes: int, total: int, detector: Detector) -> Patterns:
    """Every pattern of a sector, in lexicographic order."""
    most = _most_per_mode(total, detector)
    patterns = np.empty((1, 0), np.uint16)
    for place in range(total):
        # Each pattern goes on with its last mode or a later one, and with a later one if its last mode is full.
        first = np.zeros(len(patterns), np.int64)
        if place:
            first += patterns[:, -1]
        if place >= most:
            first += patterns[:, -most] == patterns[:, -1]
        modes_for_the_rest = (total - 1 - place) // most
        choices = np.maximum(modes - modes_for_the_rest - first, 0)
        starts = choices.cumsum() - choices
        following = np.arange(choices.sum()) + np.repeat(first - starts, choices)
        patterns = np.column_stack([np.repeat(patterns, choices, axis=0), following.astype(np.uint16)])
    return patterns


def to_patterns(counts: NDArray[np.integer], total: int) -> Patterns:
    """The patterns of shots × modes `counts`, whose rows all add up to `total`."""
    shots, modes = np.nonzero(counts)
    listed = np.repeat(modes, counts[shots, modes].astype(np.int64))
    return listed.astype(np.uint16).reshape(len(counts), total)


def repeats(patterns: Patterns) -> Indices:
    """For each entry, how many times its mode has occurred so far. A row's product is Π nᵢ!."""
    runs = np.ones(patterns.shape, np.int64)
    for place in range(1, patterns.shape[1]):
        runs[:, place] += runs[:, place - 1] * (patterns[:, place] == patterns[:, place - 1])
    return runs


def by_shape(patterns: Patterns) -> Iterator[SameCounts]:
    """The patterns in groups of the same counts, each of which can be computed as one array."""
    total = patterns.shape[1]
    if total == 0:
        yield SameCounts(np.arange(len(patterns)), patterns.astype(np.int64), ())
        return
    runs = repeats(patterns)
    keys = _keys(runs.astype(np.uint16))
    order = np.argsort(keys, kind="stable")
    boundaries = np.flatnonzero(keys[order][1:] != keys[order][:-1]) + 1
    for members in np.split(order, boundaries):
        starts = np.flatnonzero(runs[members[0]] == 1)  # where a new mode begins
        counts = tuple(np.diff([*starts, total]).tolist())
        yield SameCounts(members, patterns[members][:, starts].astype(np.int64), counts)


def distinct(patterns: Patterns) -> tuple[Patterns, Indices]:
    """The different patterns, in lexicographic order, and how often each occurs."""
    _, firsts, counts = np.unique(_keys(patterns), return_index=True, return_counts=True)
    return patterns[firsts], counts


def positions(patterns: Patterns, among: Patterns) -> Indices:
    """The place of each pattern in `among`, which is in lexicographic order and holds them all."""
    return np.searchsorted(_keys(among), _keys(patterns))


def _keys(patterns: Patterns) -> NDArray[np.bytes_]:
    """Each pattern as one string of big-endian bytes, which sorts as the pattern does."""
    return np.ascontiguousarray(patterns, ">u2").view(f"S{2 * patterns.shape[1]}").ravel()


def _most_per_mode(total: int, detector: Detector) -> int:
    return min(detector.most, max(total, 1))
