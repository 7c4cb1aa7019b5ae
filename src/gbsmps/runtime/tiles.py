"""Tiles of complex vectors, and the arithmetic that has no operator.

A *tile* is a real array (rows, 2, LANES) of real and imaginary parts. Fock amplitudes and an MPS's bond vectors have
one shot in each lane, and never mix lanes. The cavity equations lay one shot's occupied modes along them.
"""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from gbsmps.runtime.jit import inline
from gbsmps.runtime.simd import (
    IN_A_WARP,
    LANES,
    flat,
    from_parts,
    lane_numbers,
    lane_sum,
    like,
    reciprocal,
    row_sums,
    store,
    sync_lanes,
    where,
)
from gbsmps.runtime.vectors import ComplexVector

#: Added to a squared denominator. It keeps a quotient's fourth power within single precision.
TINY = 1e-14

Tiles: TypeAlias = NDArray[np.floating]
Sum: TypeAlias = tuple[ComplexVector, ComplexVector]  #: of products c·z, as Σ Re(c)·z and Σ Im(c)·z


def in_lanes(rows: NDArray[Any], lanes: int) -> NDArray[Any]:
    """shots × … as tiles × … × lanes, padded with zeros."""
    padded = np.pad(rows, [(0, -len(rows) % lanes)] + [(0, 0)] * (rows.ndim - 1)) if len(rows) % lanes else rows
    return np.moveaxis(padded.reshape(len(padded) // lanes, lanes, *rows.shape[1:]), 1, -1).copy()


def by_shot(tiles: NDArray[Any]) -> NDArray[Any]:
    """The inverse of `in_lanes`, padding included."""
    return np.moveaxis(tiles, -1, 1).copy().reshape(len(tiles) * tiles.shape[-1], *tiles.shape[1:-1])


def to_tiles(vectors: NDArray[np.number], lanes: int = LANES) -> Tiles:
    """Complex vectors, shots × rows, as tiles of single precision."""
    return in_lanes(vectors.astype(np.complex64, order="C").view(np.float32).reshape(*vectors.shape, 2), lanes)


def from_tiles(tiles: Tiles) -> NDArray[np.complexfloating]:
    """The inverse of `to_tiles`, padding included."""
    return by_shot(tiles).view(np.result_type(tiles.dtype, np.complex64))[..., 0]


@inline
def entry(tile: Tiles, index: int) -> complex:
    """One complex number of a tile, counting along the lanes."""
    reals, place = flat(tile), index + (index & -LANES)
    return complex(reals[place], reals[place + LANES])


@inline
def set_entry(tile: Tiles, index: int, z: complex) -> None:
    reals, place = flat(tile), index + (index & -LANES)
    reals[place], reals[place + LANES] = z.real, z.imag


@inline
def assign(array: NDArray[Any], index: int, value: Any) -> None:
    """array[index] = value, where the value follows from the old one. Every lane reads that before any changes it."""
    sync_lanes()
    array[index] = value


@inline
def with_lane(vector: Any, lane: int, value: Any) -> Any:
    """The vector with one lane replaced."""
    return where(lane_numbers(vector) - lane, vector, value)


@inline
def note_sum(sums: ComplexVector, scratch: Tiles, lane: int, terms: ComplexVector) -> ComplexVector:
    """`sums`, with the sum of all lanes of `terms` noted for one lane. `scratch` has LANES rows.

    Registers add many rows at once far quicker than one by one, so there the sum waits for `noted_sums`.
    """
    if IN_A_WARP:
        return with_lane(sums, lane, lane_sum(terms))
    store(scratch, lane, terms)
    return sums


@inline
def noted_sums(sums: ComplexVector, scratch: Tiles) -> ComplexVector:
    """A lane for which no sum was noted may hold anything."""
    if IN_A_WARP:
        return sums
    return row_sums(scratch)


@inline
def conjugate(z: ComplexVector) -> ComplexVector:
    return from_parts(z.real, 0 - z.imag)


@inline
def abs2(z: Any) -> Any:
    """|z|², of a vector or a number."""
    return z.real * z.real + z.imag * z.imag


@inline
def over(z: ComplexVector, w: ComplexVector) -> ComplexVector:
    """z/w, and zero where w is."""
    return _times_conjugate(z, w) * (1 / (w.real * w.real + (w.imag * w.imag + TINY)))


@inline
def roughly_over(z: ComplexVector, w: ComplexVector) -> ComplexVector:
    """The same to four digits, and faster."""
    return _times_conjugate(z, w) * reciprocal(w.real * w.real + (w.imag * w.imag + TINY))


@inline
def _times_conjugate(z: ComplexVector, w: ComplexVector) -> ComplexVector:
    return from_parts(z.real * w.real + z.imag * w.imag, z.imag * w.real - z.real * w.imag)


@inline
def add_product(total: ComplexVector, c: Any, z: ComplexVector) -> ComplexVector:
    """total + c·z in four fused multiply-adds, where the operators take six instructions."""
    return from_parts(total.real + z.real * c.real - z.imag * c.imag, total.imag + z.imag * c.real + z.real * c.imag)


@inline
def empty_sum(tile: Tiles) -> Sum:
    return like(tile, 0j), like(tile, 0j)


@inline
def add_term(terms: Sum, c: complex, z: ComplexVector) -> Sum:
    """terms + c·z. Unlike in `add_product`, none of the four multiply-adds waits for another."""
    return terms[0] + z * c.real, terms[1] + z * c.imag


@inline
def summed(terms: Sum) -> ComplexVector:
    by_real, by_imaginary = terms
    return from_parts(by_real.real - by_imaginary.imag, by_real.imag + by_imaginary.real)
