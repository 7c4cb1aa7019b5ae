"""Sets of Fock states that are closed under removing a photon, and the links between their members."""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gbsmps.gaussian.states import Indices, Real
from gbsmps.runtime.jit import kernel
from gbsmps.samplers.mps.cuts.chain import Occupations


class Children(NamedTuple):
    """State r with one more photon in mode j < widths[r] is table[runs[r] + j]."""

    runs: Indices
    widths: Indices
    table: Indices


@dataclass(frozen=True)
class FockSet:
    """States, and an edge for each occupied mode of each: it leads to the state with one photon fewer there."""

    photons: Indices  #: the total of each state
    first_edge: Indices  #: state s has the edges first_edge[s] to first_edge[s + 1]
    state: Indices  #: the state that each edge leaves
    mode: Indices  #: the mode of each edge
    count: Indices  #: the photons that its state has in that mode
    parent: Indices  #: the state that it leads to
    _sorted_keys: Indices  # the states' hashes, to look them up by
    _by_key: Indices  # the state that has each of those

    @classmethod
    def of(cls, occupations: Occupations) -> "FockSet":
        """Link the states given. With each of them, they must hold all that have one photon fewer."""
        size, modes = occupations.shape
        state, mode = np.divmod(np.flatnonzero(occupations != 0), max(modes, 1))
        count = occupations[state, mode].astype(np.int64)
        first_edge = np.searchsorted(state, np.arange(size + 1))
        keys = _keys(occupations, _mode_keys(modes))
        by_key = np.argsort(keys)
        parent = by_key[np.searchsorted(keys[by_key], keys[state] - _mode_keys(modes)[mode])]
        photons = np.bincount(state, count, size).astype(np.int64)
        return cls(photons, first_edge, state, mode, count, parent, keys[by_key], by_key)

    def __len__(self) -> int:
        return len(self.photons)

    def find(self, occupations: Occupations) -> Indices:
        """The index of each of the states given, or -1."""
        keys = _keys(occupations, _mode_keys(occupations.shape[1]))
        places = np.searchsorted(self._sorted_keys, keys).clip(max=len(self) - 1)
        return np.where(self._sorted_keys[places] == keys, self._by_key[places], -1)

    @cached_property
    def children(self) -> Children:
        """The edges in reverse. It needs a `closure`, where the modes that can take a photon are the leading ones."""
        widths = np.bincount(self.parent, minlength=len(self))
        runs, table = np.cumsum(widths) - widths, np.empty_like(self.state)
        table[runs[self.parent] + self.mode] = self.state
        return Children(runs, widths, table)

    @cached_property
    def factorials(self) -> Real:
        """n! = Π n_j! for each state."""
        logs = np.cumsum(np.log(np.arange(1, self.count.max(initial=0) + 1)))
        return np.exp(np.bincount(self.state, logs[self.count - 1], len(self)))


def repeated(counts: Indices) -> tuple[Indices, Indices]:
    """The pairs (i, k) with k < counts[i], in order."""
    items = np.repeat(np.arange(len(counts)), counts)
    return items, np.arange(len(items)) - (np.cumsum(counts) - counts)[items]


def with_site(right: Occupations, widths: Indices) -> Occupations:
    """A site's outputs (n, b), with the site as mode 0: for each n, the first widths[n] states b of the right bond."""
    outputs = np.empty((widths.sum(), 1 + right.shape[1]), np.int16)
    outputs[:, 0] = np.repeat(np.arange(len(widths)), widths)
    outputs[:, 1:] = np.concatenate([right[:width] for width in widths])
    return outputs


def closure(occupations: Occupations) -> Occupations:
    """The states given and all that they become as photons vanish or move to earlier modes.

    States of equal photon number are adjacent, and similar ones are near each other, for the sake of the cache.
    """
    mode_keys = _mode_keys(occupations.shape[1])
    states = _close(occupations, _keys(occupations, mode_keys), mode_keys)
    as_bytes = states.view(f"V{states[0].nbytes}").ravel()  # which sort like words in a dictionary
    states = states[np.argsort(as_bytes)[::-1]]
    return states[np.argsort(states.sum(axis=1), kind="stable")]


@cache
def _mode_keys(modes: int) -> Indices:
    """A random key for a photon in each mode. A state's key is the sum of its photons' keys.

    Among a million states, the chance that two share a key is 3e-8.
    """
    return np.random.PCG64(0).random_raw(modes).view(np.int64)


@kernel
def _keys(occupations: Occupations, mode_keys: Indices) -> Indices:
    keys = np.empty(len(occupations), np.int64)
    for state in range(len(keys)):
        key = 0
        for mode in range(len(mode_keys)):
            key += occupations[state, mode] * mode_keys[mode]
        keys[state] = key
    return keys


@kernel
def _close(occupations: Occupations, given: Indices, mode_keys: Indices) -> NDArray[np.int16]:
    """Breadth-first search, where a step moves a photon to the previous mode, or out of the first."""
    states, keys, known = occupations, list(given), set(given)
    modes, at = len(mode_keys), 0
    while at < len(keys):
        for mode in range(modes):
            if states[at, mode] == 0:
                continue
            key = keys[at] - mode_keys[mode] + (mode_keys[mode - 1] if mode else 0)
            if key in known:
                continue
            new = len(keys)
            if new == len(states):
                states = np.concatenate((states, states))
            for other in range(modes):
                states[new, other] = states[at, other] - (other == mode) + (other == mode - 1)
            keys.append(key)
            known.add(key)
        at += 1
    return states[: len(keys)]
