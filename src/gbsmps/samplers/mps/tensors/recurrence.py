"""Fock elements of a Gaussian unitary, by recurrence instead of hafnians.

For the generating function c·exp(½ yᵀBy), G[k] = Σ_j B_ij·√(k - e_i)_j·G[k - e_i - e_j] / √k_i for any occupied
mode i. One choice of i is cheapest, but it is unstable past a few dozen photons. The average over all photons is not.
"""

from typing import NamedTuple

import numpy as np

from gbsmps.gaussian.states import Complex, Indices, Real
from gbsmps.runtime.jit import inline, kernel
from gbsmps.samplers.mps.tensors.fock import FockSet

#: An element with more photons than this, in its input and output together, is averaged over all of them.
AVERAGE_ABOVE = 12


class _Edges(NamedTuple):
    """The edges of a `FockSet`, as the kernels take them."""

    first: Indices  #: state s has the edges first[s] to first[s + 1]
    mode: Indices  #: the edge's variable in B
    root: Real  #: the square root of the photons in that mode
    parent: Indices  #: the state with one photon fewer there


def fock_elements(
    amplitude: float, generator: Complex, inputs: FockSet, outputs: FockSet, output_modes: int
) -> Complex:
    """G[input, output]. The output modes come first in B, and in both sets a state comes after its parents.

    Eqs. C20, C21 of the paper.
    """
    elements = np.zeros((len(inputs), len(outputs)), np.complex128)
    elements[0, 0] = amplitude
    rows = _Edges(inputs.first_edge, inputs.mode + output_modes, np.sqrt(inputs.count), inputs.parent)
    columns = _Edges(outputs.first_edge, outputs.mode.copy(), np.sqrt(outputs.count), outputs.parent)
    _fill(elements, np.ascontiguousarray(generator), inputs.photons, outputs.photons, rows, columns)
    return elements


@inline
def _step(
    elements: Complex, generator: Complex, i: int, row: int, column: int, rows: _Edges, columns: _Edges
) -> complex:
    """Σ_j B_ij·√k_j·G[k - e_j] at k = (row, column)."""
    total = 0j
    first, mode, root, parent = rows
    for edge in range(first[row], first[row + 1]):
        total += generator[i, mode[edge]] * root[edge] * elements[parent[edge], column]
    first, mode, root, parent = columns
    for edge in range(first[column], first[column + 1]):
        total += generator[i, mode[edge]] * root[edge] * elements[row, parent[edge]]
    return total


@kernel
def _fill(
    elements: Complex,
    generator: Complex,
    row_photons: Indices,
    column_photons: Indices,
    rows: _Edges,
    columns: _Edges,
) -> None:
    """Set each element from earlier ones. A step on mode i gives k_i·G[k], and `used` sums the steps' k_i."""
    row_first, row_mode, row_root, row_parent = rows
    column_first, column_mode, column_root, column_parent = columns
    for row in range(len(row_photons)):
        for column in range(len(column_photons)):
            photons = row_photons[row] + column_photons[column]
            if photons % 2 or photons == 0:
                continue
            total, used = 0j, 0.0
            for edge in range(row_first[row], row_first[row + 1]):
                total += row_root[edge] * _step(
                    elements, generator, row_mode[edge], row_parent[edge], column, rows, columns
                )
                used += row_root[edge] ** 2
                if photons <= AVERAGE_ABOVE:
                    break
            for edge in range(column_first[column], column_first[column + 1]):
                if used and photons <= AVERAGE_ABOVE:
                    break
                step = _step(elements, generator, column_mode[edge], row, column_parent[edge], rows, columns)
                total += column_root[edge] * step
                used += column_root[edge] ** 2
            elements[row, column] = total * (1 / used)
