"""Exact probabilities of photon patterns, by the Fock recurrence, or thewalrus's sieve where its table cannot fit.

A part gives the counts m the probability P(0)·lhaf(A_m)/m!, where A has a row for each mode's ket and for its bra.
Distinguishable parts share the photons out in every way.
"""

import math
from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gbsmps.circuits.model import Model
from gbsmps.gaussian.states import Complex, Indices, Real
from gbsmps.runtime.jit import kernel
from gbsmps.truth.accuracy import EVALUATIONS, Values, balls, from_scatter, to_double_precision
from gbsmps.truth.loop_hafnians.recurrence import exact_log_square
from gbsmps.truth.probabilities.cost import MOST_ENTRIES, may_sieve
from gbsmps.truth.probabilities.generating import Generating, generating_function
from gbsmps.truth.probabilities.patterns import Patterns, by_shape


class _Part(NamedTuple):
    log_dark: float
    edges: Complex
    loops: Complex


def photon_probabilities(circuit: Model, patterns: Patterns, precise: bool = False) -> Values:
    """With `precise` the recurrence runs in ball arithmetic, which is hundreds of times slower.

    Eqs. 1, 2 of the paper.
    """
    forms = [generating_function(cov, mean) for cov, mean in zip(circuit.covs, circuit.means, strict=True)]
    evaluations = np.empty((EVALUATIONS, len(patterns)))
    for turn, row in enumerate(evaluations):
        parts = [partial(_in_balls if precise else _in_doubles, _part(form, turn)) for form in forms]
        for members, lit, counts in by_shape(patterns):
            row[members] = _shared_out(parts, lit, counts)
    return from_scatter(evaluations)


def _part(form: Generating, turn: int) -> _Part:
    """From quadratures to amplitudes: A = RᵀOR and γ = Rᵀg, where (x, p) = R·(a, ā)."""
    log_dark, matrix, border = form.shaken(turn)
    turning = np.kron([[1, 1], [-1j, 1j]], np.eye(len(matrix) // 2)) / np.sqrt(2)
    edges = turning.T @ matrix @ turning
    return _Part(log_dark, (edges + edges.T) / 2, turning.T @ border)


def _shared_out(parts: Sequence[Callable[[Indices, Indices], Real]], lit: Indices, counts: tuple[int, ...]) -> Real:
    """The convolution of the parts' distributions, at `counts` in the modes of each row of `lit`."""

    @cache
    def alone(part: int, own: tuple[int, ...]) -> Real:
        photons = np.array(own, np.int64)
        return parts[part](np.ascontiguousarray(lit[:, photons > 0]), photons[photons > 0])

    @cache
    def onward(part: int, left: tuple[int, ...]) -> Real:
        if part == len(parts) - 1:
            return alone(part, left)
        shares = np.ndindex(*(count + 1 for count in left))
        terms = (alone(part, own) * onward(part + 1, tuple(np.subtract(left, own).tolist())) for own in shares)
        return sum(terms, np.zeros(len(lit)))

    return onward(0, counts)


def _in_doubles(part: _Part, lit: Indices, counts: Indices) -> Real:
    rows, twice = np.hstack([lit, lit + len(part.edges) // 2]), np.tile(counts, 2)
    logs = _log_hafnians(part.edges, part.loops, rows, twice, MOST_ENTRIES)
    if (lacking := np.isnan(logs)).any() and may_sieve(counts.tolist()):
        logs[lacking] = [_log_by_sieve(part, own, twice) for own in rows[lacking]]
    if counts.sum() > 1000:  # the table may underflow, and nothing would tell
        logs[np.isinf(logs)] = np.nan
    with np.errstate(over="ignore"):
        return np.exp(logs + part.log_dark - sum(math.lgamma(count + 1) for count in counts))


def _log_by_sieve(part: _Part, rows: Indices, counts: Indices) -> float:
    from thewalrus import hafnian_repeated  # which takes up to a minute to compile

    edges, loops = part.edges[np.ix_(rows, rows)], part.loops[rows]
    with np.errstate(divide="ignore"):
        return float(np.log(abs(hafnian_repeated(edges, counts.tolist(), loops, loop=bool(loops.any()), atol=0))))


@kernel
def _log_hafnians(edges: Complex, loops: Complex, rows: Indices, counts: Indices, most: int) -> Real:
    size = len(counts)
    logs, links, ends = np.zeros(len(rows)), np.empty((size, size), np.complex128), np.empty(size, np.complex128)
    for pattern in range(len(rows) if size else 0):
        for i in range(size):
            ends[i] = loops[rows[pattern, i]]
            for j in range(size):
                links[i, j] = edges[rows[pattern, i], rows[pattern, j]]
        logs[pattern] = exact_log_square(links, ends, counts, most) / 2
    return logs


def _in_balls(part: _Part, lit: Indices, counts: Indices) -> Real:
    def probability(rows: Indices, flint: Any) -> Any:
        edges, loops = balls(part.edges[np.ix_(rows, rows)], flint.acb), balls(part.loops[rows], flint.acb)
        scale = flint.arb(part.log_dark).exp() / math.prod(map(math.factorial, counts.tolist()))
        return _loop_hafnian(edges, loops, 2 * counts.tolist(), flint.acb(1)) * scale

    doubled = np.hstack([lit, lit + len(part.edges) // 2])
    return np.array([to_double_precision(partial(probability, rows)) for rows in doubled])


def _loop_hafnian(edges: NDArray[Any], loops: NDArray[Any], counts: list[int], one: Any) -> Any:
    """The same recurrence, a mode at a time from the last, on the table of all patterns of the later modes."""
    table = np.array([one], object).reshape(())
    for i in reversed(range(len(counts))):
        layers = [table]
        for photons in range(counts[i]):
            layer = np.array(layers[-1] * loops[i] + layers[photons - 1] * (edges[i, i] * photons), object)
            for axis, j in enumerate(range(i + 1, len(counts))):
                ways = np.arange(1, counts[j] + 1).astype(object) * edges[i, j]
                np.moveaxis(layer, axis, -1)[..., 1:] += np.moveaxis(layers[-1], axis, -1)[..., :-1] * ways
            layers = [*layers, layer] if i else [*[layer] * photons, layers[-1], layer]
        table = np.array(layers if i else layers[-1:], object)
    return table.flat[-1]
