"""A loop hafnian from settled messages: the Bethe value, which is exact on a tree, and all cycles in one determinant.

With uᵢⱼ = xᵢⱼ·xⱼᵢ/Bᵢⱼ and A = u/(1 - u²), over the graph whose nodes are single photons,

    log lhaf ≈ Σ_photons log S - Σ_edges [log(1 + u) + ½ log(1 - u²)] - ½ log det(I + diag(Σⱼ Aᵢⱼuᵢⱼ) + A).

The photons of one mode are alike, so the determinant shrinks to one over the modes.
"""

import math
from typing import NamedTuple

import numpy as np

from gbsmps.gaussian.states import Complex
from gbsmps.runtime.device import room
from gbsmps.runtime.jit import lean
from gbsmps.runtime.simd import (
    LANES,
    below,
    in_lane,
    lane_sum,
    like,
    load,
    lowest_bit,
    read,
    set_lanes,
    store,
    sync_lanes,
    write,
)
from gbsmps.runtime.tiles import Tiles, abs2, add_product, assign, entry, over, set_entry
from gbsmps.runtime.vectors import ComplexVector
from gbsmps.truth.loop_hafnians.messages import Graph, among, ratio, row_length, row_start, row_width

_SERIES_BELOW = 0.25  # |u|, where five terms of an edge's logarithm leave 1e-4
_ERROR_FACTOR, _ERROR_POWER = 0.18, 0.8  # from the first terms left out to the mean error, fitted to exact values
_LEAST_ENTRY = 1e-10  # is added to A, so that the elimination meets no subnormal numbers, which are slow
_GROUP = 4  # rows of A that are updated together, in registers
_PANEL = 32  # pivots whose rows stay in the cache while they update all others


class CycleMatrix(NamedTuple):
    """The workspace for the matrix whose determinant sums the cycles."""

    rows: Tiles  #: A, laid out like the links
    diagonal: Tiles  #: of the matrix over modes
    strengths: Tiles  #: Σⱼ mⱼ·|uᵢⱼ|² of each node, which says how much the estimate asks of it
    fields: Complex  #: S, from the very messages that are in A


class CycleSum(NamedTuple):
    """A loop hafnian with its cycles."""

    log: complex  #: log lhaf
    error: float  #: the mean error of log |lhaf|², from the cycles that meet


class _Terms(NamedTuple):
    """What some edges add to log lhaf, and to the size of the first terms left out."""

    log: complex
    sixth_powers: float  #: Σ |u|⁶, weighted by the photons


def room_for_cycles(graph: Graph) -> CycleMatrix:
    """Beside the room for one graph."""
    (_, nodes), (_, *by_node), (_, *by_edge) = graph.modes.shape, graph.fields.shape, graph.links.shape
    return CycleMatrix(room(*by_edge), room(*by_node), room(nodes), room(nodes, dtype=np.complex128))


@lean
def log_with_cycles(graph: Graph, nodes: int, matrix: CycleMatrix) -> CycleSum:
    """The formula above, for a graph whose messages have settled.

    The first terms left out are two triangles on one edge. Their phases are unrelated, so they add as squares.
    """
    for vector in range(row_width(nodes)):
        store(matrix.diagonal, vector, 1)
        write(matrix.strengths, vector, 0)
    log, sixth_powers = 0j, 0.0
    for node in range(nodes):
        edges, powers = _edges(graph, node, matrix)
        log, sixth_powers = log - graph.counts[node] * edges, sixth_powers + powers
    first = second = 0.0
    for node in range(nodes):
        term, powers = _within_mode(graph, node, matrix)
        strength = np.float64(graph.counts[node]) * matrix.strengths[node]
        log, sixth_powers = log + term, sixth_powers + powers
        first, second = first + strength, second + strength * strength
    error = _ERROR_FACTOR * (second / (first + 1e-30) * math.sqrt(sixth_powers)) ** _ERROR_POWER
    return CycleSum(log - _log(_root_determinant(graph, nodes, matrix)), error)


@lean
def _edges(graph: Graph, node: int, matrix: CycleMatrix) -> _Terms:
    """Fill a row of A. Return one photon's logarithms over the earlier nodes, and the row's share of the error."""
    start, count, zero = row_start(node), graph.counts[node], like(graph.fields, 0j)
    incoming, series, returning, strength, powers, strong = zero, zero, zero, zero.real, zero.real, 0j
    for vector in range(row_width(node)):
        counts, link, sent = read(graph.counts, vector), zero, zero
        if among(row_length(node), vector):
            link, sent = load(graph.links, start + vector), load(graph.outgoing, start + vector)
        inverse = over(zero + 1, load(graph.fields, vector) - sent)
        incoming += counts * (link * inverse)
        u = sent * inverse
        a, size = over(u, 1 - u * u), abs2(u)
        store(matrix.rows, start + vector, a + _LEAST_ENTRY)
        returning += counts * (a * u)
        store(matrix.diagonal, vector, load(matrix.diagonal, vector) + count * (a * u))
        write(matrix.strengths, vector, read(matrix.strengths, vector) + size * count)
        strength, floor = strength + size * counts, size * counts + 1e-9  # the floor keeps a cube from underflowing
        powers += floor * floor * (size + 1e-9)
        weak = below(size, _SERIES_BELOW**2)
        series += counts * _edge_series(weak * u)
        lanes = set_lanes(1 - weak)
        while lanes:
            lane, lanes = lowest_bit(lanes), lanes & (lanes - 1)
            strong += in_lane(counts, lane) * _edge_log(np.complex128(in_lane(u, lane)))
    sync_lanes()
    # The field is that of the very messages in u, which makes the sum stationary.
    matrix.fields[node] = _entry(graph.fields, node) + (lane_sum(incoming) - _entry(graph.incoming, node))
    diagonal = entry(matrix.diagonal, node) + lane_sum(returning)
    assign(matrix.strengths, node, matrix.strengths[node] + lane_sum(strength))
    set_entry(matrix.diagonal, node, diagonal)
    sync_lanes()
    return _Terms(lane_sum(series) + strong, 2.0 * count * count * lane_sum(powers))


