"""Exact loop hafnians with repeated modes, by always matching the first photon that is left.

With Z(r) the loop hafnian of the photons r, and i the first mode that has one,

    Z(r) = γᵢ·Z(r - eᵢ) + Σⱼ (rⱼ - δᵢⱼ)·Bᵢⱼ·Z(r - eᵢ - eⱼ).

The later modes can have lost no more photons than the earlier ones, so N photons in distinct modes reach about 1.62^N
patterns and not 2^N. Those are held as a ragged table. A row is a pattern of the *early* modes, and a column one of
the *late* modes. The columns are sorted by the photons that they lack, so a row needs only the first few.
"""

import math
from typing import NamedTuple

import numpy as np

from gbsmps.gaussian.states import Complex, Indices, Real
from gbsmps.runtime.jit import inline, kernel, lean

_BRIGHT = 10  # photons in one mode, from which the recurrence may cancel
_AGREEMENT = 1e-5  # of log |lhaf|² between two orders of the modes


class _Patterns(NamedTuple):
    """Every pattern of some modes up to their photons, counting in the mixed radix whose last digit runs fastest."""

    digits: Indices  #: patterns × modes
    strides: Indices  #: how far back the pattern with one photon fewer in each mode lies
    lacking: Indices  #: the photons that each pattern lacks


@kernel
def exact_log_square(pairs: Complex, loops: Complex, counts: Indices, most: int) -> float:
    """log |lhaf|² for `counts` photons in modes that are all occupied.

    NaN if the table would have more than `most` entries, or if rounding has spoiled the value.
    """
    modes, value = len(counts), 0.0
    if not modes:
        return value
    rising = _ranks(counts)
    photons, gamma = np.empty(modes, np.int64), np.empty(modes, np.complex128)
    b = np.empty((modes, modes), np.complex128)
    # A second pass, with the modes in the opposite order, rounds differently.
    for second_pass in range(2):
        for i in range(modes):
            row = modes - 1 - rising[i] if second_pass else rising[i]
            photons[row], gamma[row] = counts[i], loops[i]
            for j in range(modes):
                b[row, modes - 1 - rising[j] if second_pass else rising[j]] = pairs[i, j]
        before, value = value, _in_order(b, gamma, photons, most)
        if second_pass and not (value == before or abs(value - before) < _AGREEMENT):
            return math.nan
        if modes == 1 or photons[modes - 1] < _BRIGHT:
            break
    return value


@inline
def _in_order(b: Complex, gamma: Complex, photons: Indices, most: int) -> float:
    """One pass, which rescales `b` and `gamma` in place."""
    modes, early, rows, columns = len(photons), np.int64(0), 1.0, 1.0
    for mode in range(modes):
        columns *= photons[mode] + 1
    if columns > math.pow(most, 1.5):
        return math.nan
    while rows * (photons[early] + 1) * (photons[early] + 1) <= columns and early < modes - 1:
        rows, columns, early = rows * (photons[early] + 1), columns / (photons[early] + 1), early + 1
    if columns > most:
        return math.nan
    head, tail = _patterns(photons[:early]), _patterns(photons[early:])
    starts = _row_starts(head, photons, _running_counts(tail.lacking))
    last_row, entries = starts[len(starts) - 2], starts[len(starts) - 1]
    if entries > most:
        return math.nan
    log_scale = _rescale(b, gamma, photons, np.empty(modes, np.float64))
    table, place = np.empty(entries, np.complex128), _ranks(tail.lacking)
    fewer, ways = np.empty((modes - early, len(place)), np.int64), np.empty((modes - early, len(place)), np.float64)
    _fill_steps(tail, place, fewer, ways)
    _fill_late_row(table, b, gamma, tail, place)
    _fill_early_rows(table, b, gamma, head, starts, fewer, ways)
    size = math.hypot(table[last_row].real, table[last_row].imag)
    return 2 * (math.log(size) + log_scale) if math.isfinite(size) else math.nan


@inline
def _running_counts(values: Indices) -> Indices:
    """How many of these small whole numbers are at most 0, 1, … up to the largest."""
    largest = 0
    for index in range(len(values)):
        largest = values[index] if values[index] > largest else largest
    totals = np.empty(largest + 1, np.int64)
    for value in range(largest + 1):
        totals[value] = 0
    for index in range(len(values)):
        totals[values[index]] += 1
    for value in range(largest):
        totals[value + 1] += totals[value]
    return totals


@inline
def _ranks(values: Indices) -> Indices:
    """The place of each small whole number in a stable sort. NumPy's argsort takes Numba five seconds to compile."""
    ranks, ends = np.empty(len(values), np.int64), _running_counts(values)
    for index in range(len(values) - 1, -1, -1):
        ends[values[index]] -= 1
        ranks[index] = ends[values[index]]
    return ranks


