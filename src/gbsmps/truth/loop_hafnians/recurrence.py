"""Exact loop hafnians with repeated modes, by always matching the first photon that is left.

With Z(r) the loop hafnian of the photons r, and i the first mode that has one,

    Z(r) = γᵢ·Z(r - eᵢ) + Σⱼ (rⱼ - δᵢⱼ)·Bᵢⱼ·Z(r - eᵢ - eⱼ).

The later modes can have lost no more photons than the earlier ones, so N photons in distinct modes reach about 1.62^N
patterns and not 2^N. Those are held as a ragged table. A row is a pattern of the *early* modes, and a column one of
the *late* modes. The columns are sorted by the photons that they lack, so a row needs only the first few.
"""

import math

import numpy as np

from gbsmps.gaussian.states import Complex, Indices, Real
from gbsmps.runtime.jit import inline, kernel

_BRIGHT = 10  # photons in one mode, from which the recurrence may cancel
_AGREEMENT = 1e-5


@kernel
def exact_log_square(pairs: Complex, loops: Complex, counts: Indices, most: int) -> float:
    """log |lhaf|² for `counts` photons in modes that are all occupied.

    NaN if the table would have more than `most` entries, or if rounding has spoiled the value.
    """
    order, value = _rising(counts), 0.0
    for turn in range(2 if len(counts) > 1 and counts.max() >= _BRIGHT else 1):
        # A second pass, in the opposite order, rounds differently.
        before, value = value, _in_order(pairs, loops, counts, order[::-1].copy() if turn else order, most)
        if turn and not (value == before or abs(value - before) < _AGREEMENT):
            return math.nan
    return value


@kernel
def _in_order(pairs: Complex, loops: Complex, counts: Indices, order: Indices, most: int) -> float:
    modes, photons = len(order), counts[order]
    if not modes:
        return 0.0
    early, rows, columns = 0, 1.0, 1.0
    for mode in range(modes):
        columns *= photons[mode] + 1
    if columns > float(most) ** 1.5:
        return math.nan
    while rows * (photons[early] + 1) ** 2 <= columns and early < modes - 1:
        rows, columns, early = rows * (photons[early] + 1), columns / (photons[early] + 1), early + 1
    if columns > most:
        return math.nan
    head, tail = _patterns(photons[:early]), _patterns(photons[early:])
    lacking = photons[early:].sum() - tail.sum(axis=1)
    by_lack = _rising(lacking)
    starts = _row_starts(head, photons, np.cumsum(np.bincount(lacking)))
    if starts[-1] > most:
        return math.nan
    b, gamma, log_scale = _scaled(pairs, loops, photons, order)
    table = np.empty(starts[-1], np.complex128)
    place, strides = _rising(by_lack), _strides(photons[early:])
    _fill_late_row(table, b[early:, early:], gamma[early:], tail, place, strides)
    _fill_early_rows(table, b, gamma, head, starts, _strides(photons[:early]), _steps(tail, by_lack, place, strides))
    size = abs(table[starts[-2]])
    return 2 * (math.log(size) + log_scale) if math.isfinite(size) else math.nan


@kernel
def _rising(values: Indices) -> Indices:
    """A stable argsort of small whole numbers. NumPy's takes Numba five seconds to compile."""
    order, ends = np.empty_like(values), np.cumsum(np.bincount(values))
    for index in range(len(values) - 1, -1, -1):
        ends[values[index]] -= 1
        order[ends[values[index]]] = index
    return order


@inline
def _patterns(photons: Indices) -> Indices:
    """Every pattern up to `photons`, counting in the mixed radix whose last digit runs fastest."""
    patterns = np.zeros((np.prod(photons + 1), len(photons)), np.int64)
    for index in range(1, len(patterns)):
        carry = True
        for mode in range(len(photons) - 1, -1, -1):
            digit = patterns[index - 1, mode] + carry
            carry = digit > photons[mode]
            patterns[index, mode] = 0 if carry else digit
    return patterns


