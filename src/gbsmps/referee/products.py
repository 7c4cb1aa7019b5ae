"""Sums over shots of products of counts: nearly all the work of scoring.

Shots are turned into *tiles* that stay in cache, with a row for each mode and a last row of ones. Counts are
float32. Clicks are packed 64 to a word, where a product is AND and a sum counts bits. The same kernels serve
both.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from gbsmps.gaussian.states import Indices, Real
from gbsmps.runtime.jit import kernel

Tile = NDArray[Any]

_instruction: Callable[..., Callable[..., Any]] = intrinsic  # callers leave out the first parameter

BITS_PER_TILE = 8192
_COUNTS_PER_TILE = 1024


def shots_per_tile(origin: Indices | None) -> int:
    return BITS_PER_TILE if origin is None else _COUNTS_PER_TILE


def tiles(shots: NDArray[np.integer], origin: Indices | None) -> Iterator[Tile]:
    """Tiles of the counts minus `origin`, or of bits if that is None. Zeros fill up the last."""
    width, kind = shots_per_tile(origin), np.bool_ if origin is None else np.float32
    for start in range(0, len(shots), width):
        block: Tile = shots[start : start + width].astype(kind)
        if origin is not None:
            block -= origin.astype(kind)
        tile = _aligned_zeros(block.shape[1] + 1, width, kind)
        tile[:-1, : len(block)], tile[-1, : len(block)] = block.T, 1
        yield np.packbits(tile, axis=1).view(np.uint64) if origin is None else tile


def padded(subsets: Indices, modes: int) -> Indices:
    """`subsets` with at least three columns, the new ones pointing at the row of ones."""
    return np.pad(subsets, [(0, 0), (0, max(0, 3 - subsets.shape[1]))], constant_values=modes)


def _aligned_zeros(rows: int, width: int, kind: Any) -> Tile:
    """Rows that start on cache lines, so that no vector load straddles two."""
    size = rows * width * np.dtype(kind).itemsize
    memory = np.zeros(size + 64, np.uint8)
    return memory[-memory.ctypes.data % 64 :][:size].view(kind).reshape(rows, width)


@_instruction
def _times(_context: Any, a: Any, b: Any) -> Any:
    def generate(_target: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return builder.fmul(*values, flags=["contract"]) if a == types.float32 else builder.and_(*values)

    return a(a, b), generate


@_instruction
def _plus(_context: Any, total: Any, term: Any) -> Any:
    """Add in any order, which lets the compiler use vectors."""

    def generate(_target: Any, builder: Any, _signature: Any, values: Any) -> Any:
        if total == types.float32:
            return builder.fadd(*values, flags=["reassoc", "contract", "nsz"])
        return builder.add(values[0], builder.ctpop(values[1]))

    return total(total, term), generate


@kernel
def add_products(tile: Tile, triples: Indices, sums: Real) -> None:
    """Add Σ x_a·x_b·x_c to `sums`, for each row (a, b, c) of `triples`."""
    for row in range(len(triples)):
        a, b, c = triples[row, 0], triples[row, 1], triples[row, 2]
        total = tile.dtype.type(0)
        for shot in range(tile.shape[1]):
            total = _plus(total, _times(_times(tile[a, shot], tile[b, shot]), tile[c, shot]))
        sums[row] += total


@kernel
def add_product_tables(tile: Tile, subsets: Indices, sums: Real) -> None:
    """Add the sums of all 2^order products within each subset to `sums`, subsets × masks.

    Each product w of the members past the third is formed once, and then meets the first three in registers.
    """
    width, others = tile.shape[1], 2 ** (subsets.shape[1] - 3)
    weights = np.empty((others, width), tile.dtype)
    weights[0] = tile[-1]
    for row in range(len(subsets)):
        for place in range(subsets.shape[1] - 3):
            factor = tile[subsets[row, 3 + place]]
            for mask in range(1 << place):
                old, new = weights[mask], weights[mask + (1 << place)]
                for shot in range(width):
                    new[shot] = _times(old[shot], factor[shot])
        a, b, c = tile[subsets[row, 0]], tile[subsets[row, 1]], tile[subsets[row, 2]]
        for mask in range(others):
            s0 = s1 = s2 = s3 = s4 = s5 = s6 = s7 = tile.dtype.type(0)
            for shot in range(width):
                w = weights[mask, shot]
                wa, wb = _times(w, a[shot]), _times(w, b[shot])
                wab = _times(wa, b[shot])
                s0, s4 = _plus(s0, w), _plus(s4, _times(w, c[shot]))
                s1, s5 = _plus(s1, wa), _plus(s5, _times(wa, c[shot]))
                s2, s6 = _plus(s2, wb), _plus(s6, _times(wb, c[shot]))
                s3, s7 = _plus(s3, wab), _plus(s7, _times(wab, c[shot]))
            for low, total in enumerate((s0, s1, s2, s3, s4, s5, s6, s7)):
                sums[row, 8 * mask + low] += total


@kernel
def add_shot_products(tile: Tile, subsets: Indices, weights: Tile, scores: Tile, squares: Tile, sums: Real) -> None:
    """With v the product of a shot's entries in a subset, add weight·v and v² to the shot's, and v to the subset's."""
    width = tile.shape[1]
    products = np.empty(width, np.float32)
    for row in range(len(subsets)):
        first, weight, total = tile[subsets[row, 0]], weights[row], np.float32(0)
        for shot in range(width):
            products[shot] = first[shot]
        for place in range(1, subsets.shape[1]):
            factor = tile[subsets[row, place]]
            for shot in range(width):
                products[shot] *= factor[shot]
        for shot in range(width):
            scores[shot] += weight * products[shot]
            squares[shot] += products[shot] * products[shot]
            total = _plus(total, products[shot])
        sums[row] += total
