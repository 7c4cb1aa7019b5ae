"""A loop hafnian from settled messages: the Bethe value, which is exact on a tree, and all cycles in one determinant.

With uᵢⱼ = xᵢⱼ·xⱼᵢ/Bᵢⱼ and A = u/(1 - u²), over the graph whose nodes are single photons,

    log lhaf ≈ Σ_photons log S - Σ_edges [log(1 + u) + ½ log(1 - u²)] - ½ log det(I + diag(Σⱼ Aᵢⱼuᵢⱼ) + A).

The photons of one mode are alike, so the determinant shrinks to one over the modes.
"""

import math
from typing import NamedTuple

import numpy as np

from gbsmps.gaussian.states import Complex
from gbsmps.runtime.jit import lean
from gbsmps.runtime.simd import (
    LANES,
    Pair,
    Tiles,
    add_product,
    below,
    entry,
    lane_sum,
    like,
    load,
    lowest_bit,
    minus,
    norm,
    nothing,
    over,
    pair_sum,
    plus,
    read,
    scaled,
    set_entry,
    set_lanes,
    spread,
    store,
    times,
    write,
    zeros,
)
from gbsmps.truth.loop_hafnians.messages import Graph, ratio, row_start, row_width, square

_SERIES_BELOW = 0.25  # |u|, where five terms of an edge's logarithm leave 1e-4
# In a graph of more nodes, an entry of A whose square is smaller closes no triangle. That spares the cubic cost.
_WHOLE_UP_TO, _FAINT, _FAINT_ERROR = 1000, 1e-4, 0.2
_ERROR_FACTOR, _ERROR_POWER = 0.18, 0.8  # from the first terms left out to the mean error, fitted to exact values


class CycleMatrix(NamedTuple):
    """A thread's workspace for the matrix whose determinant sums the cycles."""

    rows: Tiles  #: A, laid out like the links
    diagonal: Tiles  #: of the matrix over modes
    strengths: Tiles  #: Σⱼ mⱼ·|uᵢⱼ|² of each node, which says how much the estimate asks of it
    fields: Complex  #: S, from the very messages that are in A
    whole_up_to: int = _WHOLE_UP_TO


class CycleSum(NamedTuple):
    """A loop hafnian with its cycles."""

    log: complex  #: log lhaf
    error: float  #: the mean error of log |lhaf|², from the cycles that meet
    common_error: float  #: one more, from the determinant of a large graph, which no branching can lower


class _Terms(NamedTuple):
    """What some edges add to log lhaf, and to the size of the first terms left out."""

    log: complex
    sixth_powers: float  #: Σ |u|⁶, weighted by the photons


def empty_cycle_matrix(graph: Graph) -> CycleMatrix:
    rows, diagonal = zeros(graph.links.shape[:2]), zeros(graph.fields.shape[:2])
    return CycleMatrix(rows, diagonal, zeros(diagonal.shape[:1]).ravel(), np.zeros(len(graph.modes), complex))


@lean
def log_with_cycles(graph: Graph, nodes: int, matrix: CycleMatrix) -> CycleSum:
    """The formula above, for a graph whose messages have settled.

    The first terms left out are two triangles on one edge. Their phases are unrelated, so they add as squares.
    """
    for vector in range(row_width(nodes)):
        store(matrix.diagonal, vector, spread(matrix.diagonal, 1 + 0j))
        write(matrix.strengths, vector, 0)
    log, sixth_powers = 0j, 0.0
    for node in range(nodes):
        edges, powers = _edges(graph, node, matrix)
        log, sixth_powers = log - graph.counts[node] * edges, sixth_powers + powers
    first = second = 0.0
    for node in range(nodes):
        count = float(graph.counts[node])
        term, powers = _within_mode(graph, node, matrix)
        strength = count * matrix.strengths[node]
        log, sixth_powers, first, second = (
            log + term,
            sixth_powers + powers,
            first + strength,
            second + strength * strength,
        )
    error = _ERROR_FACTOR * (second / (first + 1e-30) * math.sqrt(sixth_powers)) ** _ERROR_POWER
    faint, uniform, common_error = 0.0, 0j, 0.0
    if nodes > matrix.whole_up_to:
        faint, uniform = _FAINT, _uniform_cycles(graph, nodes, matrix)
        common_error = _FAINT_ERROR * math.sqrt(second / nodes)
    return CycleSum(log - 0.5 * (_log_determinant(graph, nodes, matrix, faint) + uniform), error, common_error)


