"""A triangular substitution, in place, on a polynomial whose monomials form a closed Fock set.

It is a list of steps. Each joins a state r + e_j with r + e_0, …, r + e_j through row j of the matrix. Closure makes
the children of every r a leading run, so all steps share one table of children, and the list has one step for each
photon however many modes there are. Run backwards with `gather` for `scatter`, a list is the transposed map.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gbsmps.gaussian.states import Complex
from gbsmps.jit import kernel
from gbsmps.lanes import Tiles, add_product, load, nothing, split_add, split_total, split_zero, store
from gbsmps.tensors.fock import FockSet, repeated

Table = NDArray[np.uint32]


class Substitution(NamedTuple):
    steps: Table  #: a row each: the state, where its stretch starts in `children` and in `values`, and its length
    children: Table
    values: NDArray[np.number]  #: the matrix, flat


def substitution(states: FockSet, matrix: Complex, skip: int = 0) -> Substitution:
    """For `scatter`, on coefficients: x_j → Σ_{skip ≤ i ≤ j} matrix[j, i]·x_i for every j ≥ 1.

    Variables are taken in ascending order, each by Horner's rule: a term of degree k takes part in passes 0 to k - 1,
    which run in descending order, each by ascending degree. Photon number is conserved, so each sector is finished
    while it is in the cache.
    """
    count = np.bincount(states.parent, minlength=len(states))
    first_child = (np.cumsum(count) - count)[states.parent]
    children = np.empty(len(first_child), np.uint32)
    children[first_child + states.mode] = states.state

    degrees = np.where(states.mode > 0, states.count, 0)
    edges, passes = repeated(degrees)
    state, mode = states.state[edges], states.mode[edges]
    order = np.lexsort([key.astype(np.int16) for key in (degrees[edges], -passes, mode, states.photons[state])])
    steps = np.stack([state, first_child[edges] + skip, mode * len(matrix) + skip, mode + 1 - skip], axis=1)
    return Substitution(steps.astype(np.uint32)[order], children, matrix.ravel())


def transposed(forward: Substitution, filled: NDArray[np.bool_]) -> tuple[Substitution, NDArray[np.bool_]]:
    """The steps for `gather`, without those that read only zeros if just `filled` are not; and the states they read."""
    steps, touched = forward.steps[::-1].copy(), filled.copy()
    _shorten(steps, forward.children, filled.copy(), touched)
    return forward._replace(steps=steps[steps[:, 3] > 0]), touched


def renumbered(sparse: Substitution, kept: NDArray[np.bool_]) -> Substitution:
    """The same map on a vector that holds only the states `kept`, which include all that it touches."""
    places = (np.cumsum(kept) - 1).astype(np.uint32)
    steps = np.column_stack([places[sparse.steps[:, 0]], sparse.steps[:, 1:]])
    return Substitution(steps, places[sparse.children], sparse.values)


@kernel
def _shorten(steps: Table, children: Table, filled: NDArray[np.bool_], touched: NDArray[np.bool_]) -> None:
    for step in range(len(steps)):
        state, child, length = steps[step, 0], steps[step, 1], np.int64(steps[step, 3])
        while length and not filled[children[child + length - 1]]:
            length -= 1
        steps[step, 3] = length
        for i in range(length):
            filled[state] = touched[state] = touched[children[child + i]] = True


@kernel
def scatter(tile: Tiles, sparse: Substitution) -> None:
    """Each step empties its state into the children: child[i] += values[i]·state."""
    steps, children, values = sparse
    for step in range(len(steps)):
        state, child, entry = steps[step, 0], steps[step, 1], steps[step, 2]
        z = load(tile, state)
        store(tile, state, nothing(tile))
        for i in range(np.uint64(steps[step, 3])):
            target, factor = children[child + i], values[entry + i]
            store(tile, target, add_product(load(tile, target), factor.real, factor.imag, z))


@kernel
def gather(tile: Tiles, sparse: Substitution) -> None:
    """Each step sets state = Σ_i values[i]·child[i]."""
    steps, children, values = sparse
    for step in range(len(steps)):
        state, child, entry = steps[step, 0], steps[step, 1], steps[step, 2]
        sums = split_zero(tile)
        for i in range(np.uint64(steps[step, 3])):
            sums = split_add(sums, values[entry + i], load(tile, children[child + i]))
        store(tile, state, split_total(sums))
