"""The exact sampler's kernel: mode by mode, a heterodyne outcome is undone and a photon count is drawn in its place.

Each step needs the coefficients f[u] of the Bargmann function of the modes that have photons, for every pattern u up to
their counts n. They fill a table of Π(nᵢ + 1) entries. Its columns are the patterns of the first few of those modes,
and its rows the patterns of the rest, so that nearly all the work is adding one row to another.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gbsmps.gaussian.states import Complex, Indices, Real
from gbsmps.runtime.jit import inline, kernel, lean

_LEAST_COLUMNS = 48
_FIELD_ROUNDS = 8
_LONGEST_WALK = 4096  # the photon counts that are tried in one mode
_NEGLIGIBLE_TAIL = 1e-13  # a walk ends when three more counts add less than this share of the probability


class Ceiling(NamedTuple):
    """The greatest total that is wanted. A shot that passes it is left unfinished, with a total that is too large."""

    most: int
    on_lit_modes: bool  #: whether the total is of clicks, which are at least the modes that have photons


class _Lit(NamedTuple):
    """The modes that have had photons so far, in the first `number` entries."""

    number: int
    modes: Indices
    photons: Indices
    strides: Indices  #: how far back in the table the pattern with one photon fewer lies. One more entry is its size.
    digits: Indices  #: room to count through the patterns, like an odometer
    powers: Complex  #: room for the products over the digits from each one up


@kernel
def count_photons(
    pairs: Complex,
    gammas: Complex,
    heterodyne: Complex,
    quantiles: Real,
    ceiling: Ceiling,
    largest_table: int,
    counts: NDArray[np.int32],
    inexact: NDArray[np.bool_],
) -> None:
    """Add a shot to `counts` for each row of `quantiles`. Photons that are there already count towards the `ceiling`.

    Once a table would pass `largest_table`, the shot is finished in a mean field, and marked `inexact`.
    """
    modes = len(pairs)
    lit, photons = np.empty(modes, np.int64), np.empty(modes, np.int64)
    strides, digits, powers = np.ones(modes + 1, np.int64), np.empty(modes, np.int64), np.empty(modes, np.complex128)
    walk, weights = np.empty(_LONGEST_WALK, np.complex128), np.empty(_LONGEST_WALK)
    roots, table = np.sqrt(np.arange(_LONGEST_WALK)), np.empty(2)
    for shot in range(len(quantiles)):
        gamma, number, spent = gammas[shot], 0, 0
        for mode in range(modes):
            spent += min(counts[shot, mode], 1) if ceiling.on_lit_modes else counts[shot, mode]
        for mode in range(modes):
            if spent > ceiling.most:
                break
            outcomes, size, linear = heterodyne[shot], strides[number], 0j
            so_far = _Lit(number, lit, photons, strides, digits, powers)
            if size > largest_table:
                inexact[shot], linear = True, _mean_field(pairs, gamma, mode, so_far, outcomes)
            for other in range(modes):
                gamma[other] -= pairs[mode, other] * outcomes[mode]
            if size > largest_table:
                factor = np.ones(1, np.complex128)
            else:
                table = table if len(table) >= 2 * size else np.empty(2 * size)
                factor = _polynomial(table, pairs, gamma, mode, so_far)
            count = _draw(factor, pairs[mode, mode], gamma[mode] + linear, quantiles[shot, mode], walk, weights, roots)
            if count:
                spent += int(counts[shot, mode] == 0) if ceiling.on_lit_modes else count
                counts[shot, mode] += count
                lit[number], photons[number] = mode, count
                strides[number + 1] = min(size, largest_table + 1) * (count + 1)
                number += 1


@lean
def _mean_field(pairs: Complex, gamma: Complex, mode: int, lit: _Lit, z: Complex) -> complex:
    """What the photons so far add to this mode's γ, if each responds on its own, as the cavity sampler's do.

    They then act as the outcomes zᵢ = nᵢ/Sᵢ, with Sᵢ = γᵢ + Σⱼ Bᵢⱼzⱼ. The search starts from the `z` that are there.
    """
    added = 0j
    for turn in range(_FIELD_ROUNDS):
        for i in range(lit.number):
            own, softness = lit.modes[i], 1e-30
            field = gamma[own] - pairs[own, own] * z[own] / lit.photons[i]
            for j in range(lit.number):
                link = pairs[own, lit.modes[j]]
                field += link * z[lit.modes[j]]
                softness += lit.photons[j] * (link.real**2 + link.imag**2) / 2
            z[own] = (z[own] + lit.photons[i] * field.conjugate() / (field.real**2 + field.imag**2 + softness)) / 2
            if turn == _FIELD_ROUNDS - 1:
                added += pairs[mode, own] * z[own]
    return added


@inline
def _polynomial(table: Real, pairs: Complex, gamma: Complex, mode: int, lit: _Lit) -> Complex:
    """The coefficient of zⁿ in f(z)·exp(w·bᵀz), as a polynomial in `mode`'s variable w, where b is its row of B.

    That is Σ w^|u|·bᵘ/u!·f[n - u]. The `table` has all the real parts of f, and then all the imaginary ones.
    """
    low, degree, high_degree = 0, 0, 0
    while low < lit.number and lit.strides[low] < _LEAST_COLUMNS:
        low += 1
    for i in range(lit.number):
        degree, high_degree = degree + lit.photons[i], high_degree + (lit.photons[i] if i >= low else 0)
    columns, result = lit.strides[low], np.zeros(degree + 1, np.complex128)
    _fill_first_row(table, pairs, gamma, lit, low)
    if low == lit.number:
        _contract_columns(table, 1, pairs[mode], lit, low, result)
        return result
    _fill_rows(table, pairs, gamma, lit, low, np.empty(low * columns))
    by_degree = np.zeros(2 * (high_degree + 1) * columns)
    _contract_rows(table, pairs[mode], lit, low, by_degree)
    _contract_columns(by_degree, high_degree + 1, pairs[mode], lit, low, result)
    return result


@lean
def _reset(lit: _Lit) -> None:
    for i in range(lit.number):
        lit.digits[i], lit.powers[i] = 0, 1


@lean
def _turn(lit: _Lit, i: int) -> int:
    """Step the odometer of the digits from `i` up, and return the digit that has grown."""
    while lit.digits[i] == lit.photons[i]:
        lit.digits[i] = 0
        i += 1
    lit.digits[i] += 1
    return i


@lean
def _entry(table: Real, index: int) -> complex:
    return complex(table[np.uint64(index)], table[np.uint64(len(table) // 2 + index)])


@lean
def _fill_first_row(table: Real, pairs: Complex, gamma: Complex, lit: _Lit, low: int) -> None:
    """uᵢ·f[u] = γᵢ·f[u - eᵢ] + Σⱼ Bᵢⱼ·f[u - eᵢ - eⱼ]."""
    _reset(lit)
    table[0], table[len(table) // 2] = 1, 0
    for index in range(1, lit.strides[low]):
        i = _turn(lit, 0)
        below = index - lit.strides[i]
        value = gamma[lit.modes[i]] * _entry(table, below)
        for j in range(i, low):
            if lit.digits[j] > (j == i):
                value += pairs[lit.modes[i], lit.modes[j]] * _entry(table, below - lit.strides[j])
        table[index], table[len(table) // 2 + index] = value.real / lit.digits[i], value.imag / lit.digits[i]


@lean
def _fill_rows(table: Real, pairs: Complex, gamma: Complex, lit: _Lit, low: int, occupied: Real) -> None:
    """The same recurrence, a row at a time. `occupied` is room for whether each column has a photon in each mode."""
    columns, half = lit.strides[low], len(table) // 2
    _reset(lit)
    for column in range(columns):
        if column:
            _turn(lit, 0)
        for j in range(low):
            occupied[j * columns + column] = lit.digits[j] > 0
    for row in range(columns, lit.strides[lit.number], columns):
        i = _turn(lit, low)
        below, share = row - lit.strides[i], 1 / lit.digits[i]
        for column in range(np.uint64(columns)):
            table[np.uint64(row) + column] = table[np.uint64(half + row) + column] = 0
        _add_row(table, row, table, below, columns, share * gamma[lit.modes[i]])
        for j in range(i, lit.number):
            if lit.digits[j] > (j == i):
                _add_row(table, row, table, below - lit.strides[j], columns, share * pairs[lit.modes[i], lit.modes[j]])
        for j in range(low):
            link, shift = share * pairs[lit.modes[i], lit.modes[j]], lit.strides[j]
            skipped = max(0, shift - below)  # only the first row has nothing before it
            to, source = np.uint64(row + skipped), np.uint64(below - shift + skipped)
            mask, imag = np.uint64(j * columns + skipped), np.uint64(half)
            for column in range(np.uint64(columns - skipped)):
                x, y, weight = table[source + column], table[imag + source + column], occupied[mask + column]
                table[to + column] += weight * (link.real * x - link.imag * y)
                table[imag + to + column] += weight * (link.real * y + link.imag * x)


@lean
def _add_row(sums: Real, to: int, table: Real, source: int, columns: int, factor: complex) -> None:
    """Unsigned indices spare the test for negative ones."""
    to_real, to_imag = np.uint64(to), np.uint64(len(sums) // 2 + to)
    real, imag = np.uint64(source), np.uint64(len(table) // 2 + source)
    for column in range(np.uint64(columns)):
        x, y = table[real + column], table[imag + column]
        sums[to_real + column] += factor.real * x - factor.imag * y
        sums[to_imag + column] += factor.real * y + factor.imag * x


@lean
def _next_power(lit: _Lit, links: Complex, first: int, degree: int) -> int:
    """Step the odometer from the digit `first`, so that `lit.powers[first]` is bᵘ/u!. Return |u|."""
    i = _turn(lit, first)
    power = lit.powers[i] * links[lit.modes[i]] * (1 / lit.digits[i])
    for j in range(first, i):
        lit.powers[j], degree = power, degree - lit.photons[j]
    lit.powers[i] = power
    return degree + 1


@lean
def _contract_rows(table: Real, links: Complex, lit: _Lit, low: int, by_degree: Real) -> None:
    """Add bᵘ/u! times the row n - u to the row |u| of `by_degree`."""
    columns, size, degree = lit.strides[low], lit.strides[lit.number], 0
    _reset(lit)
    for row in range(0, size, columns):
        degree = _next_power(lit, links, low, degree) if row else 0
        _add_row(by_degree, degree * columns, table, size - columns - row, columns, lit.powers[low])


@lean
def _contract_columns(by_degree: Real, rows: int, links: Complex, lit: _Lit, low: int, result: Complex) -> None:
    """Likewise over the columns."""
    columns, degree = lit.strides[low], 0
    _reset(lit)
    for column in range(columns):
        degree = _next_power(lit, links, 0, degree) if column else 0
        power = lit.powers[0] if column else 1 + 0j
        for row in range(rows):
            result[row + degree] += power * _entry(by_degree, (row + 1) * columns - 1 - column)


@lean
def _draw(
    factor: Complex, square: complex, linear: complex, quantile: float, walk: Complex, weights: Real, roots: Real
) -> int:
    """Draw a photon count of the one-mode state factor(w)·exp(½·square·w² + linear·w), at the quantile `quantile`.

    The state is not normalised, so `weights` first gathers the cumulative probabilities until they stop growing.
    `roots` has the square root of each count.
    """
    total, count = 0.0, 0
    walk[0], walk[1] = 1, linear  # the Fock amplitudes of the exponential
    for count in range(_LONGEST_WALK):
        if count >= 2:
            walk[count] = linear * walk[count - 1] + square * roots[count - 1] * walk[count - 2]
            walk[count] *= 1 / roots[count]
        amplitude, raised = 0j, 1.0
        for degree in range(min(count + 1, len(factor))):
            amplitude += factor[degree] * raised * walk[count - degree]
            raised *= roots[count - degree]
        total += amplitude.real**2 + amplitude.imag**2
        weights[count] = total
        if count > len(factor) + 1 and total - weights[count - 3] <= _NEGLIGIBLE_TAIL * total:
            break
    for drawn in range(count):
        if weights[drawn] > quantile * total:
            return drawn
    return count
