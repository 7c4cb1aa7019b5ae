"""The way forward: mode by mode, a heterodyne outcome is traded for a count."""

import math
from typing import NamedTuple

from gbsmps.gaussian.detectors import Counts
from gbsmps.gaussian.states import Real
from gbsmps.runtime.device import Jobs
from gbsmps.runtime.jit import device_kernel, lean
from gbsmps.runtime.simd import (
    LANES,
    addresses,
    below,
    in_lane,
    lane_by_lane,
    lane_numbers,
    like,
    load,
    lowest_bit,
    read,
    set_lanes,
    store,
    where,
    write,
)
from gbsmps.runtime.tiles import over, roughly_over
from gbsmps.runtime.vectors import ComplexVector, Vector
from gbsmps.samplers.cavity.factors import WINDOW, Links, add_to_window, fill_window, links_to
from gbsmps.samplers.cavity.group import (
    Group,
    Outcomes,
    Schedule,
    begin_group,
    end_group,
    factors_of,
    fock_of,
    links_of,
    mode_of,
    multiply_product,
    nodes_in,
)
from gbsmps.samplers.cavity.step import Mode, after_counting, count_at_quantiles, mode_state
from gbsmps.truth.loop_hafnians.messages import Graph, among, clear, row_length, row_start, row_width, set_node

#: In place of log q, for a shot whose graph had too little room.
OVERFLOWED = math.inf


class _Nodes(NamedTuple):
    """The mode as a node of each shot's graph."""

    counts: Vector
    fields: ComplexVector
    own_messages: ComplexVector
    incoming: ComplexVector


@device_kernel(warps=24)
def way_forward(
    jobs: Jobs, group: Group, schedule: Schedule, given: Outcomes, quantiles: Real, counts: Counts, logs: Real
) -> None:
    """Fill `logs` with log q. The counts are drawn if there are `quantiles`, and must then come as zeros."""
    shared, pairs, modes, drawing = addresses(group.shared, 0), schedule.pairs, len(schedule.pairs), len(quantiles) > 0
    lanes, fock, most_nodes = shared.lanes, fock_of(shared, schedule), group.graphs.width * LANES - 1
    for job in range(jobs.start, jobs.stop):
        first = job * schedule.together
        shots = begin_group(lanes, len(counts) - first, schedule.together, modes)
        outcomes, drawn, uniforms = addresses(given, first), addresses(counts, first), addresses(quantiles, first)
        nodes = overflowed = like(fock.powers, 0)
        for lane in range(shots):
            clear(addresses(group.graphs, lane))
        for k in range(modes):
            mode, heterodyne = mode_of(outcomes, lanes, pairs, k)
            for lane in lane_by_lane(shots):
                lanes.counts[lane] = uniforms[lane * modes + k] if drawing else drawn[lane * modes + k]
            if not k & (WINDOW - 1):
                for lane in range(shots):
                    own_nodes = nodes_in(nodes, lane)
                    fill_window(addresses(group.graphs, lane), own_nodes, addresses(group.windows, lane), pairs, k)

            # This mode's outcome leaves the loop weights, and each shot's photons give the factors of its state f.
            f = mode_state(fock, mode, factors_of(group, schedule, k, shots, nodes, 0 - heterodyne, mode.centre))
            count = count_at_quantiles(fock, f, read(lanes.counts, 0)) if drawing else read(lanes.counts, 0)
            counted = after_counting(fock, f, count)
            multiply_product(lanes, counted.chance)

            # Where there are photons, the mode joins the shot's graph.
            new = _as_nodes(mode, count, counted.field)
            occupied = below(0, new.counts) * below(lane_numbers(nodes), shots)
            joining = occupied * below(nodes, most_nodes)
            left = set_lanes(occupied)
            while left:
                lane, left = lowest_bit(left), left & (left - 1)
                node, links = nodes_in(nodes, lane), links_of(group, pairs, k, lane)
                drawn[lane * modes + k] = in_lane(new.counts, lane)
                if node < most_nodes:
                    _append(addresses(group.graphs, lane), node, k, links, new, lane)
                    add_to_window(links.window, node, addresses(links.row, k - links.k))
            nodes, overflowed = nodes + joining, overflowed + (occupied - joining)
        write(lanes.log, 0, where(overflowed, OVERFLOWED, read(lanes.log, 0)))
        write(lanes.product, 0, where(overflowed, 1, read(lanes.product, 0)))
        end_group(lanes, shots, addresses(logs, first))


@lean
def _as_nodes(mode: Mode, counts: Vector, fields: ComplexVector) -> _Nodes:
    """In single precision. What a field has beyond c and the mode's own messages counts as having come in."""
    counts, fields = like(mode.loop, counts), like(mode.loop, fields)
    own_messages = over(like(fields, mode.own_link), fields)
    return _Nodes(counts, fields, own_messages, fields - mode.loop - (counts - 1) * own_messages)


@lean
def _append(graph: Graph, node: int, mode: int, links: Links, new: _Nodes, lane: int) -> None:
    """Add the mode as the last node. Its field S is known from its amplitudes, and it sends xᵢₖ = B/(S - B/Sᵢ)."""
    start, count, own_field = row_start(node), in_lane(new.counts, lane), in_lane(new.fields, lane)
    for vector in range(row_width(node)):
        if among(row_length(node), vector):
            field, link = (
                load(graph.fields, vector),
                where(read(graph.counts, vector), links_to(graph, links, vector), 0),
            )
            message = roughly_over(link * field, own_field * field - link)
            store(graph.links, start + vector, link)
            store(graph.outgoing, start + vector, message)
            store(graph.fields, vector, field + count * message)
    own_message, incoming = in_lane(new.own_messages, lane), in_lane(new.incoming, lane)
    set_node(graph, node, mode, count, links.row[mode], own_field, own_message, incoming)
