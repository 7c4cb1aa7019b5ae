"""A group of shots that pass over the modes together: its workspace, and what both passes do to it.

Each shot has a graph of its own, along whose occupied modes the SIMD lanes lie. `Lanes` carries single numbers between
those graphs and the vectors in which each shot has one lane.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gbsmps.decomposition.mixture import Complex64
from gbsmps.gaussian.states import Indices, Real
from gbsmps.runtime.jit import lean
from gbsmps.runtime.simd import (
    LANES,
    Vector,
    addresses,
    below,
    lowest_bit,
    pick,
    read,
    set_lanes,
    transpose_into,
    where,
    write,
)
from gbsmps.runtime.tiles import (
    ComplexVector,
    Tiles,
    add_product,
    load,
    minus,
    nothing,
    plus,
    scratch,
    spread_entry,
    store,
    zeros,
)
from gbsmps.samplers.cavity.step import (
    WINDOW,
    Factors,
    Fock,
    collect_factors,
    empty_factors,
    empty_fock,
)
from gbsmps.truth.loop_hafnians.messages import (
    Graph,
    empty_graphs,
    row_width,
    sweep,
)

_FAINT = 1e-100  # a product of chances or densities from which its logarithm is taken


class Outcomes(NamedTuple):
    """The hidden variables of some shots, each as shots × modes."""

    centres: Complex64  #: β̄
    heterodyne: Complex64  #: ᾱ
    loops: Complex64  #: cₖ = γₖ + Σ Bₖⱼ·ᾱⱼ over j > k

    def of(self, shots: slice | Indices) -> "Outcomes":
        return Outcomes(*(array[shots] for array in self))


class Schedule(NamedTuple):
    """What is the same for every shot."""

    pairs: Complex64  #: B, with rows that are padded to whole windows
    modes: int
    sweep_every: int  #: modes
    together: int  #: shots in a group


class Lanes(NamedTuple):
    """What passes between a group's graphs and its vectors, with a shot in each lane."""

    starts: NDArray[np.int32]  #: of each shot in an array of shots × modes, from the group's first
    nodes: Indices  #: the occupied modes in its graph
    centre: Tiles  #: z₀ of the mode in hand
    shift: Tiles  #: what the mode's links are multiplied by, to join the fields
    loop: Tiles  #: c
    field: Tiles  #: S of a new node, or on the way back ᾱ
    counts: Real  #: of the mode in hand; before they are drawn, their quantiles
    size: Real  #: of the amplitudes
    product: Real  #: of the chances or the densities, since their logarithm was last taken
    log: Real  #: the rest of that logarithm


class Group(NamedTuple):
    """A thread's workspace for the shots that go together."""

    graphs: Graph
    windows: Tiles  #: of each shot: the links between its nodes and the next few modes
    factors: Factors
    fock: Fock
    lanes: Lanes


def empty_group(shots: int, nodes: int, photons: int) -> Group:
    """Room for so many shots, occupied modes in each, and photons in one mode."""
    graphs, complex_rows, real_rows = empty_graphs(shots, nodes), zeros((4, 2)), np.zeros((4, LANES))
    return Group(
        graphs=graphs,
        windows=scratch("windows", (shots, WINDOW * graphs.width, 2)),
        factors=empty_factors(nodes + LANES),
        fock=empty_fock(photons),
        lanes=Lanes(np.zeros(LANES, np.int32), np.zeros(LANES, np.int64), *complex_rows, *real_rows),
    )


@lean
def begin_group(lanes: Lanes, left: int, together: int, modes: int) -> int:
    """Start a group, and return its shots. A lane that has none repeats the first's outcomes, and is not read."""
    shots = together if together < left else left
    for lane in range(LANES):
        lanes.starts[lane], lanes.nodes[lane] = lane * modes if lane < shots else 0, 0
        lanes.counts[lane], lanes.product[lane], lanes.log[lane] = 0.0, 1.0, 0.0
    return shots


@lean
def outcomes_of_mode(outcomes: Outcomes, lanes: Lanes, mode: int) -> tuple[ComplexVector, ComplexVector, ComplexVector]:
    """Each lane's c, z₀ and ᾱ, in double precision. The first two are left in `lanes` too."""
    loop, centre = (
        pick(addresses(outcomes.loops, mode), lanes.starts, 0),
        pick(addresses(outcomes.centres, mode), lanes.starts, 0),
    )
    store(lanes.loop, 0, loop)
    store(lanes.centre, 0, centre)
    zero = nothing(lanes.counts)
    return plus(zero, loop), plus(zero, centre), plus(zero, pick(addresses(outcomes.heterodyne, mode), lanes.starts, 0))


@lean
def fetch_links(graph: Graph, window: Tiles, links: Complex64, stride: int, width: int) -> None:
    """Fill the window. `links` is the address, in B's first row, of the window's first mode."""
    for vector in range(width):
        transpose_into(window, WINDOW * vector, links, graph.modes, vector, stride)


@lean
def sort_factors(
    graph: Graph, window: Tiles, k: int, sweeping: bool, factors: Factors, lanes: Lanes, lane: int
) -> None:
    """A sweep takes place at z₀, where the fields are about to be used."""
    shift, centre = spread_entry(lanes.shift, lane), spread_entry(lanes.centre, lane)
    width = row_width(lanes.nodes[lane])
    if sweeping:
        shift_fields(graph, window, k, width, plus(shift, centre))
        sweep(graph, lanes.nodes[lane], 1.0)
        shift = minus(nothing(window), centre)
    collect_factors(graph, window, k, width, shift, centre, factors, lane)


@lean
def shift_fields(graph: Graph, window: Tiles, k: int, width: int, z: ComplexVector) -> None:
    """Add the links of the window's mode k times z to the loop weights. The messages wait for the next sweep."""
    for vector in range(width):
        field = add_product(load(graph.fields, vector), z[0], z[1], load(window, WINDOW * vector + k))
        store(graph.fields, vector, field)


@lean
def multiply_product(lanes: Lanes, factor: Vector) -> None:
    """Add log `factor` to each shot's logarithm, without taking one for every mode."""
    product = read(lanes.product, 0) * factor
    write(lanes.product, 0, product)
    extreme = set_lanes(where(below(_FAINT, product), below(1 / _FAINT, product), 1))
    while extreme:
        lane, extreme = lowest_bit(extreme), extreme & (extreme - 1)
        lanes.log[lane] += math.log(lanes.product[lane])
        lanes.product[lane] = 1.0


@lean
def end_group(lanes: Lanes, shots: int, logs: Real) -> None:
    for lane in range(shots):
        logs[lane] = lanes.log[lane] + math.log(lanes.product[lane])