@inline
def _strides(photons: Indices) -> Indices:
    strides = np.ones(len(photons), np.int64)
    for mode in range(len(photons) - 1, 0, -1):
        strides[mode - 1] = strides[mode] * (photons[mode] + 1)
    return strides


@inline
def _row_starts(head: Indices, photons: Indices, columns_lacking: Indices) -> Indices:
    """Where each row begins. `columns_lacking[k]` columns lack at most k photons."""
    starts = np.zeros(len(head) + 1, np.int64)
    starts[1] = columns_lacking[-1]
    for row in range(1, len(head)):
        spare, sign = 0, 1
        for mode in range(head.shape[1]):
            spare += sign * (photons[mode] - head[row, mode])
            sign = -1 if head[row, mode] else sign
        starts[row + 1] = starts[row] + (columns_lacking[min(spare, len(columns_lacking) - 1)] if spare >= 0 else 0)
    return starts


@inline
def _scaled(pairs: Complex, loops: Complex, photons: Indices, order: Indices) -> tuple[Complex, Complex, float]:
    """B and γ in `order`, with each mode divided by about what one of its photons contributes; and the log of that."""
    modes = len(order)
    b, gamma, scale = np.empty((modes, modes), np.complex128), np.empty(modes, np.complex128), np.empty(modes)
    for i in range(modes):
        paired = 0.0
        for j in range(modes):
            b[i, j] = pairs[order[i], order[j]]
            paired += (photons[j] * abs(b[i, j])) ** 2
        scale[i] = math.sqrt(abs(loops[order[i]]) ** 2 + math.sqrt(paired) / math.e) or 1.0
    log_scale = 0.0
    for i in range(modes):
        gamma[i] = loops[order[i]] * (1 / scale[i])
        log_scale += photons[i] * math.log(scale[i])
        for j in range(modes):
            b[i, j] *= 1 / (scale[i] * scale[j])
    return b, gamma, log_scale


@inline
def _steps(tail: Indices, by_lack: Indices, place: Indices, strides: Indices) -> tuple[Indices, Real]:
    """late modes × columns: the column with one photon fewer in that mode, and how many there are to choose from."""
    fewer, ways = np.zeros((len(strides), len(tail)), np.int64), np.zeros((len(strides), len(tail)))
    for column, index in enumerate(by_lack):
        for mode in range(len(strides)):
            if tail[index, mode]:
                fewer[mode, column], ways[mode, column] = place[index - strides[mode]], tail[index, mode]
    return fewer, ways


@inline
def _fill_late_row(table: Complex, b: Complex, gamma: Complex, tail: Indices, place: Indices, strides: Indices) -> None:
    """The first row, in which the early modes are empty."""
    table[place[0]], i = 1, len(strides) - 1
    for index in range(1, len(tail)):
        if i and index == strides[i - 1]:
            i -= 1
        rest = index - strides[i]
        value = gamma[i] * table[place[rest]]
        for j in range(i, len(strides)):
            if tail[rest, j]:
                value += tail[rest, j] * b[i, j] * table[place[rest - strides[j]]]
        table[place[index]] = value


@inline
def _fill_early_rows(
    table: Complex,
    b: Complex,
    gamma: Complex,
    head: Indices,
    starts: Indices,
    strides: Indices,
    steps: tuple[Indices, Real],
) -> None:
    (fewer, ways), early, i = steps, len(strides), len(strides) - 1
    for index in range(1, len(head)):
        if i and index == strides[i - 1]:
            i -= 1
        rest = index - strides[i]
        row, source = table[starts[index] : starts[index + 1]], table[starts[rest] :]
        if not len(row):
            continue
        for column in range(len(row)):
            row[column] = gamma[i] * source[column]
        for j in range(len(fewer)):
            weight, to, times = b[i, early + j], fewer[j], ways[j]
            for column in range(len(row)):
                z = weight * source[np.uint64(to[column])]
                row[column] += complex(z.real * times[column], z.imag * times[column])
        for j in range(i, early):
            if head[rest, j]:
                weight, source = head[rest, j] * b[i, j], table[starts[rest - strides[j]] :]
                for column in range(len(row)):
                    row[column] += weight * source[column]
