"""A loop hafnian from settled messages: the Bethe value, which is exact on a tree, and all cycles in one determinant.

With uᵢⱼ = xᵢⱼ·xⱼᵢ/Bᵢⱼ and A = u/(1 - u²), over the graph whose nodes are single photons,

    log lhaf ≈ Σ_photons log S - Σ_edges [log(1 + u) + ½ log(1 - u²)] - ½ log det(I + diag(Σⱼ Aᵢⱼuᵢⱼ) + A).

The photons of one mode are alike, so the determinant shrinks to one over the modes.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gbsmps.gaussian.states import Complex
from gbsmps.runtime.jit import lean
from gbsmps.runtime.simd import LANES, below, lane_sum, lowest_bit, read, set_lanes, write
from gbsmps.runtime.tiles import (
    ComplexVector,
    Tiles,
    abs2,
    add_product,
    entry,
    load,
    minus,
    nothing,
    over,
    pair_sum,
    plus,
    scaled,
    set_entry,
    spread,
    store,
    times,
    zeros,
)
from gbsmps.truth.loop_hafnians.messages import Graph, ratio, row_start, row_width, square

_SERIES_BELOW = 0.25  # |u|, where five terms of an edge's logarithm leave 1e-4
_ERROR_FACTOR, _ERROR_POWER = 0.18, 0.8  # from the first terms left out to the mean error, fitted to exact values
_LEAST_ENTRY = 1e-10  # is added to A, so that the elimination meets no subnormal numbers, which are slow
_GROUP = 4  # rows of A that are updated together, in registers
_PANEL = 32  # pivots whose rows stay in the cache while they update all others


class CycleMatrix(NamedTuple):
    """A thread's workspace for the matrix whose determinant sums the cycles."""

    rows: Tiles  #: A, laid out like the links
    diagonal: Tiles  #: of the matrix over modes
    strengths: Tiles  #: Σⱼ mⱼ·|uᵢⱼ|² of each node, which says how much the estimate asks of it
    fields: Complex  #: S, from the very messages that are in A
    reals: NDArray[np.float32]  #: `rows` again, as one run of numbers


class CycleSum(NamedTuple):
    """A loop hafnian with its cycles."""

    log: complex  #: log lhaf
    error: float  #: the mean error of log |lhaf|², from the cycles that meet


class _Terms(NamedTuple):
    """What some edges add to log lhaf, and to the size of the first terms left out."""

    log: complex
    sixth_powers: float  #: Σ |u|⁶, weighted by the photons


def empty_cycle_matrix(graph: Graph) -> CycleMatrix:
    rows, diagonal = zeros(graph.links.shape[:2]), zeros(graph.fields.shape[:2])
    strengths, fields = zeros(diagonal.shape[:1]).ravel(), np.zeros(len(graph.modes), complex)
    return CycleMatrix(rows, diagonal, strengths, fields, rows.reshape(-1))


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
    return CycleSum(log - _log(_root_determinant(graph, nodes, matrix)), error)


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
        size, u2 = abs2(u), times(u, u)
        a = over(u, (1 - u2[0], 0 - u2[1]))
        store(matrix.rows, start + vector, (a[0] + _LEAST_ENTRY, a[1]))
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
    matrix.fields[node] = entry(graph.fields, node) + (pair_sum(incoming) - entry(graph.incoming, node))
    set_entry(matrix.diagonal, node, entry(matrix.diagonal, node) + pair_sum(returning))
    matrix.strengths[node] += lane_sum(strength)
    return _Terms(pair_sum(series) + strong, 2.0 * count * count * lane_sum(powers))


@lean
def _within_mode(graph: Graph, node: int, matrix: CycleMatrix) -> _Terms:
    """A node's own terms and share of the error. Its diagonal entry becomes that of the determinant over modes."""
    count, field = float(graph.counts[node]), matrix.fields[node]
    if count == 1:
        return _Terms(_log(field), 0.0)
    u = ratio(entry(graph.own_messages, node) * entry(graph.own_messages, node), entry(graph.own_links, node))
    a = ratio(u, 1 - u * u)
    own = entry(matrix.diagonal, node) + ((count - 1) * u - 1) * a
    set_entry(matrix.diagonal, node, own * (1 / count) + a)
    matrix.strengths[node] += (count - 1) * square(u)
    log = count * _log(field) - (count - 1) / 2 * (count * _edge_log(u) + _log(own))
    ordered_pairs, size = count * (count - 1), square(u)
    return _Terms(log, ordered_pairs * ordered_pairs * (size * size * size))


