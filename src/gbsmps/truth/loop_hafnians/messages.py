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

from gbsmps.decomposition.mixture import Single
from gbsmps.gaussian.states import Complex, Indices
from gbsmps.runtime.jit import lean
from gbsmps.runtime.simd import (
    LANES,
    TINY,
    Tiles,
    add_product,
    any_set,
    below,
    entry,
    load,
    minus,
    norm,
    nothing,
    over,
    pair_sum,
    plus,
    read,
    scaled,
    set_entry,
    spread,
    store,
    write,
    zeros,
)

_TOGETHER = 4  # rows that are refreshed side by side, so that none waits for its own divisions
_SETTLED = 2e-3  # the change of a field in one sweep. The estimate is stationary, so its error is of second order.
_UNDAMPED_SWEEPS, _MOST_SWEEPS, _DAMPED = 14, 40, 0.6


class Graph(NamedTuple):
    """A thread's workspace. The number of nodes in use is passed beside it."""

    modes: Indices
    counts: NDArray[np.float32]  #: zero past the last node
    fields: Tiles
    links: Tiles  #: B, by rows
    outgoing: Tiles  #: likewise
    incoming: Complex  #: Σ mⱼ·xᵢⱼ over j < i
    own_links: Complex  #: Bᵢᵢ
    own_messages: Complex  #: xᵢᵢ
    column: Tiles  #: B between the nodes and one more mode
    spare: Tiles


def empty_graph(nodes: int) -> Graph:
    """Room for so many nodes. Memory is taken only as it is used."""
    width = nodes // LANES + 1
    size, triangle = width * LANES, LANES * width * (width + 1) // 2
    return Graph(
        np.zeros(size, np.int64),
        zeros((width,)).ravel(),
        zeros((width, 2)),
        zeros((triangle, 2)),
        zeros((triangle, 2)),
        np.zeros(size, complex),
        np.zeros(size, complex),
        np.zeros(size, complex),
        zeros((width, 2)),
        zeros(((_TOGETHER + 1) * width, 2)),
    )


@lean
def row_width(node: int) -> int:
    """The vectors that hold the nodes before this one."""
    return node // LANES + 1


@lean
def row_start(node: int) -> int:
    full = node // LANES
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
    for vector in range(len(graph.fields)):
        write(graph.counts, vector, 0)
        store(graph.fields, vector, spread(graph.fields, 1 + 0j))


@lean
def gather(graph: Graph, nodes: int, pairs: Single, mode: int) -> None:
    """Set the column to this mode's links. B is read down a column, so that the next modes find theirs in the cache."""
    column, modes = graph.column, graph.modes
    store(column, nodes // LANES, nothing(column))
    for node in range(nodes):
        set_entry(column, node, pairs[np.uint64(modes[node]), np.uint64(mode)])


@lean
def shift_fields(graph: Graph, nodes: int, z: complex) -> None:
    """Add the column times z to the loop weights. The fields follow, and the messages wait for the next sweep."""
    real, imaginary = spread(graph.fields, z)
    for vector in range(row_width(nodes)):
        store(
            graph.fields, vector, add_product(load(graph.fields, vector), real, imaginary, load(graph.column, vector))
        )


@lean
def append(graph: Graph, node: int, mode: int, count: int, own_link: complex, loop: complex, guess: complex) -> None:
    """Add the column's mode as the last node. Its messages start as B·`guess`, which the fields must hold already."""
    start, factor = row_start(node), spread(graph.fields, guess)
    for vector in range(row_width(node)):
        store(graph.links, start + vector, load(graph.column, vector))
        store(graph.outgoing, start + vector, add_product(nothing(graph.fields), *factor, load(graph.column, vector)))
    graph.modes[node], graph.counts[node], graph.incoming[node] = mode, count, 0
    graph.own_links[node], graph.own_messages[node] = own_link, own_link * guess
    set_entry(graph.fields, node, loop + (count - 1) * graph.own_messages[node])
    _send(graph, node, _receive(graph, node, 1.0), 1.0)


@lean
def remove(graph: Graph, node: int) -> None:
    """Take the last node away, and leave its links in the column."""
    start, count = row_start(node), graph.counts[node]
    for vector in range(row_width(node)):
        sent = scaled(load(graph.outgoing, start + vector), count)
        store(graph.fields, vector, minus(load(graph.fields, vector), sent))
        store(graph.column, vector, load(graph.links, start + vector))
    graph.counts[node] = 0


@lean
def sweep(graph: Graph, nodes: int, step: float) -> None:
    """Move every message by `step` of the way to its new value."""
    for first in range(0, nodes, _TOGETHER):
        rows = range(first, min(first + _TOGETHER, nodes))
        for node in rows:
            _receive(graph, node, step)
        for node in rows:
            _send(graph, node, entry(graph.fields, node), step)


@lean
def settle(graph: Graph, pairs: Single, modes: Indices, counts: Indices, loops: Complex) -> bool:
    """Solve the equations afresh for these nodes, and say whether the messages came to rest."""
    clear(graph)
    nodes, fields, before = len(modes), graph.fields, _TOGETHER * len(graph.fields)
    for node in range(nodes):
        gather(graph, node, pairs, modes[node])
        append(graph, node, modes[node], counts[node], pairs[modes[node], modes[node]], loops[node], 0j)
    for turn in range(_MOST_SWEEPS):
        for vector in range(row_width(nodes)):
            store(graph.spare, before + vector, load(fields, vector))
        sweep(graph, nodes, 1.0 if turn < _UNDAMPED_SWEEPS else _DAMPED)
        moving = False
        for vector in range(row_width(nodes)):
            field = load(fields, vector)
            moving |= any_set(below(norm(field) * _SETTLED**2, norm(minus(field, load(graph.spare, before + vector)))))
        if not moving:
            return True
    return False


@lean
def _receive(graph: Graph, node: int, step: float) -> complex:
    """Update a node's field from the nodes before it and from itself. What they send is kept for `_send`."""
    start, kept, total = row_start(node), node % _TOGETHER * len(graph.fields), nothing(graph.fields)
    for vector in range(row_width(node)):
        cavity = minus(load(graph.fields, vector), load(graph.outgoing, start + vector))
        message = over(load(graph.links, start + vector), cavity)
        store(graph.spare, kept + vector, message)
        total = plus(total, scaled(message, read(graph.counts, vector)))
    incoming = pair_sum(total)
    field = entry(graph.fields, node) + (incoming - graph.incoming[node])
    graph.incoming[node] = incoming
    if graph.counts[node] > 1:
        change = step * (ratio(graph.own_links[node], field - graph.own_messages[node]) - graph.own_messages[node])
        graph.own_messages[node] += change
        field += (graph.counts[node] - 1) * change
    set_entry(graph.fields, node, field)
    return field


@lean
def _send(graph: Graph, node: int, field: complex, step: float) -> None:
    start, kept, count = row_start(node), node % _TOGETHER * len(graph.fields), graph.counts[node]
    own = spread(graph.fields, field)
    for vector in range(row_width(node)):
        old = load(graph.outgoing, start + vector)
        change = minus(over(load(graph.links, start + vector), minus(own, load(graph.spare, kept + vector))), old)
        store(graph.outgoing, start + vector, plus(old, scaled(change, step)))
        store(graph.fields, vector, plus(load(graph.fields, vector), scaled(change, step * count)))
