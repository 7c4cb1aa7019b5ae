"""The cavity equations of a loop hafnian, on the graph whose nodes are the occupied modes.

The *field* Sᵢ is the loop hafnian over the same with one photon fewer in mode i, and xᵢⱼ is the *message* into a
photon of i from one of j. With mⱼ photons in mode j, and loop weights c,

    xᵢⱼ = Bᵢⱼ / (Sⱼ - xⱼᵢ),        Sᵢ = cᵢ + Σⱼ (mⱼ - δᵢⱼ)·xᵢⱼ.

Row i keeps Bᵢⱼ and the outgoing xⱼᵢ for j < i, and only the sum of what comes in. So all work runs along rows, and
nodes come and go at the end. docs/cavity.md derives the equations.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gbsmps.decomposition.mixture import Complex64
from gbsmps.gaussian.states import Complex, Indices
from gbsmps.runtime.jit import lean
from gbsmps.runtime.simd import LANES, addresses, any_set, below, pick, read, write
from gbsmps.runtime.tiles import (
    TINY,
    Tiles,
    abs2,
    either,
    load,
    minus,
    nothing,
    plus,
    prefetch,
    roughly_over,
    row_sums,
    scaled,
    scratch,
    set_entry,
    spread,
    spread_entry,
    store,
    zeros,
)

_LANE_BITS = LANES.bit_length() - 1
_AHEAD = 12  # vectors from fetching a message to using it
_CONVERGED = 2e-3  # the change of a field in one sweep. The estimate is stationary, so its error is of second order.
_UNDAMPED_SWEEPS, _MOST_SWEEPS, _DAMPED = 14, 40, 0.6


class Graph(NamedTuple):
    """One shot's workspace, which kernels hold by its `addresses`. The number of nodes in use is passed beside it."""

    modes: NDArray[np.int32]
    counts: NDArray[np.float32]  #: zero past the last node
    fields: Tiles
    links: Tiles  #: B, by rows
    outgoing: Tiles  #: likewise
    incoming: Tiles  #: Σ mⱼ·xᵢⱼ over j < i
    own_links: Tiles  #: Bᵢᵢ
    own_messages: Tiles  #: xᵢᵢ
    spare: Tiles  #: room for LANES + 1 rows
    sums: Tiles  #: room for one vector of each of LANES rows
    width: int  #: the vectors that there is room for in a row