@lean
def _edges(graph: Graph, node: int, matrix: CycleMatrix) -> _Terms:
    """Fill a row of A. Return one photon's logarithms over the earlier nodes, and the row's share of the error."""
    start, count, zero = row_start(node), graph.counts[node], nothing(graph.fields)
    incoming, series, returning, strength, powers, strong = zero, zero, zero, zero[0], zero[0], 0j
    for vector in range(row_width(node)):
        counts, sent = read(graph.counts, vector), load(graph.outgoing, start + vector)
        inverse = over(spread(graph.fields, 1 + 0j), minus(load(graph.fields, vector), sent))
        incoming = plus(incoming, scaled(times(load(graph.links, start + vector), inverse), counts))
        u = times(sent, inverse)
        size, u2 = norm(u), times(u, u)
        a = over(u, (1 - u2[0], 0 - u2[1]))
        store(matrix.rows, start + vector, a)
        back = times(a, u)
        returning = plus(returning, scaled(back, counts))
        store(matrix.diagonal, vector, plus(load(matrix.diagonal, vector), scaled(back, count)))
        write(matrix.strengths, vector, read(matrix.strengths, vector) + size * count)
        strength, floor = strength + size * counts, size * counts + 1e-9  # the floor keeps a cube from underflowing
        powers = powers + floor * floor * (size + 1e-9)
        weak = below(size, _SERIES_BELOW**2)
        series = plus(series, scaled(_edge_series(scaled(u, weak)), counts))
        lanes = set_lanes(1 - weak)
        while lanes:
            store(graph.spare, 0, u)
            lane, lanes = lowest_bit(lanes), lanes & (lanes - 1)
            strong += graph.counts[vector * LANES + lane] * _edge_log(entry(graph.spare, lane))
    # The field is that of the very messages in u, which makes the sum stationary.
    matrix.fields[node] = entry(graph.fields, node) + (pair_sum(incoming) - graph.incoming[node])
    set_entry(matrix.diagonal, node, entry(matrix.diagonal, node) + pair_sum(returning))
    matrix.strengths[node] += lane_sum(strength)
    return _Terms(pair_sum(series) + strong, 2.0 * count * count * lane_sum(powers))


@lean
def _within_mode(graph: Graph, node: int, matrix: CycleMatrix) -> _Terms:
    """A node's own terms and share of the error. Its diagonal entry becomes that of the determinant over modes."""
    count, field = float(graph.counts[node]), matrix.fields[node]
    if count == 1:
        return _Terms(_log(field), 0.0)
    u = ratio(graph.own_messages[node] * graph.own_messages[node], graph.own_links[node])
    a = ratio(u, 1 - u * u)
    own = entry(matrix.diagonal, node) + ((count - 1) * u - 1) * a
    set_entry(matrix.diagonal, node, own * (1 / count) + a)
    matrix.strengths[node] += (count - 1) * square(u)
    log = count * _log(field) - (count - 1) / 2 * (count * _edge_log(u) + _log(own))
    ordered_pairs, size = count * (count - 1), square(u)
    return _Terms(log, ordered_pairs * ordered_pairs * (size * size * size))


@lean
def _log_determinant(graph: Graph, nodes: int, matrix: CycleMatrix, faint: float) -> complex:
    """By elimination from the last row up. The pivots lie near 1/m, so their logarithms choose the root's sign."""
    log, rows, scaled_row = 0j, matrix.rows, graph.spare
    for node in range(nodes - 1, -1, -1):
        start, pivot = row_start(node), entry(matrix.diagonal, node)
        log += _log(pivot * graph.counts[node])
        factor = spread(rows, ratio(-1 + 0j, pivot))
        for vector in range(row_width(node)):
            row = load(rows, start + vector)
            multiple = times(row, factor)
            store(scaled_row, vector, multiple)
            store(matrix.diagonal, vector, plus(load(matrix.diagonal, vector), times(row, multiple)))
        for block in range(row_width(node)):
            lanes = set_lanes(below(faint, norm(load(rows, start + block))))
            while lanes:
                lane, lanes = lowest_bit(lanes), lanes & (lanes - 1)
                real, imaginary = like(rows, scaled_row[block, 0, lane]), like(rows, scaled_row[block, 1, lane])
                target = row_start(block * LANES + lane)
                for vector in range(block + 1 if block * LANES + lane < node else 0):
                    store(
                        rows,
                        target + vector,
                        add_product(load(rows, target + vector), real, imaginary, load(rows, start + vector)),
                    )
    return log


@lean
def _uniform_cycles(graph: Graph, nodes: int, matrix: CycleMatrix) -> complex:
    """What the cycles through faint entries add to log det.

    Their phases cancel, but for A's one large eigenvalue λ, whose vector is the same on all photons. The elimination
    has it to second order, and beyond that only in the share of the entries that are not faint.
    """
    whole, faint, photons = 0j, 0j, 0.0
    for node in range(nodes):
        start, count, row, dim = row_start(node), float(graph.counts[node]), nothing(matrix.rows), nothing(matrix.rows)
        for vector in range(row_width(node)):
            a, counts = load(matrix.rows, start + vector), read(graph.counts, vector)
            row, dim = plus(row, scaled(a, counts)), plus(dim, scaled(a, counts * below(norm(a), _FAINT)))
        whole, faint, photons = whole + count * pair_sum(row), faint + count * pair_sum(dim), photons + count
    value = whole * (2 / photons)
    return ratio(faint, whole) * (_log(1 + value) - value + value * value / 2)


@lean
def _edge_series(u: Pair) -> Pair:
    """u - u² + u³/3 - u⁴/2 + u⁵/5."""
    total = scaled(u, 1 / 5)
    for coefficient in (-1 / 2, 1 / 3, -1.0, 1.0):
        total = times((total[0] + coefficient, total[1]), u)
    return total


@lean
def _edge_log(u: complex) -> complex:
    return _log(1 + u) + 0.5 * _log(1 - u * u)


@lean
def _log(z: complex) -> complex:
    return complex(0.5 * math.log(square(z)), math.atan2(z.imag, z.real))
