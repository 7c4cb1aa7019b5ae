"""The creation of photon pairs as a sparse matrix, and sparse matrices applied to tiles."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gbsmps.gaussian.states import Complex, Indices, Real
from gbsmps.jit import kernel
from gbsmps.lanes import Tiles, like, load, split_add, split_total, split_zero, store
from gbsmps.tensors.fock import FockSet, repeated

if TYPE_CHECKING:
    from scipy.sparse import csr_array


class Rows(NamedTuple):
    """A matrix in compressed rows."""

    starts: NDArray[np.uint32]
    columns: NDArray[np.uint32]
    values: NDArray[np.number]

    @classmethod
    def of(cls, matrix: "csr_array") -> "Rows":
        return cls(matrix.indptr.astype(np.uint32), matrix.indices.astype(np.uint32), matrix.data.astype(complex))

    @property
    def height(self) -> int:
        return len(self.starts) - 1


def selection(places: Indices, factors: Real, width: int) -> "csr_array":
    """The matrix whose row k takes factors[k] times entry places[k], or nothing where that is negative."""
    from scipy.sparse import csr_array

    found = places >= 0
    return csr_array((factors[found], places[found], np.append(0, np.cumsum(found))), shape=(len(places), width))


def pair_creation(states: FockSet, generator: Complex, wanted: Indices) -> "csr_array":
    """The rows `wanted` of exp(½ Σ B_ij·a†_i·a†_j). The series ends, since each term removes a pair from a state."""
    from scipy.sparse import csr_array

    # Two edges in succession remove a pair. Taking the later mode first finds each pair once.
    first, offsets = repeated(np.diff(states.first_edge)[states.parent])
    second = states.first_edge[states.parent[first]] + offsets
    once = states.mode[second] <= states.mode[first]
    first, second = first[once], second[once]
    halved = generator - np.diag(np.diag(generator)) / 2
    values = halved[states.mode[first], states.mode[second]] * np.sqrt(states.count[first] * states.count[second])
    starts = np.searchsorted(states.state[first], np.arange(len(states) + 1))
    one_pair = csr_array((values, states.parent[second], starts), shape=(len(states), len(states)))

    total = term = selection(wanted, np.ones(len(wanted)), len(states))
    for pairs in range(1, states.photons.max() // 2 + 1):
        term = term @ one_pair / pairs
        total = total + term
    return total


@kernel
def multiply(target: Tiles, matrix: Rows, source: Tiles, precision: Tiles) -> None:
    """target = matrix·source, summed in the type of `precision`."""
    starts, columns, values = matrix
    for row in range(len(starts) - 1):
        sums = split_zero(precision)
        for entry in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
            x, y = load(source, columns[entry])
            sums = split_add(sums, values[entry], (like(precision, x), like(precision, y)))
        store(target, row, split_total(sums))