def empty_graphs(shots: int, nodes: int, reserve: Callable[[str, tuple[int, ...]], Tiles] = scratch) -> Graph:
    """Room for so many nodes in each shot, along a first axis. Memory is taken only as it is used.

    The large arrays lie in the thread's scratch memory, so a thread has one set of these graphs at a time.
    """
    width = nodes // LANES + 1
    edges = (shots, LANES * width * (width + 1) // 2, 2)
    return Graph(
        modes=np.zeros((shots, width * LANES), np.int32),
        counts=zeros((shots, width)).reshape(shots, -1),
        fields=zeros((shots, width, 2)),
        links=reserve("links", edges),
        outgoing=reserve("messages", edges),
        incoming=zeros((shots, width, 2)),
        own_links=zeros((shots, width, 2)),
        own_messages=zeros((shots, width, 2)),
        spare=reserve("received", (shots, (LANES + 1) * width, 2)),
        sums=zeros((shots, LANES, 2)),
        width=width,
    )


def empty_graph(nodes: int) -> Graph:
    """One graph, in memory of its own."""
    *arrays, width = empty_graphs(1, nodes, lambda _, shape: zeros(shape))
    return Graph(*(array[0] for array in arrays), width)  # type: ignore[call-arg]


@lean
def row_width(node: int) -> int:
    """The vectors that hold the nodes before this one."""
    return (node >> _LANE_BITS) + 1


@lean
def row_start(node: int) -> int:
    full = node >> _LANE_BITS
    return (full + 1) * (node - full * (LANES // 2))


@lean
def square(z: complex) -> float:
    """|z|²."""
    return z.real * z.real + z.imag * z.imag


@lean
def ratio(z: complex, w: complex) -> complex:
    """z/w, and zero where w is."""
    top, scale = z * w.conjugate(), 1 / (square(w) + TINY)
    return complex(top.real * scale, top.imag * scale)


@lean
def clear(graph: Graph) -> None:
    for vector in range(graph.width):
        write(graph.counts, vector, 0)
        store(graph.fields, vector, spread(graph.fields, 1 + 0j))


@lean
def add_node(graph: Graph, node: int, links: Complex64, mode: int, count: int, loop: complex) -> None:
    """Add a mode as the last node, with no messages yet. `links` is its row of B."""
    start, zero = row_start(node), nothing(graph.fields)
    for vector in range(row_width(node)):
        in_use = read(graph.counts, vector)
        store(graph.links, start + vector, either(in_use, pick(links, graph.modes, vector), zero))
        store(graph.outgoing, start + vector, zero)
    set_node(graph, node, mode, count, links[mode], loop, loop, 0j)


@lean
def set_node(
    graph: Graph,
    node: int,
    mode: int,
    count: int,
    own_link: complex,
    loop: complex,
    field: complex,
    own_message: complex,
) -> None:
    """What the field has beyond the loop weight and the mode's own messages counts as having come in."""
    graph.modes[node], graph.counts[node] = mode, count
    set_entry(graph.fields, node, field)
    set_entry(graph.own_links, node, own_link)
    set_entry(graph.own_messages, node, own_message)
    set_entry(graph.incoming, node, field - loop - (count - 1) * own_message)


@lean
def remove(graph: Graph, node: int) -> None:
    """Take the last node away."""
    start, count = row_start(node), graph.counts[node]
    for vector in range(row_width(node)):
        sent = scaled(load(graph.outgoing, start + vector), count)
        store(graph.fields, vector, minus(load(graph.fields, vector), sent))
    graph.counts[node] = 0


@lean
def sweep(graph: Graph, nodes: int, step: float) -> None:
    """Move every message by `step` of the way to its new value.

    The nodes that share a vector of fields go together, so that none waits for its own divisions.
    """
    for block in range((nodes + LANES - 1) >> _LANE_BITS):
        rows = nodes - block * LANES if nodes < (block + 1) * LANES else LANES
        _receive(graph, block, rows, step)
        _send(graph, block, rows, step)


@lean
def settle(graph: Graph, pairs: Complex64, nodes: int, modes: Indices, counts: Indices, loops: Complex) -> bool:
    """Solve the equations afresh for these nodes, and say whether the messages came to rest."""
    clear(graph)
    for node in range(nodes):
        add_node(graph, node, addresses(pairs, modes[node]), modes[node], counts[node], loops[node])
    return relax(graph, nodes, _CONVERGED, _MOST_SWEEPS)


@lean
def relax(graph: Graph, nodes: int, tolerance: float, most_sweeps: int) -> bool:
    """Sweep until no field changes by more than `tolerance` of itself, and say whether that came about."""
    fields, before = graph.fields, LANES * graph.width
    for turn in range(most_sweeps):
        for vector in range(row_width(nodes)):
            store(graph.spare, before + vector, load(fields, vector))
        sweep(graph, nodes, 1.0 if turn < _UNDAMPED_SWEEPS else _DAMPED)
        moving = False
        for vector in range(row_width(nodes)):
            field = load(fields, vector)
            change = minus(field, load(graph.spare, before + vector))
            moving |= any_set(below(abs2(scaled(field, tolerance)), abs2(change)))
        if not moving:
            return True
    return False


@lean
def _receive(graph: Graph, block: int, rows: int, step: float) -> None:
    """Update a block's fields from the nodes before them and from themselves. What came in is kept for `_send`."""
    start, width, zero = row_start(block * LANES), block + 1, nothing(graph.fields)
    for row in range(rows):
        total = zero
        for vector in range(width):
            place = row * width + vector
            prefetch(graph.links, start + place + _AHEAD)
            prefetch(graph.outgoing, start + place + _AHEAD)
            cavity = minus(load(graph.fields, vector), load(graph.outgoing, start + place))
            message = roughly_over(load(graph.links, start + place), cavity)
            store(graph.spare, place, message)
            total = plus(total, scaled(message, read(graph.counts, vector)))
        store(graph.sums, row, total)
    counts, earlier = read(graph.counts, block), load(graph.incoming, block)
    incoming = either(counts, row_sums(graph.sums, 0), earlier)
    field, message = plus(load(graph.fields, block), minus(incoming, earlier)), load(graph.own_messages, block)
    change = minus(roughly_over(load(graph.own_links, block), minus(field, message)), message)
    change = either(below(1, counts), scaled(change, step), zero)
    field = plus(field, scaled(change, counts - 1))
    store(graph.incoming, block, incoming)
    store(graph.own_messages, block, plus(message, change))
    store(graph.fields, block, field)
    store(graph.sums, 0, field)


@lean
def _send(graph: Graph, block: int, rows: int, step: float) -> None:
    """Update the messages from a block to the nodes before them, from the fields that `_receive` left in `sums`."""
    start, width = row_start(block * LANES), block + 1
    for vector in range(width):
        field = load(graph.fields, vector)
        for row in range(rows):
            place = row * width + vector
            cavity = minus(spread_entry(graph.sums, row & (LANES - 1)), load(graph.spare, place))
            old = load(graph.outgoing, start + place)
            change = scaled(minus(roughly_over(load(graph.links, start + place), cavity), old), step)
            store(graph.outgoing, start + place, plus(old, change))
            field = plus(field, scaled(change, graph.counts[block * LANES + row]))
        store(graph.fields, vector, field)
