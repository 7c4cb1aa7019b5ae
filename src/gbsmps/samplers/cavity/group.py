"""A group of shots that pass over the modes together: its workspace, and what both passes do to it.

Each shot has a graph of its own, and one lane in the group's vectors.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gbsmps.decomposition.mixture import Complex64
from gbsmps.gaussian.states import Indices, Real
from gbsmps.runtime.device import Device, room
from gbsmps.runtime.jit import lean
from gbsmps.runtime.simd import (
    LANES,
    addresses,
    any_set,
    below,
    in_lane,
    lane_by_lane,
    lane_numbers,
    like,
    pick,
    read,
    where,
    write,
)
from gbsmps.runtime.tiles import Tiles, noted_sums
from gbsmps.runtime.vectors import ComplexVector, Vector
from gbsmps.samplers.cavity.factors import WINDOW, Links, collect_factors, shift_fields
from gbsmps.samplers.cavity.step import Factors, Fock, Mode
from gbsmps.truth.loop_hafnians.messages import Graph, Spare, room_for_graphs, room_to_spare, sweep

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
    roots: Real  #: √n and 1/√n, as two rows, for as many amplitudes as there is room for
    sweep_every: int  #: modes
    together: int  #: shots in a group, which is a kernel's job


class Lanes(NamedTuple):
    """A number for each shot of the group."""

    starts: NDArray[np.int32]  #: of each shot in an array of shots × modes, from the group's first
    counts: Real  #: of the mode in hand; before they are drawn, their quantiles
    size: Real  #: of the amplitudes
    product: Real  #: of the chances or the densities, since their logarithm was last taken
    log: Real  #: the rest of that logarithm


class Shared(NamedTuple):
    """The part of the workspace that serves all the group's shots, and is held by its `addresses`."""

    lanes: Lanes
    spare: Spare
    first_sums: Tiles  #: for `note_sum`
    second_sums: Tiles
    strong: Tiles  #: these three are for `Fock`
    powers: Tiles
    amplitudes: Tiles
    later: Tiles  #: the ᾱ that the way back has drawn


class Group(NamedTuple):
    """The workspace of the shots that go together."""

    shared: Shared
    windows: Tiles  #: of each shot: the links between its nodes and the next few modes
    graphs: Graph


def room_for_group(device: Device, shots: int, modes: int, nodes: int, amplitudes: int) -> Group:
    """For so many shots, occupied modes in each, and amplitudes of one mode."""
    lanes, graphs = device.lanes, room_for_graphs(shots, nodes, device.lanes)
    numbers, sums, factors = room(lanes, dtype=np.float64), room(lanes, 2, lanes), graphs.width * lanes
    shared = Shared(
        lanes=Lanes(room(lanes, dtype=np.int32), numbers, numbers, numbers, numbers),
        spare=room_to_spare(graphs.width, lanes),
        first_sums=sums,
        second_sums=sums,
        strong=room(factors, 2, lanes),
        powers=room(factors, lanes),
        amplitudes=room(amplitudes, 2, lanes, dtype=np.float64),
        later=room(modes, 2, lanes),
    )
    return Group(shared, room(shots, device.value(WINDOW) * graphs.width, 2, lanes), graphs)


@lean
def fock_of(shared: Shared, schedule: Schedule) -> Fock:
    roots = schedule.roots
    return Fock(
        shared.strong, shared.powers, shared.amplitudes, addresses(roots, 0), addresses(roots, 1), roots.shape[1]
    )


@lean
def begin_group(lanes: Lanes, left: int, together: int, modes: int) -> int:
    """Start a group, and return its shots. A lane that has none repeats the first's outcomes, and is not read."""
    shots = together if together < left else left
    for lane in lane_by_lane(LANES):
        lanes.starts[lane] = lane * modes if lane < shots else 0
        lanes.counts[lane], lanes.product[lane], lanes.log[lane] = 0.0, 1.0, 0.0
    return shots


@lean
def mode_of(outcomes: Outcomes, lanes: Lanes, pairs: Complex64, mode: int) -> tuple[Mode, ComplexVector]:
    """The mode in each lane, and its ᾱ."""
    centres, heterodyne, loops = addresses(outcomes, mode)
    starts = lanes.starts
    return Mode(pick(loops, starts, 0), pairs[mode, mode], pick(centres, starts, 0)), pick(heterodyne, starts, 0)


@lean
def nodes_in(nodes: Vector, lane: int) -> Any:
    """One shot's occupied modes so far, as a whole number of the size that a GPU is quick at."""
    return np.int32(in_lane(nodes, lane))


@lean
def links_of(group: Group, pairs: Complex64, mode: int, lane: int) -> Links:
    return Links(addresses(pairs, mode), addresses(group.windows, lane), mode & (WINDOW - 1))


@lean
def factors_of(
    group: Group,
    schedule: Schedule,
    mode: int,
    shots: int,
    nodes: Vector,
    shifts: ComplexVector,
    centres: ComplexVector,
) -> Factors:
    """Move each shot's fields by the mode's links times its shift, and take its factors.

    A sweep takes place at z₀, where the fields are about to be used.
    """
    shared, zero = addresses(group.shared, 0), like(nodes, 0j)
    fock, sums = fock_of(shared, schedule), (shared.first_sums, shared.second_sums)
    factors = Factors(zero, zero, zero.real, zero.real)
    sweeping = (len(schedule.pairs) - mode) % schedule.sweep_every == 0
    for lane in range(shots):
        graph, links = addresses(group.graphs, lane), links_of(group, schedule.pairs, mode, lane)
        own_nodes, shift, centre = nodes_in(nodes, lane), in_lane(shifts, lane), in_lane(centres, lane)
        if sweeping:
            shift_fields(graph, own_nodes, links, shift + centre)
            sweep(graph, shared.spare, own_nodes, 1.0)
            shift = -centre
        factors = collect_factors(graph, own_nodes, links, shift, centre, fock, sums, factors, lane)
    in_use = below(lane_numbers(nodes), shots)
    first, second = noted_sums(factors.first, sums[0]), noted_sums(factors.second, sums[1])
    return Factors(where(in_use, first, 0), where(in_use, second, 0), factors.strong, factors.photons)


@lean
def multiply_product(lanes: Lanes, factor: Vector) -> None:
    """Add log `factor` to each shot's logarithm, without taking one for every mode."""
    product = read(lanes.product, 0) * factor
    write(lanes.product, 0, product)
    if any_set(where(below(_FAINT, product), below(1 / _FAINT, product), 1)):
        for lane in lane_by_lane(LANES):
            if not _FAINT < lanes.product[lane] <= 1 / _FAINT:
                lanes.log[lane], lanes.product[lane] = lanes.log[lane] + math.log(lanes.product[lane]), 1.0


@lean
def end_group(lanes: Lanes, shots: int, logs: Real) -> None:
    for lane in lane_by_lane(shots):
        logs[lane] = lanes.log[lane] + math.log(lanes.product[lane])
