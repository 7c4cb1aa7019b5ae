"""The kernels that apply a factored site to a tile of shots: five stages, all in place in one vector.

A stage is of one of two kinds. `Blocks` applies parts of one small matrix to lists of the vector's entries, and does
most of the work. `Rows` is a sparse matrix. A `Program` is the five stages of one site.

At large χ the time goes to whatever leaves the cache. So the outputs grow where the work is done, the numbers of the
pair maps are shared, and an index takes two bytes wherever that is enough.
"""

from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from gbsmps.gaussian.states import Complex, Indices, Real
from gbsmps.runtime.jit import inline, kernel
from gbsmps.runtime.simd import from_parts, like, load, prefetch, read_four, read_two, store
from gbsmps.runtime.tiles import Tiles, add_term, empty_sum, summed
from gbsmps.runtime.vectors import ComplexVector, Vector

#: The most rows of a block. Their sums stay in registers, and each input is loaded once for all of them.
HEIGHT = 4

#: The columns of `Blocks.steps`.
RUN, ROW, ROWS, START, STOP = range(5)

_STEPS_AHEAD = 5  # steps from fetching a block's inputs to using them
_ROWS_AHEAD = 8  # rows from fetching a target to writing it
_COMMON = 8  # a value with more uses than this is kept where it stays in the cache

_Integers: TypeAlias = NDArray[np.integer]
_Reals: TypeAlias = NDArray[np.floating]
_Sums: TypeAlias = tuple[Vector, Vector, Vector]


class Blocks(NamedTuple):
    """Small dense products, in place.

    A step (run, row, rows, start, stop) sets tile[places[run + i]] = Σ_j matrix[i, j]·tile[places[run + j]]. It does
    so for up to HEIGHT rows i from `row`, and the columns j from `start` to `stop`.
    """

    steps: _Integers
    places: _Integers
    values: _Reals  #: a, b, a + b and a spare place for each entry a + ib, by column and row

    @classmethod
    def of(cls, steps: Indices, places: Indices, matrix: Complex) -> "Blocks":
        a, b = matrix.real.T, matrix.imag.T
        values = np.stack([a, b, a + b, np.zeros_like(a)], axis=-1)
        return cls(steps, np.pad(places, (0, len(matrix))), values)  # fetching ahead may read past a run's end


@kernel
def multiply_blocks(tile: Tiles, blocks: Blocks) -> None:
    steps = blocks.steps
    for step in range(len(steps)):
        # A constant height gives each case a loop of its own, without branches.
        if steps[step, ROWS] == 4:
            _multiply(tile, blocks, step, 4)
        elif steps[step, ROWS] == 3:
            _multiply(tile, blocks, step, 3)
        elif steps[step, ROWS] == 2:
            _multiply(tile, blocks, step, 2)
        else:
            _multiply(tile, blocks, step, 1)


@inline
def _multiply(tile: Tiles, blocks: Blocks, step: int, height: int) -> None:
    """Do one step. Its indices are unsigned, which spares Numba's test for a negative one."""
    steps, places, values = blocks
    run, row = steps[step, RUN], steps[step, ROW]
    soon = steps[min(step + _STEPS_AHEAD, len(steps) - 1), RUN]
    first = second = third = fourth = like(tile, 0), like(tile, 0), like(tile, 0)
    for column in range(np.uint64(steps[step, START]), np.uint64(steps[step, STOP])):
        z = load(tile, places[run + column])
        prefetch(tile, places[soon + column])
        entry = np.int64(column) * values.shape[1] + row
        first = _add(first, values, entry, z)
        if height > 1:
            second = _add(second, values, entry + 1, z)
        if height > 2:
            third = _add(third, values, entry + 2, z)
        if height > 3:
            fourth = _add(fourth, values, entry + 3, z)
    targets = places[run + row :]
    store(tile, targets[0], _total(first))
    if height > 1:
        store(tile, targets[1], _total(second))
    if height > 2:
        store(tile, targets[2], _total(third))
    if height > 3:
        store(tile, targets[3], _total(fourth))


@inline
def _add(sums: _Sums, values: _Reals, entry: int, z: ComplexVector) -> _Sums:
    """Add an entry a + ib of the matrix, times z = x + iy, to a row's sums.

    That takes three multiply-adds, not four: with P = Σ a·x, Q = Σ b·y and R = Σ (a + b)(x + y), the complex sum is
    P - Q + i(R - P - Q), which `_total` forms.
    """
    (p, q, r), x, y = sums, z.real, z.imag
    a, b, both, _ = read_four(values, entry)
    return p + x * a, q + y * b, r + (x + y) * both


