"""A site as two matrices, one for each parity of the photon number."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gbsmps.gaussian.states import Indices
from gbsmps.runtime.errors import InputError
from gbsmps.runtime.jit import inline, kernel
from gbsmps.runtime.simd import load, store
from gbsmps.runtime.tiles import Tiles, add_term, empty_sum, from_tiles, summed, to_tiles
from gbsmps.samplers.mps.cuts.chain import Recipe
from gbsmps.samplers.mps.tensors.fock import FockSet, with_site
from gbsmps.samplers.mps.tensors.kept_outputs import DROPPED_SHARE, Columns, choose_columns
from gbsmps.samplers.mps.tensors.recurrence import fock_elements

#: Outputs × inputs of one parity.
Block = NDArray[np.complex64]

_NORM_TOLERANCE = 1e-4  # by which rounding may lift a row's squared norm above 1
_TILES_PER_PRODUCT = 16


class Halves(NamedTuple):
    """A dense site as the kernels take it: for each parity, (its matrix, its inputs, its outputs)."""

    even: tuple[Block, Indices, Indices]
    odd: tuple[Block, Indices, Indices]

    @property
    def rows(self) -> int:
        """Of a tile's product."""
        return sum(len(outputs) for _, _, outputs in self)

    @property
    def precision(self) -> np.dtype:
        return np.dtype(np.float32)


@dataclass(frozen=True)
class DenseSite:
    """The right-canonical tensor G[a, (n, b)], which is zero unless a and (n, b) have the same parity."""

    engine: ClassVar[str] = "dense"

    widths: Indices  #: for each photon number n, how many right states b are kept
    input_parity: NDArray[np.int8]  #: of the photons in each left state
    output_parity: NDArray[np.int8]  #: of the photons in each kept (n, b)
    even: Block
    odd: Block

    @cached_property
    def program(self) -> Halves:
        even, odd = (
            (matrix, np.flatnonzero(self.input_parity == parity), np.flatnonzero(self.output_parity == parity))
            for parity, matrix in enumerate([self.even, self.odd])
        )
        return Halves(even, odd)

    @property
    def nbytes(self) -> int:
        return self.even.nbytes + self.odd.nbytes


def all_states(recipe: Recipe) -> tuple[FockSet, FockSet]:
    """A site's inputs, and all of its outputs before the light ones are dropped."""
    inputs = FockSet.of(recipe.left.occupations())
    outputs = FockSet.of(with_site(recipe.right.occupations(), np.full(recipe.cutoff, recipe.right.size)))
    return inputs, outputs


def build_dense(recipe: Recipe, share: float = DROPPED_SHARE) -> tuple[DenseSite, Columns]:
    """Compute all of a site's elements in double precision, and keep those of the heavier outputs in single."""
    inputs, outputs = all_states(recipe)
    elements = fock_elements(recipe.amplitude, recipe.generator, inputs, outputs, 1 + recipe.right.modes_used())
    squares = np.abs(elements) ** 2
    require_contraction(float(squares.sum(axis=1).max()))
    schmidt = recipe.left.weights()
    columns = choose_columns(recipe, schmidt @ squares, schmidt.sum(), share)
    del squares
    return split_by_parity(recipe, columns.widths, lambda rows, kept: elements[np.ix_(rows, kept)]), columns


def require_contraction(largest_row: float) -> None:
    """A row is part of a unit vector, so a squared norm above 1 means that rounding has taken over."""
    if not largest_row <= 1 + _NORM_TOLERANCE:
        raise InputError(
            f"The state is too strongly squeezed for this chi: a tensor's row has squared norm {largest_row:.6g}. "
            "Lower chi or cutoff."
        )


def parities(recipe: Recipe, widths: Indices) -> tuple[NDArray[np.int8], NDArray[np.int8]]:
    """The parity of the photon number in each input, and in each kept output."""
    inputs, right = (bond.occupations().sum(axis=1) for bond in (recipe.left, recipe.right))
    outputs = np.concatenate([n + right[:width] for n, width in enumerate(widths)])
    return (inputs % 2).astype(np.int8), (outputs % 2).astype(np.int8)


def split_by_parity(
    recipe: Recipe, widths: Indices, submatrix: Callable[[Indices, Indices], NDArray[np.number]]
) -> DenseSite:
    """The site that keeps `widths` of all its outputs, given a way to take rows and columns of its elements."""
    kept = np.concatenate([n * widths[0] + np.arange(width) for n, width in enumerate(widths)])
    rows, columns = parities(recipe, widths)
    even, odd = (
        np.ascontiguousarray(submatrix(np.flatnonzero(rows == parity), kept[columns == parity]).T, np.complex64)
        for parity in (0, 1)
    )
    return DenseSite(widths, rows, columns, even, odd)


def matrix_products(program: Halves, vectors: Tiles, products: Tiles) -> None:
    """As `run_dense` on every tile, by the device's own library. That is far quicker for a large site on a GPU.

    Each product has the same shape, so that its rounding does not depend on the batch.
    """
    left, lanes = sum(len(inputs) for _, inputs, _ in program), vectors.shape[-1]
    for start in range(0, len(vectors), _TILES_PER_PRODUCT):
        tiles = vectors[start : start + _TILES_PER_PRODUCT, :left]
        shots = from_tiles(np.pad(tiles, [(0, _TILES_PER_PRODUCT - len(tiles)), (0, 0), (0, 0), (0, 0)]))
        for matrix, inputs, outputs in program:
            products[start : start + len(tiles), outputs] = to_tiles(shots[:, inputs] @ matrix.T, lanes)[: len(tiles)]


@kernel
def run_dense(program: Halves, vector: Tiles, work: Tiles) -> None:
    """Set work[(n, b)] = Σ_a vector[a]·G[a, (n, b)] for one tile of shots."""
    for matrix, inputs, outputs in program:
        _multiply(matrix, inputs, outputs, vector, work)


@inline
def _multiply(matrix: Block, inputs: Indices, outputs: Indices, source: Tiles, target: Tiles) -> None:
    """Three outputs at a time, which share each input's load. Their sums fit in AVX2's sixteen registers."""
    last = len(outputs) - 1
    for i in range(0, len(outputs), 3):
        j, k = min(i + 1, last), min(i + 2, last)
        row_i, row_j, row_k = matrix[i], matrix[j], matrix[k]
        sum_i = sum_j = sum_k = empty_sum(source)
        for a in range(np.uint64(len(inputs))):
            z = load(source, inputs[a])
            sum_i = add_term(sum_i, row_i[a], z)
            sum_j = add_term(sum_j, row_j[a], z)
            sum_k = add_term(sum_k, row_k[a], z)
        store(target, outputs[i], summed(sum_i))
        store(target, outputs[j], summed(sum_j))
        store(target, outputs[k], summed(sum_k))
