"""The middle factors of a site: triangular substitutions, in place, on a polynomial over a closed Fock set.

The polynomial is held as its derivatives at zero, a symmetric tensor with an index for each photon, and the matrix is
applied to one index after another. Pass k takes the k-th photon of each state r + e_i, which is in mode i, and sets

    [r + e_i] = Σ_j matrix[i, j]·[r + e_j].

Closure makes the children r + e_j of every r a leading run of modes. Those whose k-th photon is the added one lie
between two successive photons of r. So a pass is one small dense product for each r, on children that stay in the
first-level cache. An upper triangular matrix takes photons, parents and rows in ascending order, and a lower one in
descending order: then nothing is overwritten while it is still needed.
"""

import numpy as np
from numpy.typing import NDArray

from gbsmps.gaussian.states import Complex, Indices
from gbsmps.runtime.jit import kernel
from gbsmps.samplers.mps.tensors.fock import FockSet, repeated
from gbsmps.samplers.mps.tensors.tile_operations import HEIGHT, START, STOP, Blocks


def upper_substitution(states: FockSet, matrix: Complex, places: Indices) -> Blocks:
    """The steps for an upper triangular matrix. `states` is a closure, and state s is at places[s] in the vector."""
    runs, widths, children = states.children
    parent, row, height = _blocks(states, states.photons.max(), first_row=0)
    steps = np.column_stack([runs[parent], row, height, row, widths[parent]])  # the columns from the diagonal on
    return Blocks.of(steps, places[children], matrix)


def lower_substitution(states: FockSet, matrix: Complex, places: Indices, filled: NDArray[np.bool_]) -> Blocks:
    """The steps for a lower triangular matrix that leaves mode 0 alone.

    They act on the leading states, which have `places`. Those that are not `filled` start as zero.
    """
    runs, _, children = states.children
    parent, row, height = _blocks(states, states.photons[len(places) - 1], first_row=1)
    steps = np.column_stack([runs[parent], row, height, np.ones_like(row), row + height])[::-1].copy()
    _skip_zeros(steps, children, filled.copy())
    not_empty = steps[:, STOP] > steps[:, START]
    return Blocks.of(steps[not_empty], places[children[: states.first_edge[len(places)]]], matrix)


def _blocks(states: FockSet, most_photons: int, first_row: int) -> tuple[Indices, Indices, Indices]:
    """Each block's parent, first row and height, in ascending order."""
    photons, widths = states.photons[states.photons < most_photons], states.children.widths
    # A parent's photons cut its rows into a stretch for each pass.
    parent, turn = repeated(photons + 1)
    cuts = np.repeat(states.mode, states.count)[: photons.sum()]
    low, high = np.zeros_like(parent), widths[parent]
    low[turn > 0], high[turn < photons[parent]] = cuts, cuts + 1
    low, high = np.maximum(low, first_row), np.minimum(high, widths[parent])

    # The passes go in turn within each photon number, and a stretch is cut into blocks of at most HEIGHT rows.
    order = np.lexsort([turn, photons[parent]])
    rows_in_stretch = (high - low)[order].clip(min=0)
    stretch, block = repeated((rows_in_stretch + HEIGHT - 1) // HEIGHT)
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
        step[STOP] = stop
        for child in children[run + row : run + row + height]:
            filled[child] = stop > start
