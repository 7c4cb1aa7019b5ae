"""Complex arithmetic on SIMD vectors.

A *tile* is a real array (rows, 2, LANES) of real and imaginary parts. Fock amplitudes and an MPS's bond vectors have
one shot in each lane, and never mix lanes. The cavity equations lay one shot's occupied modes along them.
"""

import threading
from math import prod
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import DTypeLike, NDArray

from gbsmps.runtime.jit import inline
from gbsmps.runtime.simd import LANES, Vector, fetch, flat, lane_sum, lane_sums, like, read, reciprocal, where, write

#: Added to a squared denominator. It keeps a quotient's fourth power within single precision.
TINY = 1e-14

Tiles: TypeAlias = NDArray[np.floating]
ComplexVector: TypeAlias = tuple[Vector, Vector]  #: LANES complex numbers
Sum: TypeAlias = tuple[ComplexVector, ComplexVector]  #: of products c·z, as Σ Re(c)·z and Σ Im(c)·z

_SCRATCH = threading.local()


def zeros(shape: tuple[int, ...], dtype: DTypeLike = np.float32) -> Tiles:
    """An array of `shape` vectors that starts on a cache line."""
    size = prod(shape) * LANES * np.dtype(dtype).itemsize
    raw = np.zeros(size + 64, np.uint8)
    start = -raw.ctypes.data % 64
    return raw[start : start + size].view(dtype).reshape(*shape, LANES)


def scratch(purpose: str, shape: tuple[int, ...], dtype: DTypeLike = np.float32) -> Tiles:
    """Like `zeros`, but the thread's own and not cleared. Reuse keeps it in the cache, and spares page faults."""
    size, key = prod(shape), f"{purpose} {np.dtype(dtype).char}"
    if key not in _SCRATCH.__dict__ or len(_SCRATCH.__dict__[key]) < size:
        _SCRATCH.__dict__[key] = zeros((size,), dtype)
    return _SCRATCH.__dict__[key][:size].reshape(*shape, LANES)


def to_tiles(vectors: NDArray[np.number], dtype: DTypeLike = np.float32) -> Tiles:
    """Lay out complex vectors (shots × rows) as tiles, padded with zeros."""
    shots, rows = vectors.shape
    padded = np.pad(vectors, [(0, -shots % LANES), (0, 0)]).reshape(-1, LANES, rows).transpose(0, 2, 1)
    tiles = zeros((len(padded), rows, 2), dtype)
    tiles[:, :, 0], tiles[:, :, 1] = padded.real, padded.imag
    return tiles


def from_tiles(tiles: Tiles) -> NDArray[np.complexfloating]:
    """The inverse of `to_tiles`, padding included."""
    return (tiles[:, :, 0] + 1j * tiles[:, :, 1]).transpose(0, 2, 1).reshape(-1, tiles.shape[1])


@inline
def load(tile: Tiles, row: int) -> ComplexVector:
    return read(tile, 2 * row), read(tile, 2 * row + 1)


@inline
def store(tile: Tiles, row: int, z: ComplexVector) -> None:
    write(tile, 2 * row, z[0])
    write(tile, 2 * row + 1, z[1])


@inline
def entry(tile: Tiles, index: int) -> complex:
    """One complex number of a tile, counting along the lanes."""
    reals, place = flat(tile), index + (index & -LANES)
    return complex(np.float64(reals[place]), np.float64(reals[place + LANES]))


@inline
def set_entry(tile: Tiles, index: int, z: complex) -> None:
    reals, place = flat(tile), index + (index & -LANES)
    reals[place], reals[place + LANES] = z.real, z.imag


@inline
def spread_entry(tile: Tiles, index: int) -> ComplexVector:
    """That number in every lane."""
    reals, place = flat(tile), index + (index & -LANES)
    return like(tile, reals[place]), like(tile, reals[place + LANES])


@inline
def prefetch(tile: Tiles, row: int) -> None:
    """Start to bring a row into the cache. One outside the tile does no harm."""
    fetch(tile, 2 * row)
    fetch(tile, 2 * row + 1)


@inline
def nothing(tile: Tiles) -> ComplexVector:
    """Complex zero, in the precision of `tile`."""
    return like(tile, 0), like(tile, 0)


@inline
def scaled(z: ComplexVector, factor: Any) -> ComplexVector:
    return z[0] * factor, z[1] * factor


@inline
def spread(tile: Tiles, z: complex) -> ComplexVector:
    """`z` in every lane, in the precision of `tile`."""
    return like(tile, z.real), like(tile, z.imag)


@inline
def pair_sum(z: ComplexVector) -> complex:
    return complex(np.float64(lane_sum(z[0])), np.float64(lane_sum(z[1])))


@inline
def plus(z: ComplexVector, w: ComplexVector) -> ComplexVector:
    return z[0] + w[0], z[1] + w[1]


@inline
def minus(z: ComplexVector, w: ComplexVector) -> ComplexVector:
    return z[0] - w[0], z[1] - w[1]


@inline
def times(z: ComplexVector, w: ComplexVector) -> ComplexVector:
    return z[0] * w[0] - z[1] * w[1], z[0] * w[1] + z[1] * w[0]


@inline
def abs2(z: ComplexVector) -> Vector:
    """|z|²."""
    return z[0] * z[0] + z[1] * z[1]


@inline
def over(z: ComplexVector, w: ComplexVector) -> ComplexVector:
    """z/w, and zero where w is."""
    return scaled(_times_conjugate(z, w), 1 / (w[0] * w[0] + (w[1] * w[1] + TINY)))


@inline
def roughly_over(z: ComplexVector, w: ComplexVector) -> ComplexVector:
    """The same to four digits, and faster."""
    return scaled(_times_conjugate(z, w), reciprocal(w[0] * w[0] + (w[1] * w[1] + TINY)))


@inline
def _times_conjugate(z: ComplexVector, w: ComplexVector) -> ComplexVector:
    return z[0] * w[0] + z[1] * w[1], z[1] * w[0] - z[0] * w[1]


@inline
def either(mask: Vector, z: ComplexVector, w: ComplexVector) -> ComplexVector:
    """z in the lanes where `mask` is not zero, and w elsewhere."""
    return where(mask, z[0], w[0]), where(mask, z[1], w[1])


@inline
def row_sums(tile: Tiles, first: int) -> ComplexVector:
    """Lane k holds the sum of the lanes of row first + k."""
    return lane_sums(tile, 2 * first, 2), lane_sums(tile, 2 * first + 1, 2)


@inline
def add_product(total: ComplexVector, real: Any, imaginary: Any, z: ComplexVector) -> ComplexVector:
    """total + (real + i·imaginary)·z, in four fused multiply-adds."""
    return total[0] + z[0] * real - z[1] * imaginary, total[1] + z[1] * real + z[0] * imaginary


@inline
def empty_sum(tile: Tiles) -> Sum:
    return nothing(tile), nothing(tile)


@inline
def add_term(terms: Sum, c: complex, z: ComplexVector) -> Sum:
    """terms + c·z. Unlike in `add_product`, none of the four multiply-adds waits for another."""
    ((ax, ay), (bx, by)), (x, y) = terms, z
    return (ax + x * c.real, ay + y * c.real), (bx + x * c.imag, by + y * c.imag)


@inline
def summed(terms: Sum) -> ComplexVector:
    (ax, ay), (bx, by) = terms
    return ax - by, ay + bx
