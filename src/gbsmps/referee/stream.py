"""Shots from any source, checked against the detectors; and each shot's totals and hash."""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from gbsmps.gaussian.detectors import Detector
from gbsmps.gaussian.states import Indices
from gbsmps.runtime.errors import InputError
from gbsmps.runtime.jit import inline, kernel

#: Counts, shots × modes.
Shots = NDArray[np.integer]


class ShotSource(Protocol):
    """A sampler's shots, which can be read any number of times."""

    def read(self) -> AbstractContextManager[Iterable[Shots]]:
        """All the shots in order, a chunk at a time. An InputError within the block gets the source's name."""


def is_ordered(source: ShotSource) -> bool:
    """Whether the shots come in the order in which they were taken. A histogram says that its own do not."""
    return getattr(source, "ordered", True)


def detected(chunks: Iterable[Shots], modes: int, detector: Detector) -> Iterator[Shots]:
    """`chunks` as `detector` counts them. Threshold and saturating detectors take photon numbers too."""
    empty, converted = True, False
    for chunk in chunks:
        if chunk.shape[1] != modes:
            raise InputError(f"the shots have {chunk.shape[1]} modes, but the circuit has {modes}.")
        if not len(chunk):
            continue
        if (least := chunk.min()) < 0:
            raise InputError(f"it holds the count {least}, but counts cannot be negative.")
        if (largest := chunk.max()) > detector.most:
            if not detector.reads_photons:
                raise InputError(
                    f"it holds the count {largest}, but these detectors count to {detector.most:,} at most."
                )
            if not converted:
                reading = "clicks, as the detectors are threshold ones" if detector.binary else "saturated"
                warnings.warn(f"counts above {detector.most} are read as {reading}.", stacklevel=2)
            chunk, converted = np.minimum(chunk, detector.most), True
        empty = False
        yield chunk
    if empty:
        raise InputError("it holds no shots.")


@kernel
def half_totals(shots: Shots) -> Indices:
    """2 × shots: the totals in the first half of the modes and in the rest."""
    sums, cut = np.empty((2, len(shots)), np.int64), shots.shape[1] // 2
    for shot in range(len(shots)):
        sums[0, shot], sums[1, shot] = _total(shots[shot, :cut]), _total(shots[shot, cut:])
    return sums


@inline
def _total(counts: Shots) -> int:
    total = 0
    for mode in range(len(counts)):
        total += counts[mode]
    return total


def fingerprints(shots: Shots) -> NDArray[np.uint64]:
    """A hash of each shot, which takes its bytes eight at a time where they divide so."""
    rows = np.ascontiguousarray(shots)
    return _hashes(rows if rows[:1].nbytes % 8 else rows.view(np.uint64))


@kernel
def _hashes(words: NDArray[np.integer]) -> NDArray[np.uint64]:
    """Each word is mixed with a key for its place, and a row's hash is the mixed sum of those."""
    keys, hashes = np.empty(words.shape[1], np.uint64), np.empty(len(words), np.uint64)
    for place in range(len(keys)):
        keys[place] = _mixed(np.uint64(place))
    for shot in range(len(words)):
        total = np.uint64(0)
        for place in range(len(keys)):
            total += _mixed(keys[place] ^ np.uint64(words[shot, place]))
        hashes[shot] = _mixed(total)
    return hashes


@inline
def _mixed(word: np.uint64) -> np.uint64:
    """The output function of SplitMix64."""
    word += np.uint64(0x9E3779B97F4A7C15)
    word = (word ^ word >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ word >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return word ^ word >> np.uint64(31)
