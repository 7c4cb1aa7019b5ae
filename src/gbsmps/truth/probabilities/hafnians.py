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
from gbsmps.truth.probabilities.generating import GeneratingTerms, generating_function
from gbsmps.truth.probabilities.patterns import Patterns, by_shape

#: With more photons, the recurrence's table may underflow, so a result of zero is not believed.
_MOST_PHOTONS_WITHOUT_UNDERFLOW = 1000


class _HafnianTerms(NamedTuple):
    """One part's state, as the graph whose loop hafnians give its probabilities."""

    log_dark: float  #: log P(0)
    edges: Complex  #: A, 2M × 2M
    loops: Complex  #: γ, the diagonal of the loop hafnian


def photon_probabilities(circuit: Model, patterns: Patterns, precise: bool = False) -> Values:
    """The probability of each pattern, and its error.

    With `precise` the recurrence runs in ball arithmetic, which is hundreds of times slower.

    Eqs. 1, 2 of the paper.
    """
    functions = [generating_function(cov, mean) for cov, mean in zip(circuit.covs, circuit.means, strict=True)]
    probabilities_of_part = _in_balls if precise else _in_doubles
    evaluations = np.empty((EVALUATIONS, len(patterns)))
    for evaluation, row in enumerate(evaluations):
        parts = [partial(probabilities_of_part, _in_amplitudes(each.for_evaluation(evaluation))) for each in functions]
        for members, lit, counts in by_shape(patterns):
            row[members] = _shared_out(parts, lit, counts)
    return from_scatter(evaluations)


def _in_amplitudes(terms: GeneratingTerms) -> _HafnianTerms:
    """From quadratures to amplitudes: A = RᵀOR and γ = Rᵀg, where (x, p) = R·(a, ā)."""
    rotation = np.kron([[1, 1], [-1j, 1j]], np.eye(len(terms.matrix) // 2)) / np.sqrt(2)
    edges = rotation.T @ terms.matrix @ rotation
    return _HafnianTerms(terms.log_dark, (edges + edges.T) / 2, rotation.T @ terms.border)


def _shared_out(parts: Sequence[Callable[[Indices, Indices], Real]], lit: Indices, counts: tuple[int, ...]) -> Real:
    """The convolution of the parts' distributions, at `counts` in the modes of each row of `lit`."""

    @cache
    def alone(part: int, own: tuple[int, ...]) -> Real:
        """The probability that this part gives the counts `own`."""
        photons = np.array(own, np.int64)
        return parts[part](np.ascontiguousarray(lit[:, photons > 0]), photons[photons > 0])

    @cache
    def onward(part: int, left: tuple[int, ...]) -> Real:
        """The probability that this part and the later ones together give the counts `left`."""
        if part == len(parts) - 1:
            return alone(part, left)
        shares = np.ndindex(*(count + 1 for count in left))
        terms = (alone(part, own) * onward(part + 1, tuple(np.subtract(left, own).tolist())) for own in shares)
        return sum(terms, np.zeros(len(lit)))

    return onward(0, counts)


def _in_doubles(part: _HafnianTerms, lit: Indices, counts: Indices) -> Real:
    """One part's probability of `counts` in the modes of each row of `lit`, or NaN where it is unknown."""
    rows, twice = np.hstack([lit, lit + len(part.edges) // 2]), np.tile(counts, 2)  # the ket, and then the bra
    logs = _log_hafnians(part.edges, part.loops, rows, twice, MOST_ENTRIES)
    if (table_too_large := np.isnan(logs)).any() and may_sieve(counts.tolist()):
        logs[table_too_large] = [_log_by_sieve(part, own, twice) for own in rows[table_too_large]]
    if counts.sum() > _MOST_PHOTONS_WITHOUT_UNDERFLOW:
        logs[np.isinf(logs)] = np.nan
    with np.errstate(over="ignore"):
        return np.exp(logs + part.log_dark - sum(math.lgamma(count + 1) for count in counts))


def _log_by_sieve(part: _HafnianTerms, rows: Indices, counts: Indices) -> float:
    from thewalrus import hafnian_repeated  # which takes up to a minute to compile

    edges, loops = part.edges[np.ix_(rows, rows)], part.loops[rows]
    with np.errstate(divide="ignore"):
        return float(np.log(abs(hafnian_repeated(edges, counts.tolist(), loops, loop=bool(loops.any()), atol=0))))


@kernel
def _log_hafnians(edges: Complex, loops: Complex, rows: Indices, counts: Indices, most: int) -> Real:
    """log |lhaf| for each pattern's `rows`, repeated `counts` times, or NaN if its table would pass `most` entries."""
    size = len(counts)
    logs, links, ends = np.zeros(len(rows)), np.empty((size, size), np.complex128), np.empty(size, np.complex128)
    for pattern in range(len(rows) if size else 0):
        for i in range(size):
            ends[i] = loops[rows[pattern, i]]
            for j in range(size):
                links[i, j] = edges[rows[pattern, i], rows[pattern, j]]
        logs[pattern] = exact_log_square(links, ends, counts, most) / 2
    return logs


def _in_balls(part: _HafnianTerms, lit: Indices, counts: Indices) -> Real:
    """The same probabilities as `_in_doubles`, with as many digits as their sums need."""

    def probability(rows: Indices, flint: Any) -> Any:
        edges, loops = balls(part.edges[np.ix_(rows, rows)], flint.acb), balls(part.loops[rows], flint.acb)
        scale = flint.arb(part.log_dark).exp() / math.prod(map(math.factorial, counts.tolist()))
        return _loop_hafnian(edges, loops, 2 * counts.tolist(), flint.acb(1)) * scale

    doubled = np.hstack([lit, lit + len(part.edges) // 2])
    return np.array([to_double_precision(partial(probability, rows)) for rows in doubled])


def _loop_hafnian(edges: NDArray[Any], loops: NDArray[Any], counts: list[int], one: Any) -> Any:
    """The Fock recurrence on arrays of balls: H(n + eᵢ) = γᵢ·H(n) + Σⱼ Aᵢⱼ·nⱼ·H(n - eⱼ).

    It takes the modes from the last to the first. Each adds an axis to the table of all patterns of the later modes.
    """
    table = np.array([one], object).reshape(())
    for i in reversed(range(len(counts))):
        layers = [table]  # the table with 0, 1, 2, … photons in mode i
        for photons in range(counts[i]):
            one_fewer = layers[-2] if photons else table  # without photons, its factor is zero
            layer = np.array(layers[-1] * loops[i] + one_fewer * (edges[i, i] * photons), object)
            for axis, j in enumerate(range(i + 1, len(counts))):
                ways = np.arange(1, counts[j] + 1).astype(object) * edges[i, j]
                np.moveaxis(layer, axis, -1)[..., 1:] += np.moveaxis(layers[-1], axis, -1)[..., :-1] * ways
            # The first mode's layers feed no other mode, so only the last two are kept.
            layers = [*layers, layer] if i else [layers[-1], layer]
        table = np.array(layers if i else layers[-1:], object)
    return table.flat[-1]