@lean
def _root_determinant(graph: Graph, nodes: int, matrix: CycleMatrix) -> complex:
    """√det, by a blocked Cholesky elimination from the last row up.

    A pivot times its node's photons lies near 1, so the principal root of each gives the whole its sign.
    """
    product = 1 + 0j
    for panel in range((nodes - 1) // _PANEL * _PANEL, -1, -_PANEL):
        end = panel + _PANEL if panel + _PANEL < nodes else nodes
        for group in range((end - 1) // _GROUP * _GROUP, -1, -_GROUP):
            _update_group(matrix, group, group + _GROUP if group >= panel else panel, end)
            if group >= panel:
                for node in range(group + _GROUP - 1 if group + _GROUP < end else end - 1, group - 1, -1):
                    product *= _eliminate(matrix, node, group) * math.sqrt(graph.counts[node] * 1.0)
    return product


@lean
def _update_group(matrix: CycleMatrix, group: int, first_pivot: int, end: int) -> None:
    """Aᵢⱼ += Σₚ Rₚᵢ·Rₚⱼ for the four rows i from `group` on, over the finished rows R from `first_pivot` to `end`."""
    rows, width, target, first_start = matrix.rows, row_width(group), row_start(group), row_start(first_pivot)
    column = 2 * LANES * (width - 1) + group % LANES  # of the group's first node, among a row's reals
    for vector in range(width if first_pivot < end else 0):
        place, start = target + vector, first_start
        sum0, sum1 = load(rows, place), load(rows, place + width)
        sum2, sum3 = load(rows, place + 2 * width), load(rows, place + 3 * width)
        for pivot in range(first_pivot, end):
            z, at = load(rows, start + vector), 2 * LANES * start + column
            sum0, sum1 = _add_multiple(sum0, matrix.reals, at, z), _add_multiple(sum1, matrix.reals, at + 1, z)
            sum2, sum3 = _add_multiple(sum2, matrix.reals, at + 2, z), _add_multiple(sum3, matrix.reals, at + 3, z)
            start += row_width(pivot)
        store(rows, place, sum0)
        store(rows, place + width, sum1)
        store(rows, place + 2 * width, sum2)
        store(rows, place + 3 * width, sum3)


@lean
def _eliminate(matrix: CycleMatrix, node: int, group: int) -> complex:
    """Finish a row as R = i·A/√pivot, and update the diagonal and the rest of its group. Return √pivot."""
    rows, start, width = matrix.rows, row_start(node), row_width(node)
    root = _principal_root(entry(matrix.diagonal, node))
    factor = spread(rows, ratio(1j, root))
    for vector in range(width):
        z = times(load(rows, start + vector), factor)
        store(rows, start + vector, z)
        store(matrix.diagonal, vector, plus(load(matrix.diagonal, vector), times(z, z)))
    for other in range(group, node):
        target, at = row_start(other), 2 * LANES * (start + width - 1) + other % LANES
        for vector in range(width):
            updated = _add_multiple(load(rows, target + vector), matrix.reals, at, load(rows, start + vector))
            store(rows, target + vector, updated)
    return root


@lean
def _add_multiple(total: ComplexVector, reals: NDArray[np.float32], at: int, z: ComplexVector) -> ComplexVector:
    """total + c·z, for the entry c of a tile whose real part is `reals[at]`."""
    return add_product(total, reals[np.uint64(at)], reals[np.uint64(at + LANES)], z)


@lean
def _principal_root(z: complex) -> complex:
    larger = math.sqrt((math.sqrt(square(z)) + abs(z.real)) / 2)
    smaller = z.imag / (2 * larger)
    return complex(larger, smaller) if z.real >= 0 else complex(abs(smaller), math.copysign(larger, z.imag))


@lean
def _edge_series(u: ComplexVector) -> ComplexVector:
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