@inline
def _patterns(photons: Indices) -> _Patterns:
    modes, size, total = len(photons), 1, 0
    strides = np.empty(modes, np.int64)
    for mode in range(modes - 1, -1, -1):
        strides[mode], size, total = size, size * (photons[mode] + 1), total + photons[mode]
    digits, lacking = np.empty((size, modes), np.int64), np.empty(size, np.int64)
    for index in range(size):
        carry, left = True, total
        for mode in range(modes - 1, -1, -1):
            digit = digits[index - 1, mode] + carry if index else 0
            carry = digit > photons[mode]
            digits[index, mode] = 0 if carry else digit
            left -= digits[index, mode]
        lacking[index] = left
    return _Patterns(digits, strides, lacking)


@inline
def _row_starts(head: _Patterns, photons: Indices, columns_lacking: Indices) -> Indices:
    """Where each row begins. `columns_lacking[k]` columns lack at most k photons."""
    rows, most_lacking = len(head.digits), len(columns_lacking) - 1
    starts = np.empty(rows + 1, np.int64)
    starts[0], starts[1] = 0, columns_lacking[most_lacking]
    for row in range(1, rows):
        spare, sign = 0, 1
        for mode in range(len(head.strides)):
            spare += sign * (photons[mode] - head.digits[row, mode])
            sign = -1 if head.digits[row, mode] else sign
        starts[row + 1] = starts[row]
        if spare >= 0:
            starts[row + 1] += columns_lacking[spare if spare < most_lacking else most_lacking]
    return starts


@lean
def _rescale(b: Complex, gamma: Complex, photons: Indices, scales: Real) -> float:
    """Divide each mode by about what one of its photons contributes, and return the log of all that was taken out."""
    modes, log_scale = len(photons), 0.0
    for i in range(modes):
        paired = 0.0
        for j in range(modes):
            link = photons[j] * math.hypot(b[i, j].real, b[i, j].imag)
            paired += link * link
        single = math.hypot(gamma[i].real, gamma[i].imag)
        scales[i] = math.sqrt(single * single + math.sqrt(paired) / math.e) or 1.0
    for i in range(modes):
        gamma[i] *= 1 / scales[i]
        log_scale += photons[i] * math.log(scales[i])
        for j in range(modes):
            b[i, j] *= 1 / (scales[i] * scales[j])
    return log_scale


@lean
def _fill_steps(tail: _Patterns, place: Indices, fewer: Indices, ways: Real) -> None:
    """late modes × columns: the column with one photon fewer in that mode, and how many there are to choose from."""
    for index in range(len(place)):
        for mode in range(len(tail.strides)):
            count = tail.digits[index, mode]
            fewer[mode, place[index]] = place[index - tail.strides[mode]] if count else 0
            ways[mode, place[index]] = count


@lean
def _fill_late_row(table: Complex, b: Complex, gamma: Complex, tail: _Patterns, place: Indices) -> None:
    """The first row, in which the early modes are empty."""
    digits, strides = tail.digits, tail.strides
    table[place[0]], i, early = 1, len(strides) - 1, len(gamma) - len(strides)
    for index in range(1, len(digits)):
        if i and index == strides[i - 1]:
            i -= 1
        rest = index - strides[i]
        value = gamma[early + i] * table[place[rest]]
        for j in range(i, len(strides)):
            if digits[rest, j]:
                value += digits[rest, j] * b[early + i, early + j] * table[place[rest - strides[j]]]
        table[place[index]] = value


@lean
def _fill_early_rows(
    table: Complex, b: Complex, gamma: Complex, head: _Patterns, starts: Indices, fewer: Indices, ways: Real
) -> None:
    """Each row from the rows with one and two photons fewer. Unsigned indices spare the test for negative ones."""
    digits, strides = head.digits, head.strides
    early, i = len(strides), len(strides) - 1
    for index in range(1, len(digits)):
        if i and index == strides[i - 1]:
            i -= 1
        rest = index - strides[i]
        row, source = np.uint64(starts[index]), np.uint64(starts[rest])
        columns = np.uint64(starts[index + 1] - starts[index])
        if not columns:
            continue
        weight = gamma[i]
        for column in range(columns):
            table[row + column] = weight * table[source + column]
        for late in range(len(fewer)):
            weight = b[i, early + late]
            for column in range(columns):
                z, times = weight * table[source + np.uint64(fewer[late, column])], ways[late, column]
                table[row + column] += complex(z.real * times, z.imag * times)
        for j in range(i, early):
            if digits[rest, j]:
                weight, source = digits[rest, j] * b[i, j], np.uint64(starts[rest - strides[j]])
                for column in range(columns):
                    table[row + column] += weight * table[source + column]
