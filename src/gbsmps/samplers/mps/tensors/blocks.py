"""Blocks of one small matrix, applied in place to lists of a tile's rows. Most of a factored site's work is here.

A block's sums stay in registers, and each input is loaded once for all of them. A complex product takes three
multiply-adds, not four: with P = Σ a·x, Q = Σ b·y and R = Σ (a + b)(x + y), Σ (a + ib)(x + iy) = P - Q + i(R - P - Q).
"""

from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from gbsmps.gaussian.states import Complex, Indices
from gbsmps.runtime.jit import inline, kernel
from gbsmps.runtime.simd import Pair, Tiles, Vector, like, load, prefetch, store

HEIGHT = 4

_AHEAD = 5  # steps from fetching a block's inputs to using them

_Integers: TypeAlias = NDArray[np.integer]
_Reals: TypeAlias = NDArray[np.floating]
_Sums: TypeAlias = tuple[Vector, Vector, Vector]


class Blocks(NamedTuple):
    """A step (run, row, height, start, stop) sets tile[places[run + i]] = Σ_j matrix[i, j]·tile[places[run + j]].

    It does so for up to HEIGHT rows i from `row`, and the columns j from `start` to `stop`.
    """

    steps: _Integers
    places: _Integers
    values: _Reals  #: a, b and a + b for each entry a + ib, by column and row

    @classmethod
    def of(cls, steps: Indices, places: Indices, matrix: Complex) -> "Blocks":
        values = np.stack([matrix.real.T, matrix.imag.T, (matrix.real + matrix.imag).T], axis=-1)
        return cls(steps, np.pad(places, (0, len(matrix))), values)  # fetching ahead may read past a run's end


@kernel
def multiply_blocks(tile: Tiles, blocks: Blocks) -> None:
    steps = blocks.steps
    for step in range(len(steps)):
        # A constant height gives each case a loop of its own, without branches.
        if steps[step, 2] == 4:
            _multiply(tile, blocks, step, 4)
        elif steps[step, 2] == 3:
            _multiply(tile, blocks, step, 3)
        elif steps[step, 2] == 2:
            _multiply(tile, blocks, step, 2)
        else:
            _multiply(tile, blocks, step, 1)


@inline
def _multiply(tile: Tiles, blocks: Blocks, step: int, height: int) -> None:
    steps, places, values = blocks
    run, row = steps[step, 0], steps[step, 1]
    soon = steps[min(step + _AHEAD, len(steps) - 1), 0]
    first = second = third = fourth = like(tile, 0), like(tile, 0), like(tile, 0)
    for column in range(np.uint64(steps[step, 3]), np.uint64(steps[step, 4])):
        z = load(tile, places[run + column])
        prefetch(tile, places[soon + column])
        first = _add(first, values, column, row, z)
        if height > 1:
            second = _add(second, values, column, row + np.uint8(1), z)
        if height > 2:
            third = _add(third, values, column, row + np.uint8(2), z)
        if height > 3:
            fourth = _add(fourth, values, column, row + np.uint8(3), z)
    targets = places[run + row :]
    store(tile, targets[0], _total(first))
    if height > 1:
        store(tile, targets[1], _total(second))
    if height > 2:
        store(tile, targets[2], _total(third))
    if height > 3:
        store(tile, targets[3], _total(fourth))


@inline
def _add(sums: _Sums, values: _Reals, column: int, row: int, z: Pair) -> _Sums:
    (p, q, r), (x, y) = sums, z
    return p + x * values[column, row, 0], q + y * values[column, row, 1], r + (x + y) * values[column, row, 2]


@inline
def _total(sums: _Sums) -> Pair:
    p, q, r = sums
    return p - q, r - p - q
