"""The way back: from the last mode to the first, a count is traded for a heterodyne outcome."""

import math

from gbsmps.decomposition.mixture import Complex64
from gbsmps.gaussian.detectors import Counts
from gbsmps.gaussian.states import Real
from gbsmps.runtime.device import Jobs
from gbsmps.runtime.jit import device_kernel, lean
from gbsmps.runtime.randoms import Key
from gbsmps.runtime.simd import (
    addresses,
    in_lane,
    lane_by_lane,
    like,
    load,
    lowest_bit,
    read,
    set_lanes,
    write,
)
from gbsmps.runtime.tiles import Tiles, add_term, empty_sum, summed, with_lane
from gbsmps.runtime.vectors import ComplexVector
from gbsmps.samplers.cavity.factors import WINDOW, fill_window, shift_fields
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
from gbsmps.samplers.cavity.heterodyne import Place, draw_outcomes
from gbsmps.samplers.cavity.step import Mode, density_at, mode_state
from gbsmps.truth.loop_hafnians.messages import Graph, Spare, add_node, clear, relax, remove

_FIRST_TOLERANCE, _FIRST_SWEEPS = 0.02, 24  # how far the fields are settled before the way back sets out


@device_kernel(warps=24)
def way_back(
    jobs: Jobs,
    group: Group,
    schedule: Schedule,
    given: Outcomes,
    gamma: Complex64,
    counts: Counts,
    drawing: int,
    key: Key,
    logs: Real,
) -> None:
    """Fill `logs`. If `drawing`, `given` comes with standard normals for ᾱ and γ for the loops, and both are drawn."""
    shared, pairs, modes = addresses(group.shared, 0), schedule.pairs, len(schedule.pairs)
    lanes, fock = shared.lanes, fock_of(shared, schedule)
    for job in range(jobs.start, jobs.stop):
        first = job * schedule.together
        shots = begin_group(lanes, len(counts) - first, schedule.together, modes)
        outcomes, photons = addresses(given, first), addresses(counts, first)
        nodes, log_factorials = like(fock.powers, 0), like(lanes.log, 0)
        for lane in range(shots):
            own_counts, own_gamma = addresses(counts, first + lane), addresses(gamma, first + lane)
            own_nodes, log = _fill_graph(addresses(group.graphs, lane), shared.spare, pairs, own_counts, own_gamma)
            nodes, log_factorials = with_lane(nodes, lane, own_nodes), with_lane(log_factorials, lane, log)
        write(lanes.log, 0, 0 - log_factorials)

        for k in range(modes - 1, -1, -1):
            mode, z = mode_of(outcomes, lanes, pairs, k)
            if k & (WINDOW - 1) == WINDOW - 1 or k == modes - 1:
                for lane in range(shots):
                    own_nodes, window = nodes_in(nodes, lane), addresses(group.windows, lane)
                    fill_window(addresses(group.graphs, lane), own_nodes, window, pairs, k & -WINDOW)

            # This mode's photons leave each shot's graph, and the others give the factors of its state f.
            write(lanes.counts, 0, 0)
            for lane in lane_by_lane(shots):
                lanes.counts[lane] = photons[lane * modes + k] > 0
            nodes, left = nodes - read(lanes.counts, 0), set_lanes(read(lanes.counts, 0))
            while left:
                lane, left = lowest_bit(left), left & (left - 1)
                remove(addresses(group.graphs, lane), nodes_in(nodes, lane))
            if drawing:
                loop = mode.loop + _later_pairs(addresses(pairs, k), shared.later, k, modes)
                mode = Mode(loop, mode.own_link, mode.centre)
            f = mode_state(fock, mode, factors_of(group, schedule, k, shots, nodes, like(z, 0j), mode.centre))
            if drawing:
                z = draw_outcomes(fock, f, mode, z, shared, outcomes, Place(key, first, shots, k, modes))

            # The density of the outcome z, which then joins the earlier modes' loop weights.
            density, exponent = density_at(fock, f, mode, z)
            write(lanes.log, 0, read(lanes.log, 0) + exponent)
            multiply_product(lanes, density)
            for lane in range(shots):
                graph, own_nodes = addresses(group.graphs, lane), nodes_in(nodes, lane)
                shift_fields(graph, own_nodes, links_of(group, pairs, k, lane), in_lane(z, lane))
        end_group(lanes, shots, addresses(logs, first))


@lean
def _fill_graph(graph: Graph, spare: Spare, pairs: Complex64, counts: Counts, gamma: Complex64) -> tuple[int, float]:
    """Give one shot's graph all of its photons. Return its nodes, and log m!."""
    nodes, log_factorial = 0, 0.0
    clear(graph)
    for mode in range(len(pairs)):
        if counts[mode]:
            add_node(graph, nodes, addresses(pairs, mode), mode, counts[mode], gamma[mode])
            nodes += 1
            log_factorial += math.lgamma(counts[mode] + 1.0) if counts[mode] > 2 else (counts[mode] - 1) * math.log(2.0)
    relax(graph, spare, nodes, _FIRST_TOLERANCE, _FIRST_SWEEPS)
    return nodes, log_factorial


@lean
def _later_pairs(links: Complex64, later: Tiles, mode: int, modes: int) -> ComplexVector:
    """Σ Bₖⱼ·ᾱⱼ over j > k, from mode k's row of B."""
    terms = empty_sum(later)
    for after in range(mode + 1, modes):
        terms = add_term(terms, links[after], load(later, after))
    return summed(terms)
