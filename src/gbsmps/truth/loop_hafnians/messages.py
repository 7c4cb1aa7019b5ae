"""The cavity equations of a loop hafnian, on the graph whose nodes are the occupied modes.

The *field* Sᵢ is the loop hafnian over the same with one photon fewer in mode i, and xᵢⱼ is the *message* into a
photon of i from one of j. With mⱼ photons in mode j, and loop weights c,

    xᵢⱼ = Bᵢⱼ / (Sⱼ - xⱼᵢ),        Sᵢ = cᵢ + Σⱼ (mⱼ - δᵢⱼ)·xᵢⱼ.

Row i keeps Bᵢⱼ and the outgoing xⱼᵢ for j < i, and only the sum of what comes in. So all work runs along rows, and
nodes come and go at the end. docs/cavity.md derives the equations.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gbsmps.decomposition.mixture import Complex64
from gbsmps.runtime.device import room
from gbsmps.runtime.jit import by_device, lean
from gbsmps.runtime.simd import (
    IN_A_WARP,
    LANES,
    any_set,
    below,
    in_lane,
    lane_by_lane,
    lane_numbers,
    like,
    load,
    pick,
    prefetch,
    read,
    store,
    sync_lanes,
    takes_part,
    where,
    write,
)
from gbsmps.runtime.tiles import TINY, Tiles, abs2, note_sum, noted_sums, roughly_over, set_entry
from gbsmps.runtime.vectors import ComplexVector

_LANE_BITS = by_device(cpu=LANES.bit_length() - 1, gpu=5)
#: The nodes that a sweep updates together. Their rows are read twice, so a warp takes only what stays in its cache.
_STRIP = by_device(cpu=LANES, gpu=8)
_AHEAD = 16  # vectors from fetching a message to using it
_UNDAMPED_SWEEPS, _DAMPED = 14, 0.6


class Graph(NamedTuple):
    """One shot's workspace, which kernels hold by its `addresses`. The number of nodes in use is passed beside it."""

    modes: NDArray[np.int32]
    counts: NDArray[np.float32]  #: zero past the last node
    fields: Tiles
    incoming: Tiles  #: Σ mⱼ·xᵢⱼ over j < i
    own_links: Tiles  #: Bᵢᵢ
    own_messages: Tiles  #: xᵢᵢ
    links: Tiles  #: B, by rows
    outgoing: Tiles  #: likewise
    width: int  #: the vectors that there is room for in a row


class Spare(NamedTuple):
    """What sweeps need on the way, whichever graph they are on."""

    received: Tiles  #: the xᵢⱼ of a strip. A warp works them out again, which is quicker than its memory.
    sums: Tiles  #: for `note_sum`
    fields: Tiles  #: as they were before a sweep