@inline
def _total(sums: _Sums) -> ComplexVector:
    p, q, r = sums
    return from_parts(p - q, r - p - q)


class Rows(NamedTuple):
    """A sparse matrix.

    Row k sets target[targets[k]] = scales[k]·Σ values[v]·source[s], over the next lengths[k] entries (s, v).
    """

    targets: NDArray[np.integer]
    scales: NDArray[np.floating]
    lengths: NDArray[np.integer]
    entries: NDArray[np.integer]
    values: NDArray[np.floating]  #: the two parts of each, which many entries share


def sparse_rows(
    targets: Indices, scales: Real, lengths: Indices, sources: Indices, picks: Indices, values: Complex
) -> Rows:
    """The `Rows` in which entry e takes source[sources[e]] times values[picks[e]].

    Only the values in use are kept. The common ones come first and stay in the cache; the rest are read in order.
    """
    uses, last_use = np.bincount(picks, minlength=len(values)), np.zeros(len(values), np.int64)
    np.maximum.at(last_use, picks, np.arange(len(picks)))
    used = np.flatnonzero(uses)
    used = used[np.argsort(np.where(uses > _COMMON, -1, last_use)[used], kind="stable")]
    places = np.empty(len(values), np.int64)
    places[used] = np.arange(len(used))
    entries, parts = np.column_stack([sources, places[picks]]), np.column_stack([values.real, values.imag])
    return Rows(targets, scales, lengths, entries, parts[used])


def copies(targets: Indices, scales: Real, sources: Indices) -> Rows:
    """Each target gets its source times its scale. Those beyond the last source get zero."""
    lengths = (np.arange(len(targets)) < len(sources)).astype(np.int64)
    return sparse_rows(targets, scales, lengths, sources, np.zeros_like(sources), np.ones(1, np.complex128))


@kernel
def multiply_rows(target: Tiles, matrix: Rows, source: Tiles) -> None:
    """Apply a sparse matrix to `source`, which may be `target` itself. The sums are in the target's precision."""
    targets, scales, lengths, entries, values = matrix
    stop = np.uint64(0)
    for row in range(len(targets)):
        start, stop = stop, stop + lengths[row]
        prefetch(target, targets[min(row + _ROWS_AHEAD, len(targets) - 1)])
        terms = empty_sum(target)
        for entry in range(start, stop):
            place, value = read_two(entries, entry)
            terms = add_term(terms, complex(*read_two(values, value)), like(target, load(source, place)))
        store(target, targets[row], scales[row] * summed(terms))


class Program(NamedTuple):
    """The stages of a factored site, in the order in which they run. factored.py defines B_ii, B_oo, L and U."""

    enter: Rows  #: from the bond's amplitudes to derivatives, which are amplitudes times √n!
    annihilate: Rows  #: exp(½ ∂ᵀB_ii ∂)
    upper: Blocks  #: the substitution by U
    lower: Blocks  #: the substitution by L
    create: Rows  #: exp(½ wᵀB_oo w), and back to amplitudes

    def packed(self, real: type[np.floating]) -> "Program":
        """The same stages in the types that they run in."""
        largest = max(array.max(initial=0) for stage in self for array in stage if array.dtype.kind in "iu")
        # Each pair of types is compiled apart, so the rare double precision always takes the long indices.
        index = np.uint16 if largest < 2**16 and real is np.float32 else np.uint32
        types: dict[str, Any] = {"i": index, "u": index, "f": real}
        with np.errstate(over="ignore"):  # a site that overflows fails its check
            stages: list[Any] = [
                type(stage)(*(array.astype(types[array.dtype.kind], order="C") for array in stage)) for stage in self
            ]
        return Program(*stages)

    @property
    def rows(self) -> int:
        """Of the tile that it works in."""
        return 1 + int(max(self.enter.targets.max(), self.create.targets.max()))

    @property
    def precision(self) -> np.dtype:
        return self.enter.scales.dtype


@kernel
def run_factored(program: Program, vector: Tiles, work: Tiles) -> None:
    """Set work[(n, b)] = Σ_a vector[a]·G[a, (n, b)] for one tile of shots. The rest of `work` is scratch."""
    multiply_rows(work, program.enter, vector)
    multiply_rows(work, program.annihilate, work)
    multiply_blocks(work, program.upper)
    multiply_blocks(work, program.lower)
    multiply_rows(work, program.create, work)
