"""Random numbers that are made on the device, by Philox4x64-10 (Salmon, Moraes, Dror and Shaw, 2011).

That is a function of a key and a counter. So a row's numbers follow from the key and the row's own number, whichever
rows are made beside it, and they are the same on every device.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gbsmps.runtime.device import Device, Jobs
from gbsmps.runtime.jit import device_kernel, inline
from gbsmps.runtime.simd import addresses, high_product, lane_by_lane

_MULTIPLIERS = np.uint64(0xD2E7470EE14C6C93), np.uint64(0xCA5A826395121157)
_KEY_STEPS = np.uint64(0x9E3779B97F4A7C15), np.uint64(0xBB67AE8584CAA73B)
_ROUNDS = 10
_WORDS = 4  # of 64 bits, from one counter
_ROWS_PER_JOB = 16


class Key(NamedTuple):
    """It picks one stream."""

    low: np.uint64
    high: np.uint64

    @classmethod
    def drawn(cls, rng: np.random.Generator) -> "Key":
        return cls(*rng.bit_generator.random_raw(2))


def uniforms(device: Device, key: Key, rows: NDArray[np.int64], columns: int) -> NDArray[np.float64]:
    """rows × columns, from 0 up to 1. `rows` has their numbers, and is on the device."""
    values = device.xp.empty((len(rows), columns))
    device.run(_fill_uniforms, math.ceil(len(rows) / _ROWS_PER_JOB), (), key, rows, values)
    return values


def normals(device: Device, key: Key, rows: NDArray[np.int64], columns: int) -> NDArray[np.float32]:
    """Likewise standard normal numbers, by Box and Muller, out to 6.7."""
    radius, angle = polar = device.xp.empty((2, len(rows), (columns + 1) // 2), np.float32)
    device.run(_fill_polar, math.ceil(len(rows) / _ROWS_PER_JOB), (), key, rows, polar)
    radius = np.sqrt(np.float32(-2) * np.log(radius))
    return np.concatenate([radius * np.cos(angle), (radius * np.sin(angle))[:, : columns // 2]], axis=1)


def fresh_uniforms(device: Device, rng: np.random.Generator, rows: int, columns: int) -> NDArray[np.float64]:
    return uniforms(device, Key.drawn(rng), device.xp.arange(rows), columns)


def fresh_normals(device: Device, rng: np.random.Generator, rows: int, columns: int) -> NDArray[np.float32]:
    return normals(device, Key.drawn(rng), device.xp.arange(rows), columns)


@inline
def philox(key: Key, first: int, second: int, third: int) -> tuple[np.uint64, np.uint64, np.uint64, np.uint64]:
    """The four words of a counter."""
    (low, high), a, b, c, d = key, np.uint64(first), np.uint64(second), np.uint64(third), np.uint64(0)
    for _ in range(_ROUNDS):
        a, b, c, d = (
            high_product(_MULTIPLIERS[1], c) ^ b ^ low,
            _MULTIPLIERS[1] * c,
            high_product(_MULTIPLIERS[0], a) ^ d ^ high,
            _MULTIPLIERS[0] * a,
        )
        low, high = low + _KEY_STEPS[0], high + _KEY_STEPS[1]
    return a, b, c, d


@inline
def as_uniform(word: np.uint64) -> float:
    return float(np.int64(word >> np.uint64(11))) * 2.0**-53


@device_kernel(warps=32)
def _fill_uniforms(jobs: Jobs, _: tuple, key: Key, rows: NDArray[np.int64], values: NDArray[np.float64]) -> None:
    columns = values.shape[1]
    for row in range(jobs.start * _ROWS_PER_JOB, min(jobs.stop * _ROWS_PER_JOB, len(rows))):
        own = addresses(values, row)
        for counter in lane_by_lane((columns + _WORDS - 1) // _WORDS):
            column = _WORDS * counter
            for word in philox(key, counter, rows[row], 0):
                if column < columns:
                    own[column] = as_uniform(word)
                column += 1


@device_kernel(warps=32)
def _fill_polar(jobs: Jobs, _: tuple, key: Key, rows: NDArray[np.int64], polar: NDArray[np.float32]) -> None:
    """A word's upper half gives a number above 0 and up to 1, and its lower half an angle."""
    columns = polar.shape[2]
    for row in range(jobs.start * _ROWS_PER_JOB, min(jobs.stop * _ROWS_PER_JOB, len(rows))):
        share, angle = addresses(addresses(polar, 0), row * columns), addresses(addresses(polar, 1), row * columns)
        for counter in lane_by_lane((columns + _WORDS - 1) // _WORDS):
            column = _WORDS * counter
            for word in philox(key, counter, rows[row], 0):
                if column < columns:
                    share[column] = (np.float32(np.uint32(word >> np.uint64(32))) + np.float32(0.5)) * np.float32(
                        2.0**-32
                    )
                    angle[column] = np.float32(np.uint32(word)) * np.float32(2 * math.pi * 2.0**-32)
                column += 1
