"""The factors of a site: the annihilation and creation of pairs, and triangular substitutions."""

import numpy as np
from numpy.typing import NDArray

from gbsmps.gaussian.states import Complex, Indices
from gbsmps.runtime.jit import kernel
from gbsmps.samplers.mps.tensors.fock import Children, FockSet, repeated
from gbsmps.samplers.mps.tensors.recurrence import fock_elements
from gbsmps.samplers.mps.tensors.tile_operations import HEIGHT, Blocks, Rows, sums

# The annihilation and the creation of photon pairs, in place.
#
# Let exp(½ xᵀBx) = Σ E[t]·x^t. Multiplying by it takes coefficients to f[s] = Σ E[t]·f[r] over the ways to split
# s = r + t, and exp(½ ∂ᵀB∂) takes derivatives to f[r] = Σ E[t]·f[s] over the same splits. In both functions,
# `states` is a closure, and state s is at places[s] in the vector.


def annihilation(states: FockSet, generator: Complex, places: Indices, inputs: Indices) -> Rows:
    """On derivatives that are zero except at `inputs`. A state is set before those that it takes from."""
    lengths, rests, pairs = _splits(states, inputs, len(states))
    counts = np.bincount(rests)
    changed = np.bincount(rests, pairs > 0) > 0
    entries = np.flatnonzero(changed[rests])
    entries = entries[np.argsort(rests[entries], kind="stable")]
    sources, targets = places[np.repeat(inputs, lengths)[entries]], places[np.flatnonzero(changed)]
    return sums(targets, np.ones(len(targets)), counts[changed], sources, pairs[entries], _series(states, generator))


