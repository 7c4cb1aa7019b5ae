"""The chances of all patterns that have only a few photons in each of a few modes.

They are the first coefficients of the generating function of probabilities/generating.py,

    log G(z) = log G(0) − ½ log det(I − ZO) + ½ gᵀZ(I − OZ)⁻¹g.

A coefficient of log G is a sum over the walks that visit each mode as often as it has photons: closed ones, and those
from g to g. The logarithms of distinguishable parts add, and the exponential of the series gives the chances.

A state is given by its *bordered matrix* [[O, g], [gᵀ, 2 log G(0)]], with each mode's two quadratures side by side.
A table of patterns is flat, and the first mode's count changes fastest.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from gbsmps.gaussian.states import Indices, Real
from gbsmps.runtime.jit import inline, kernel

_ENTRIES_AT_ONCE = 2**22

# On one core.
_SECONDS_PER_STATE, _SECONDS_PER_STEP, _SECONDS_PER_PRODUCT = 2e-6, 1e-8, 2e-9


def bordered(excess: Real, mean: Real) -> Real:
    """From N = (V − I)/2 and μ, whose last axes are the quadratures."""
    husimi, size = excess + np.eye(mean.shape[-1]), mean.shape[-1]
    matrices = np.empty((*mean.shape[:-1], size + 1, size + 1))
    matrices[..., :-1, :] = np.linalg.solve(husimi, np.concatenate([excess, mean[..., None] / np.sqrt(2)], axis=-1))
    matrices[..., -1, :-1] = border = matrices[..., :-1, -1]
    matrices[..., -1, -1] = -np.linalg.slogdet(husimi).logabsdet - (border * mean).sum(axis=-1) / np.sqrt(2)
    return matrices


def pattern_chances(matrices: Real, sizes: Sequence[int]) -> Real:
    """States × patterns with fewer photons in each mode than its size. `matrices` is states × parts × rows × rows."""
    return _chances(np.ascontiguousarray(matrices), np.array(sizes, np.int64))


def expectations(matrices: Real, weights: Sequence[Real]) -> Real:
    """Each state's mean of ∏ wᵢ(nᵢ), for functions that are zero beyond their lists of `weights`."""
    of_patterns: NDArray[np.floating] = np.ones(1)
    for own in weights:
        of_patterns = np.kron(own, of_patterns)
    batches = np.array_split(matrices, 1 + len(matrices) * len(of_patterns) // _ENTRIES_AT_ONCE)
    return np.concatenate([pattern_chances(batch, list(map(len, weights))) @ of_patterns for batch in batches])


def seconds_per_table(sizes: Sequence[int], parts: int) -> float:
    """The CPU time of one state's `pattern_chances`, or more than anyone will wait."""
    patterns = math.exp(min(sum(map(math.log, sizes)), 200))
    products = math.exp(min(sum(math.log(size * (size + 1) / 2) for size in sizes), 200))
    of_walks = _SECONDS_PER_STATE + _SECONDS_PER_STEP * patterns * len(sizes) ** 2
    return parts * of_walks + _SECONDS_PER_PRODUCT * products


@kernel
def _chances(matrices: Real, sizes: Indices) -> Real:
    modes, strides = len(sizes), np.ones(len(sizes) + 1, np.int64)
    for mode in range(modes):
        strides[mode + 1] = strides[mode] * sizes[mode]
    patterns = strides[modes]
    counts = np.empty((patterns, modes), np.int64)
    for pattern in range(patterns):
        for mode in range(modes):
            counts[pattern, mode] = pattern // strides[mode] % sizes[mode]
    chances, logs, walks = np.empty((len(matrices), patterns)), np.empty(patterns), np.empty((patterns, 2 * modes))
    for state in range(len(matrices)):
        logs[:] = 0
        for part in range(matrices.shape[1]):
            _add_logarithm(matrices[state, part], counts, strides, walks, logs)
        _exponentiate(logs, counts, strides, chances[state])
    return chances


@inline
def _add_logarithm(matrix: Real, counts: Indices, strides: Indices, walks: Real, logs: Real) -> None:
    """A closed walk is taken to start in its last mode, at any of that one's visits."""
    patterns, modes = counts.shape
    border = 2 * modes
    logs[0] += matrix[border, border] / 2
    for start in range(border):
        mode = start // 2
        shorter = strides[mode + 1] - strides[mode]  # the patterns that end with this mode and have room in it
        _sum_walks(matrix, start, mode + 1, shorter, counts, strides, walks)
        for pattern in range(shorter):
            logs[pattern + strides[mode]] += walks[pattern, start] / (2 * (counts[pattern, mode] + 1))
    displaced = False
    for row in range(border):
        displaced |= matrix[row, border] != 0
    if displaced:
        _sum_walks(matrix, border, modes, patterns, counts, strides, walks)
        for pattern in range(patterns):
            for row in range(border):
                if counts[pattern, row // 2]:
                    logs[pattern] += matrix[row, border] * walks[pattern - strides[row // 2], row] / 2


@inline
def _sum_walks(
    matrix: Real, start: int, modes: int, patterns: int, counts: Indices, strides: Indices, walks: Real
) -> None:
    """walks[m, i] = Σ O[i, a]·O[a, b] … O[z, start], over the rows a to z that lie m times in each mode."""
    for pattern in range(patterns):
        for row in range(2 * modes):
            walks[pattern, row] = 0.0 if pattern else matrix[row, start]
        for mode in range(modes):
            if counts[pattern, mode]:
                x, p = walks[pattern - strides[mode], 2 * mode], walks[pattern - strides[mode], 2 * mode + 1]
                for row in range(2 * modes):
                    walks[pattern, row] += matrix[2 * mode, row] * x + matrix[2 * mode + 1, row] * p


@inline
def _exponentiate(logs: Real, counts: Indices, strides: Indices, chances: Real) -> None:
    """From ∂G = G·∂(log G) by a pattern's last mode k: mₖ·P(m) = Σ jₖ·L(j)·P(m − j), over all j ≤ m."""
    digits, last = np.zeros(counts.shape[1], np.int64), 0
    chances[0] = math.exp(logs[0])
    for pattern in range(1, len(logs)):
        if pattern == strides[last + 1]:
            last += 1
        total = 0.0
        for in_last in range(1, counts[pattern, last] + 1):
            part, of_others = in_last * strides[last], 0.0
            while True:  # `digits` counts through the other modes' share of j, like an odometer
                of_others += logs[part] * chances[pattern - part]
                mode = 0
                while mode < last and digits[mode] == counts[pattern, mode]:
                    part, digits[mode] = part - digits[mode] * strides[mode], 0
                    mode += 1
                if mode == last:
                    break
                part, digits[mode] = part + strides[mode], digits[mode] + 1
            total += in_last * of_others
        chances[pattern] = total / counts[pattern, last]