def room_for_graphs(shots: int, nodes: int, lanes: int) -> Graph:
    """For so many nodes in each shot, along a first axis."""
    width = nodes // lanes + 1
    by_node, by_edge = room(shots, width, 2, lanes), room(shots, lanes * width * (width + 1) // 2, 2, lanes)
    modes, counts = room(shots, width * lanes, dtype=np.int32), room(shots, width * lanes)
    return Graph(modes, counts, by_node, by_node, by_node, by_node, by_edge, by_edge, width)


def room_to_spare(width: int, lanes: int) -> Spare:
    return Spare(room(lanes * width, 2, lanes), room(lanes, 2, lanes), room(width, 2, lanes))


@lean
def row_width(node: int) -> int:
    """The vectors that hold the nodes from 0 to this one."""
    return (node >> _LANE_BITS) + 1


@lean
def row_start(node: int) -> int:
    """Σ `row_width` over the earlier nodes: where this one's row begins in the packed triangle."""
    full = node >> _LANE_BITS
    return (full + 1) * (node - full * (LANES // 2))


@lean
def among(nodes: int, vector: int) -> bool:
    """`takes_part`, for the lanes of this vector that hold the first so many nodes."""
    return takes_part(0, nodes - vector * LANES)


@lean
def row_length(node: int) -> int:
    """The nodes whose entries in this one's row are kept: those to the end of its strip."""
    return (node | (_STRIP - 1)) + 1


@lean
def ratio(z: complex, w: complex) -> complex:
    """z/w, and zero where w is."""
    top, scale = z * w.conjugate(), 1 / (abs2(w) + TINY)
    return complex(top.real * scale, top.imag * scale)


@lean
def clear(graph: Graph) -> None:
    sync_lanes()
    for node in lane_by_lane(graph.width * LANES):
        graph.modes[node] = 0
    for vector in range(graph.width):
        write(graph.counts, vector, 0)
        store(graph.fields, vector, 1)
        store(graph.incoming, vector, 0)
        store(graph.own_links, vector, 0)
        store(graph.own_messages, vector, 0)


@lean
def add_node(graph: Graph, node: int, links: Complex64, mode: int, count: int, loop: complex) -> None:
    """Add a mode as the last node, with no messages yet. `links` is its row of B."""
    start = row_start(node)
    for vector in range(row_width(node)):
        if among(row_length(node), vector):
            store(graph.links, start + vector, where(read(graph.counts, vector), pick(links, graph.modes, vector), 0))
            store(graph.outgoing, start + vector, 0)
    set_node(graph, node, mode, count, links[mode], loop, 0j, 0j)


@lean
def set_node(
    graph: Graph,
    node: int,
    mode: int,
    count: float,
    own_link: complex,
    field: complex,
    own_message: complex,
    incoming: complex,
) -> None:
    sync_lanes()
    graph.modes[node], graph.counts[node] = mode, count
    set_entry(graph.fields, node, field)
    set_entry(graph.own_links, node, own_link)
    set_entry(graph.own_messages, node, own_message)
    set_entry(graph.incoming, node, incoming)
    sync_lanes()


@lean
def remove(graph: Graph, node: int) -> None:
    """Take the last node away."""
    start, count = row_start(node), graph.counts[node]
    for vector in range(row_width(node)):
        if among(node, vector):
            store(graph.fields, vector, load(graph.fields, vector) - count * load(graph.outgoing, start + vector))
    sync_lanes()
    graph.counts[node] = 0


@lean
def sweep(graph: Graph, spare: Spare, nodes: int, step: float) -> None:
    """Move every message by `step` of the way to its new value.

    A strip's nodes share a vector of fields, and go together, so that none waits for its own divisions.
    """
    for first in range(0, nodes, _STRIP):
        rows = nodes - first if nodes < first + _STRIP else _STRIP
        before = load(graph.fields, row_width(first) - 1)
        _send(graph, spare, first, rows, step, before, _receive(graph, spare, first, rows, step, before))


@lean
def relax(graph: Graph, spare: Spare, nodes: int, tolerance: float, most_sweeps: int) -> bool:
    """Sweep until no field changes by more than `tolerance` of itself, and say whether that came about."""
    for turn in range(most_sweeps):
        for vector in range(row_width(nodes)):
            store(spare.fields, vector, load(graph.fields, vector))
        sweep(graph, spare, nodes, 1.0 if turn < _UNDAMPED_SWEEPS else _DAMPED)
        moving = False
        for vector in range(row_width(nodes)):
            field = load(graph.fields, vector)
            moving |= any_set(below(abs2(tolerance * field), abs2(field - load(spare.fields, vector))))
        if not moving:
            return True
    return False


@lean
def _receive(graph: Graph, spare: Spare, first: int, rows: int, step: float, before: ComplexVector) -> ComplexVector:
    """Update a strip's fields from the nodes before them and from themselves. Return the vector that has them."""
    start, width, lane, sums = row_start(first), row_width(first), first & (LANES - 1), like(before, 0j)
    for row in range(0, rows, 4):  # four rows wait for their memory together. The sums past the last are dropped.
        sum0 = sum1 = sum2 = sum3 = like(before, 0j)
        for vector in range(width):
            if among(row_length(first), vector):
                fields, counts, place = load(graph.fields, vector), read(graph.counts, vector), row * width + vector
                sum0 += counts * _received(graph, spare, fields, start, place)
                sum1 += counts * _received(graph, spare, fields, start, place + width)
                sum2 += counts * _received(graph, spare, fields, start, place + 2 * width)
                sum3 += counts * _received(graph, spare, fields, start, place + 3 * width)
        sums = note_sum(note_sum(sums, spare.sums, lane + row, sum0), spare.sums, lane + row + 1, sum1)
        sums = note_sum(note_sum(sums, spare.sums, lane + row + 2, sum2), spare.sums, lane + row + 3, sum3)

    own, sums, field = width - 1, noted_sums(sums, spare.sums), before
    if takes_part(lane, lane + _STRIP):
        in_strip = below(lane - 1, lane_numbers(sums)) * below(lane_numbers(sums), lane + rows)
        counts, earlier, message = read(graph.counts, own), load(graph.incoming, own), load(graph.own_messages, own)
        incoming = where(in_strip, sums, earlier)
        field += incoming - earlier
        change = step * (roughly_over(load(graph.own_links, own), field - message) - message)
        change = where(in_strip * below(1, counts), change, 0)
        field += (counts - 1) * change
        store(graph.incoming, own, incoming)
        store(graph.own_messages, own, message + change)
    return field


@lean
def _received(graph: Graph, spare: Spare, fields: ComplexVector, start: int, place: int) -> ComplexVector:
    """xᵢⱼ = Bᵢⱼ/(Sⱼ - xⱼᵢ), at a place in the strip that begins at `start`."""
    prefetch(graph.links, start + place + _AHEAD)
    prefetch(graph.outgoing, start + place + _AHEAD)
    message = roughly_over(load(graph.links, start + place), fields - load(graph.outgoing, start + place))
    if not IN_A_WARP:
        store(spare.received, place, message)
    return message


@lean
def _send(
    graph: Graph, spare: Spare, first: int, rows: int, step: float, before: ComplexVector, after: ComplexVector
) -> None:
    """Update the messages from a strip to the nodes before them. Its vector of fields was `before`, and is `after`."""
    start, width, lane = row_start(first), row_width(first), first & (LANES - 1)
    counts = read(graph.counts, width - 1)
    for vector in range(width):
        earlier = before if vector == width - 1 else load(graph.fields, vector)
        field = after if vector == width - 1 else earlier
        for row in range(rows):
            place, own_field, count = (
                start + row * width + vector,
                in_lane(after, lane + row),
                in_lane(counts, lane + row),
            )
            if among(row_length(first), vector):
                link, old = load(graph.links, place), load(graph.outgoing, place)
                received = roughly_over(link, earlier - old) if IN_A_WARP else load(spare.received, place - start)
                change = step * (roughly_over(link, own_field - received) - old)
                store(graph.outgoing, place, old + change)
                field += count * change
        if among(row_length(first), vector):
            store(graph.fields, vector, field)