def creation(states: FockSet, generator: Complex, places: Indices, outputs: Indices, sources: int) -> Rows:
    """From the derivatives of the first `sources` states to the amplitudes of `outputs`.

    Among the outputs a state comes after those that it takes from. So they are set backwards.
    """
    outputs = outputs[::-1]
    lengths, rests, pairs = _splits(states, outputs, sources)
    # A coefficient is a derivative over r!, and an amplitude over √s!. Splits with the same r! and t share a value.
    factorials, kinds = np.unique(states.factorials[:sources].round(), return_inverse=True)
    keys, picks = np.unique(kinds[rests] * len(states) + pairs, return_inverse=True)
    values = _series(states, generator)[keys % len(states)] / factorials[keys // len(states)]
    return sums(places[outputs], np.sqrt(states.factorials[outputs]), lengths, places[rests], picks, values)


def _series(states: FockSet, generator: Complex) -> Complex:
    """E[t]."""
    vacuum = FockSet.of(np.zeros((1, 0), np.int16))
    return fock_elements(1, generator, vacuum, states, len(generator))[0] / np.sqrt(states.factorials)


def _splits(states: FockSet, wholes: Indices, below: int) -> tuple[Indices, Indices, Indices]:
    """The splits r + t of each of `wholes` with t even and r < `below`: how many each has, every r and every t."""
    ways = np.exp(np.bincount(states.state, np.log1p(states.count), len(states)))[wholes].round().astype(np.int64)
    found = np.empty((2, (ways // 2 + 1).sum() + ways.max()), np.int64)
    edges = states.first_edge, states.mode, states.count
    lengths = _list_splits(wholes, edges, states.children, states.photons, below, found[0], found[1])
    return lengths, found[0, : lengths.sum()], found[1, : lengths.sum()]


@kernel
def _list_splits(
    wholes: Indices,
    edges: tuple[Indices, Indices, Indices],
    children: Children,
    photons: Indices,
    below: int,
    rests: Indices,
    pairs: Indices,
) -> Indices:
    """Deal out a state's photons one at a time. Within a mode those of t come last, which finds each split once."""
    first_edge, modes, counts = edges
    runs, _, table = children
    lengths, done = np.empty(len(wholes), np.int64), 0
    for index in range(len(wholes)):
        rests[done] = pairs[done] = 0
        end = done + 1
        for edge in range(first_edge[wholes[index]], first_edge[wholes[index] + 1]):
            mode, before = modes[edge], end - done
            for _photon in range(counts[edge]):
                for split in range(before):
                    rests[end + split] = rests[end + split - before]
                    pairs[end + split] = table[runs[pairs[end + split - before]] + mode]
                for split in range(done, end):
                    rests[split] = table[runs[rests[split]] + mode]
                end += before
        start = done
        for split in range(start, end):
            if photons[pairs[split]] % 2 == 0 and rests[split] < below:
                rests[done], pairs[done] = rests[split], pairs[split]
                done += 1
        lengths[index] = done - start
    return lengths


# A triangular substitution, in place, on a polynomial whose monomials form a closed Fock set.
#
# The polynomial is held as its derivatives at zero, a symmetric tensor with an index for each photon, and the matrix is
# applied to one index after another. Pass k takes the k-th photon of each state r + e_i, which is in mode i, and sets
#
#     [r + e_i] = Σ_j matrix[i, j]·[r + e_j].
#
# Closure makes the children r + e_j of every r a leading run of modes. Those whose k-th photon is the added one lie
# between two successive photons of r. So a pass is one small dense product for each r, on children that stay in the
# first-level cache. An upper triangular matrix takes photons, parents and rows in ascending order, and a lower one in
# descending order: then nothing is overwritten while it is still needed.


def upper_substitution(states: FockSet, matrix: Complex, places: Indices) -> Blocks:
    """`states` is a closure, and state s is at places[s] in the vector."""
    runs, widths, children = states.children
    parent, row, height = _blocks(states, states.photons.max(), first_row=0)
    return Blocks.of(np.column_stack([runs[parent], row, height, row, widths[parent]]), places[children], matrix)


def lower_substitution(states: FockSet, matrix: Complex, places: Indices, filled: NDArray[np.bool_]) -> Blocks:
    """The same for a matrix that leaves mode 0 alone, on the states that have places: zero unless `filled`."""
    runs, _, children = states.children
    parent, row, height = _blocks(states, states.photons[len(places) - 1], first_row=1)
    steps = np.column_stack([runs[parent], row, height, np.ones_like(row), row + height])[::-1].copy()
    _skip_zeros(steps, children, filled.copy())
    return Blocks.of(steps[steps[:, 4] > steps[:, 3]], places[children[: states.first_edge[len(places)]]], matrix)


def _blocks(states: FockSet, most_photons: int, first_row: int) -> tuple[Indices, Indices, Indices]:
    """Each block's parent, first row and height, in ascending order."""
    photons, widths = states.photons[states.photons < most_photons], states.children.widths
    # A parent's photons cut its rows into a stretch for each pass.
    parent, turn = repeated(photons + 1)
    cuts = np.repeat(states.mode, states.count)[: photons.sum()]
    low, high = np.zeros_like(parent), widths[parent]
    low[turn > 0], high[turn < photons[parent]] = cuts, cuts + 1
    low, high = np.maximum(low, first_row), np.minimum(high, widths[parent])

    order = np.lexsort([turn, photons[parent]])
    stretch, block = repeated(((high - low)[order].clip(min=0) + HEIGHT - 1) // HEIGHT)
    stretch = order[stretch]
    row = low[stretch] + HEIGHT * block
    return parent[stretch], row, np.minimum(HEIGHT, high[stretch] - row)


@kernel
def _skip_zeros(steps: Indices, children: Indices, filled: NDArray[np.bool_]) -> None:
    """End each step's columns at the last child that is not zero by then."""
    for step in steps:
        run, row, height, start, stop = step
        while stop > start and not filled[children[run + stop - 1]]:
            stop -= 1
        step[4] = stop
        for child in children[run + row : run + row + height]:
            filled[child] = stop > start