@lean
def _within_mode(graph: Graph, node: int, matrix: CycleMatrix) -> _Terms:
    """A node's own terms and share of the error. Its diagonal entry becomes that of the determinant over modes."""
    count, field = np.float64(graph.counts[node]), matrix.fields[node]
    if count == 1:
        return _Terms(_log(field), 0.0)
    message = _entry(graph.own_messages, node)
    u = ratio(message * message, _entry(graph.own_links, node))
    a = ratio(u, 1 - u * u)
    own = _entry(matrix.diagonal, node) + ((count - 1) * u - 1) * a
    assign(matrix.strengths, node, matrix.strengths[node] + (count - 1) * abs2(u))
    set_entry(matrix.diagonal, node, own * (1 / count) + a)
    log = count * _log(field) - (count - 1) / 2 * (count * _edge_log(u) + _log(own))
    ordered_pairs, size = count * (count - 1), abs2(u)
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
            _update_group(matrix.rows, group, group + _GROUP if group >= panel else panel, end)
            if group >= panel:
                for node in range(group + _GROUP - 1 if group + _GROUP < end else end - 1, group - 1, -1):
                    product *= _eliminate(matrix, node, group) * math.sqrt(graph.counts[node] * 1.0)
    return product


@lean
def _update_group(rows: Tiles, group: int, first_pivot: int, end: int) -> None:
    """Aᵢⱼ += Σₚ Rₚᵢ·Rₚⱼ for the four rows i from `group` on, over the finished rows R from `first_pivot` to `end`."""
    width, target, first_start = row_width(group), row_start(group), row_start(first_pivot)
    column = 2 * LANES * (width - 1) + (group & (LANES - 1))  # of the group's first node, among a row's reals
    for vector in range(width if first_pivot < end else 0):
        place, start = target + vector, first_start
        sum0, sum1 = load(rows, place), load(rows, place + width)
        sum2, sum3 = load(rows, place + 2 * width), load(rows, place + 3 * width)
        for pivot in range(first_pivot, end):
            z, at = load(rows, start + vector), 2 * LANES * start + column
            sum0, sum1 = _add_multiple(sum0, rows, at, z), _add_multiple(sum1, rows, at + 1, z)
            sum2, sum3 = _add_multiple(sum2, rows, at + 2, z), _add_multiple(sum3, rows, at + 3, z)
            start += row_width(pivot)
        store(rows, place, sum0)
        store(rows, place + width, sum1)
        store(rows, place + 2 * width, sum2)
        store(rows, place + 3 * width, sum3)


@lean
def _eliminate(matrix: CycleMatrix, node: int, group: int) -> complex:
    """Finish a row as R = i·A/√pivot, and update the diagonal and the rest of its group. Return √pivot."""
    rows, start, width = matrix.rows, row_start(node), row_width(node)
    sync_lanes()
    root = _principal_root(_entry(matrix.diagonal, node))
    factor = like(rows, ratio(1j, root))
    sync_lanes()
    for vector in range(width):
        z = load(rows, start + vector) * factor
        store(rows, start + vector, z)
        store(matrix.diagonal, vector, load(matrix.diagonal, vector) + z * z)
    sync_lanes()
    for other in range(group, node):
        target, at = row_start(other), 2 * LANES * (start + width - 1) + (other & (LANES - 1))
        for vector in range(width):
            store(
                rows, target + vector, _add_multiple(load(rows, target + vector), rows, at, load(rows, start + vector))
            )
    return root


@lean
def _add_multiple(total: ComplexVector, rows: Tiles, at: int, z: ComplexVector) -> ComplexVector:
    """total + c·z, for the entry c of the tile whose real part is its number `at`."""
    return add_product(total, complex(rows[at], rows[at + LANES]), z)


@lean
def _entry(tile: Tiles, index: int) -> complex:
    """In double precision."""
    return np.complex128(entry(tile, index))


@lean
def _principal_root(z: complex) -> complex:
    larger = math.sqrt((math.sqrt(abs2(z)) + abs(z.real)) / 2)
    smaller = z.imag / (2 * larger)
    return complex(larger, smaller) if z.real >= 0 else complex(abs(smaller), math.copysign(larger, z.imag))


@lean
def _edge_series(u: ComplexVector) -> ComplexVector:
    return u * (1 + u * (-1 + u * (1 / 3 + u * (-1 / 2 + u * (1 / 5)))))


@lean
def _edge_log(u: complex) -> complex:
    return _log(1 + u) + 0.5 * _log(1 - u * u)


@lean
def _log(z: complex) -> complex:
    return complex(0.5 * math.log(abs2(z)), math.atan2(z.imag, z.real))
