"""The way forward: mode by mode, a heterodyne outcome is traded for a count."""

from gbsmps.decomposition.mixture import Complex64
from gbsmps.gaussian.detectors import Counts
from gbsmps.gaussian.states import Real
from gbsmps.runtime.jit import kernel, lean
from gbsmps.runtime.simd import LANES, addresses, lowest_bit, read, set_lanes, write
from gbsmps.runtime.tiles import (
    Tiles,
    either,
    entry,
    load,
    minus,
    nothing,
    plus,
    roughly_over,
    scaled,
    set_entry,
    spread,
    spread_entry,
    store,
    times,
)
from gbsmps.samplers.cavity.group import (
    Group,
    Lanes,
    Outcomes,
    Schedule,
    begin_group,
    end_group,
    fetch_links,
    multiply_product,
    outcomes_of_mode,
    sort_factors,
)
from gbsmps.samplers.cavity.step import (
    WINDOW,
    after_counting,
    count_at_quantiles,
    mode_state,
)
from gbsmps.truth.loop_hafnians.messages import (
    Graph,
    clear,
    ratio,
    row_start,
    row_width,
    set_node,
)


@kernel
def way_forward(schedule: Schedule, group: Group, given: Outcomes, quantiles: Real, counts: Counts, logs: Real) -> bool:
    """Fill `logs` with log q. The counts are drawn if there are `quantiles`. False if a graph has too little room."""
    graphs, windows, pairs, modes = group.graphs, group.windows, schedule.pairs, schedule.modes
    factors, fock, lanes = addresses(group.factors, 0), addresses(group.fock, 0), addresses(group.lanes, 0)
    for first in range(0, len(counts), schedule.together):
        shots = begin_group(lanes, len(counts) - first, schedule.together, modes)
        outcomes, drawn, uniforms = addresses(given, first), addresses(counts, first), addresses(quantiles, first)
        for lane in range(shots):
            clear(addresses(graphs, lane))
        for mode in range(modes):
            k, own_link = mode % WINDOW, pairs[mode, mode]
            links = addresses(addresses(pairs, 0), mode - k)
            loop, centre, heterodyne = outcomes_of_mode(outcomes, lanes, mode)

            # This mode's outcome leaves the loop weights, and each shot's photons give the factors of its state f.
            store(lanes.shift, 0, minus(nothing(lanes.shift), heterodyne))
            for lane in range(shots):
                graph, window = addresses(graphs, lane), addresses(windows, lane)
                if not k:
                    fetch_links(graph, window, links, pairs.shape[1], row_width(lanes.nodes[lane]))
                sort_factors(graph, window, k, (modes - mode) % schedule.sweep_every == 0, factors, lanes, lane)
                lanes.counts[lane] = uniforms[lane * modes + mode] if len(quantiles) else drawn[lane * modes + mode]

            # All shots at once: f's amplitudes, and the count.
            f = mode_state(factors, fock, loop, centre, spread(fock.amplitudes, own_link))
            count = count_at_quantiles(fock, f, read(lanes.counts, 0)) if len(quantiles) else read(lanes.counts, 0)
            counted = after_counting(fock, f, count)
            multiply_product(lanes, counted.chance)
            write(lanes.counts, 0, count)
            store(lanes.field, 0, counted.field)

            # Where there are photons, the mode joins the shot's graph.
            occupied = set_lanes(count) & ((1 << shots) - 1)
            while occupied:
                lane, occupied = lowest_bit(occupied), occupied & (occupied - 1)
                graph, window, node = addresses(graphs, lane), addresses(windows, lane), lanes.nodes[lane]
                if row_width(node + 1) > graph.width:
                    return False
                drawn[lane * modes + mode], lanes.nodes[lane] = lanes.counts[lane], node + 1
                _append(graph, window, k, node, mode, own_link, lanes, lane)
                _link_new_node(window, node, addresses(links, mode * pairs.shape[1]))
        end_group(lanes, shots, addresses(logs, first))
    return True


@lean
def _append(
    graph: Graph, window: Tiles, k: int, node: int, mode: int, own_link: complex, lanes: Lanes, lane: int
) -> None:
    """Add the mode as the last node. Its field S is known from its amplitudes, and it sends xᵢₖ = B/(S - B/Sᵢ)."""
    start, count, own_field = row_start(node), lanes.counts[lane], spread_entry(lanes.field, lane)
    for vector in range(row_width(node)):
        links = either(read(graph.counts, vector), load(window, WINDOW * vector + k), nothing(window))
        field = load(graph.fields, vector)
        message = roughly_over(times(links, field), minus(times(own_field, field), links))
        store(graph.links, start + vector, links)
        store(graph.outgoing, start + vector, message)
        store(graph.fields, vector, plus(field, scaled(message, count)))
    loop, new_field = entry(lanes.loop, lane), entry(lanes.field, lane)
    set_node(graph, node, mode, count, own_link, loop, new_field, ratio(own_link, new_field))


@lean
def _link_new_node(window: Tiles, node: int, links: Complex64) -> None:
    """`links` is the address in the node's row of B of the window's first mode."""
    first = (row_width(node) - 1) * WINDOW * LANES + (node & (LANES - 1))
    for k in range(WINDOW):
        set_entry(window, first + k * LANES, links[k])
