"""Sparse in-place maps on a polynomial whose monomials form a closed Fock set.

A map is a list of steps. Each joins one state with the first few children r + e_0, r + e_1, … of another state r,
through a stretch of one row of a matrix. Closure makes every state's children a leading run, so all steps share one
table of children, and the list has a few steps for each state however many modes there are. Run backwards with
`gather` and `scatter` exchanged, a list is the transposed map.
"""

from dataclasses import dataclass
from math import factorial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gbsmps.gaussian.states import Indices, Real
from gbsmps.jit import kernel
from gbsmps.lanes import Tiles, add_product, load, nothing, scaled, store
from gbsmps.tensors.fock import FockSet

#: One step a row: the state, where its stretch starts in the children and in the flat matrix, and its length.
Steps = NDArray[np.uint32]
Table = NDArray[np.uint32]


class Map(NamedTuple):
    steps: Steps
    children: Table
    matrix: NDArray[np.number]


class Move(NamedTuple):
    """From one set of states and scaling to the next."""

    rows: NDArray[np.int32]
    factors: NDArray[np.floating]


@dataclass(frozen=True)
class Children:
    """table[first[r] + j] is the state r + e_j, for j < count[r]."""

    table: Table
    first: Indices
    count: Indices

    @classmethod
    def of(cls, states: FockSet) -> "Children":
        count = np.bincount(states.parent, minlength=len(states))
        first = np.cumsum(count) - count
        table = np.empty(len(states.parent), np.uint32)
        table[first[states.parent] + states.mode] = states.state
        return cls(table, first, count)


def substitution_steps(states: FockSet, children: Children, modes: int, skip: int = 0) -> Steps:
    """For `scatter` with `replace`, on coefficients: x_j → Σ_{skip ≤ i ≤ j} T[j, i]·x_i for every j ≥ 1.

    Variables are taken in ascending order, each by Horner's rule. Photon number is conserved, so each sector is
    finished while it is in the cache.
    """
    edges, passes = _horner(np.where(states.mode > 0, states.count, 0))
    state, mode = states.state[edges], states.mode[edges]
    steps = state, children.first[states.parent[edges]] + skip, mode * modes + skip, mode + 1 - skip
    return _sorted(steps, by=(states.photons[state], mode, -passes, states.count[edges]))


def pair_steps(states: FockSet, children: Children, modes: int) -> Steps:
    """For `gather`, on derivatives at zero divided by `pair_factorials`: exp(Σ_{i ≤ j} T[j, i]·∂_i·∂_j).

    With that scaling the exponential is a Taylor shift in the number of pairs, and Horner's rule applies again.
    """
    pairs = (states.photons[states.state] + 1) // 2
    edges, passes = _horner(np.where(children.count[states.state] > 0, pairs, 0))
    middle, mode = states.state[edges], states.mode[edges]
    steps = (
        states.parent[edges],
        children.first[middle],
        mode * modes,
        np.minimum(mode + 1, children.count[middle]),
    )
    return _sorted(steps, by=(states.photons[middle] % 2, -passes, pairs[edges]))


def pair_factorials(states: FockSet) -> Real:
    """⌊photons / 2⌋! for each state."""
    return np.array([float(factorial(k // 2)) for k in range(states.photons.max() + 1)])[states.photons]


def _horner(degrees: Indices) -> tuple[Indices, Indices]:
    """A term of degree k takes part in passes 0 to k - 1. They run in descending order, each by ascending degree."""
    terms = np.repeat(np.arange(len(degrees)), degrees)
    return terms, np.arange(len(terms)) - (np.cumsum(degrees) - degrees)[terms]


def _sorted(columns: tuple[Indices, ...], by: tuple[Indices, ...]) -> Steps:
    order = np.lexsort([key.astype(np.int16) for key in reversed(by)])
    return np.stack(columns, axis=1, dtype=np.uint32, casting="unsafe")[order]


def without_zeros(steps: Steps, children: Children, filled: NDArray[np.bool_]) -> Steps:
    """Shorten or omit the steps of a `gather` that would only read zeros, given the states `filled` at its start."""
    steps = steps.copy()
    _shorten(steps, children.table, filled.copy())
    return steps[steps[:, 3] > 0]


@kernel
def _shorten(steps: Steps, children: Table, filled: NDArray[np.bool_]) -> None:
    for step in range(len(steps)):
        length = np.int64(steps[step, 3])
        while length and not filled[children[steps[step, 1] + length - 1]]:
            length -= 1
        steps[step, 3] = length
        filled[steps[step, 0]] |= length > 0


@kernel
def gather(tile: Tiles, sparse: Map, replace: bool) -> None:
    """state += Σ_i matrix[i]·child[i] for each step, or = with `replace`."""
    steps, children, matrix = sparse
    for step in range(len(steps)):
        state, child, entry = steps[step, 0], steps[step, 1], steps[step, 2]
        # Four sums, so that no multiply-add waits for the one before.
        real, imaginary = nothing(tile) if replace else load(tile, state)
        real_part, imaginary_part = nothing(tile)
        for i in range(np.uint64(steps[step, 3])):
            x, y = load(tile, children[child + i])
            factor = matrix[entry + i]
            real, imaginary = real + x * factor.real, imaginary + y * factor.real
            real_part, imaginary_part = real_part + y * factor.imag, imaginary_part + x * factor.imag
        store(tile, state, (real - real_part, imaginary + imaginary_part))


@kernel
def scatter(tile: Tiles, sparse: Map, replace: bool) -> None:
    """child[i] += matrix[i]·state for each step, having emptied the state with `replace`."""
    steps, children, matrix = sparse
    for step in range(len(steps)):
        state, child, entry = steps[step, 0], steps[step, 1], steps[step, 2]
        z = load(tile, state)
        if replace:
            store(tile, state, nothing(tile))
        for i in range(np.uint64(steps[step, 3])):
            target, factor = children[child + i], matrix[entry + i]
            store(tile, target, add_product(load(tile, target), factor.real, factor.imag, z))


@kernel
def take(target: Tiles, source: Tiles, move: Move) -> None:
    """target[k] = factors[k]·source[rows[k]], or zero where rows[k] is negative."""
    rows, factors = move
    for k in range(len(rows)):
        if rows[k] < 0:
            store(target, k, nothing(target))
        else:
            store(target, k, scaled(load(source, rows[k]), factors[k]))
