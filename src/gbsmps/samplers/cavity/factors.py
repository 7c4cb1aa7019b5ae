"""From each shot's graph to the factors of a mode's state f, which step.py defines.

A graph's lanes lie along its occupied modes. What it gives goes into its own shot's lane of the group's `Factors`.
"""

import math
from typing import NamedTuple

import numpy as np

from gbsmps.decomposition.mixture import Complex64
from gbsmps.runtime.jit import by_device, lean
from gbsmps.runtime.simd import (
    IN_A_WARP,
    LANES,
    addresses,
    below,
    in_lane,
    like,
    load,
    lowest_bit,
    pick,
    read,
    set_lanes,
    store,
    transpose_into,
)
from gbsmps.runtime.tiles import Tiles, abs2, add_product, note_sum, roughly_over, set_entry, with_lane
from gbsmps.runtime.vectors import ComplexVector
from gbsmps.samplers.cavity.step import Factors, Fock
from gbsmps.truth.loop_hafnians.messages import Graph, among, row_width

#: The modes whose links are fetched together. Row `WINDOW·vector + k` of a *window* links those nodes to its mode k.
#: A warp picks each mode's links from B as it needs them.
WINDOW = by_device(cpu=LANES // 2, gpu=1)

_STRONG = 0.14  # ∛(m·|t|³), the size of the first term that a weak factor loses
_CANCELLATION = np.float32(25)  # the logarithm of how much the strong factors may cancel in double precision
_ALWAYS_STRONG = np.float32(0.25)  # |t|²
_ONE = np.float32(1)


class Links(NamedTuple):
    """Where the links between one shot's nodes and the mode in hand are."""

    row: Complex64  #: the address of the mode's row of B
    window: Tiles  #: the shot's
    k: int  #: the mode's place in the window


@lean
def links_to(graph: Graph, links: Links, vector: int) -> ComplexVector:
    """Bᵢₖ of a vector of nodes."""
    if IN_A_WARP:
        return pick(links.row, graph.modes, vector)
    return load(links.window, WINDOW * vector + links.k)


@lean
def fill_window(graph: Graph, nodes: int, window: Tiles, pairs: Complex64, first_mode: int) -> None:
    if not IN_A_WARP:
        for vector in range(row_width(nodes)):
            start = addresses(addresses(pairs, 0), first_mode)
            transpose_into(window, WINDOW * vector, start, graph.modes, vector, pairs.shape[1])


@lean
def add_to_window(window: Tiles, node: int, links: Complex64) -> None:
    """`links` is the address in a new node's row of B of the window's first mode."""
    if not IN_A_WARP:
        first = (row_width(node) - 1) * WINDOW * LANES + (node & (LANES - 1))
        for k in range(WINDOW):
            set_entry(window, first + k * LANES, links[k])
            if row_width(node + 1) > row_width(node):  # the next vector is read from now on
                store(window, WINDOW * row_width(node) + k, 0)


@lean
def shift_fields(graph: Graph, nodes: int, links: Links, z: complex) -> None:
    """Add the links times z to the loop weights. The messages wait for the next sweep."""
    for vector in range(row_width(nodes)):
        if among(nodes, vector):
            store(graph.fields, vector, add_product(load(graph.fields, vector), z, links_to(graph, links, vector)))


@lean
def collect_factors(
    graph: Graph,
    nodes: int,
    links: Links,
    shift: complex,
    centre: complex,
    fock: Fock,
    sums: tuple[Tiles, Tiles],
    factors: Factors,
    lane: int,
) -> Factors:
    """Add the links times `shift` to a shot's fields, and sort its factors by strength. Their sums are only noted."""
    first = second = like(graph.fields, 0j)
    strong, photons, cancellation = 0, np.float32(0), np.float32(0)
    for vector in range(row_width(nodes)):
        t, counts = like(first, 0j), like(first, 0)
        if among(nodes, vector):
            field, counts, link = load(graph.fields, vector), read(graph.counts, vector), links_to(graph, links, vector)
            field = add_product(field, shift, link)
            store(graph.fields, vector, field)
            t = roughly_over(link, add_product(field, centre, link))  # the stored field is that at z = 0
        size = abs2(t) + 1e-6  # the floor keeps the cube from underflowing
        candidates = set_lanes(below(_STRONG**6, (size * counts) * (size * counts) * size))
        while candidates:
            place, candidates = lowest_bit(candidates), candidates & (candidates - 1)
            ratio, count = in_lane(t, place), in_lane(counts, place)
            strength = abs2(ratio)
            growth = (count + count) * math.sqrt((strength if strength < _ONE else _ONE) * abs2(centre))
            if cancellation + growth <= _CANCELLATION or strength >= _ALWAYS_STRONG:
                set_entry(fock.strong, strong * LANES + lane, ratio)
                fock.powers[strong * LANES + lane] = count
                strong, photons, cancellation = strong + 1, photons + count, cancellation + growth
                counts = with_lane(counts, place, 0)
        first, second = first + counts * t, add_product(second, counts * t, t)
    return Factors(
        note_sum(factors.first, sums[0], lane, first),
        note_sum(factors.second, sums[1], lane, second),
        with_lane(factors.strong, lane, strong),
        with_lane(factors.photons, lane, photons),
    )
