"""The way back: from the last mode to the first, a count is traded for a heterodyne outcome."""

import math

import numpy as np

from gbsmps.decomposition.mixture import Complex64
from gbsmps.gaussian.detectors import Counts
from gbsmps.gaussian.states import Real
from gbsmps.runtime.jit import kernel, lean
from gbsmps.runtime.simd import (
    LANES,
    addresses,
    read,
    write,
)
from gbsmps.runtime.tiles import (
    ComplexVector,
    Tiles,
    add_term,
    empty_sum,
    entry,
    load,
    nothing,
    plus,
    set_entry,
    spread,
    spread_entry,
    store,
    summed,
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
    shift_fields,
    sort_factors,
)
from gbsmps.samplers.cavity.heterodyne import gaussian_outcomes, outcome_by_rejection
from gbsmps.samplers.cavity.step import (
    WINDOW,
    Factors,
    Fock,
    ModeState,
    count_at_quantiles,
    density_at,
    mode_state,
)
from gbsmps.truth.loop_hafnians.messages import (
    Graph,
    add_node,
    clear,
    relax,
    remove,
    row_width,
)

_FIRST_TOLERANCE, _FIRST_SWEEPS = 0.02, 24  # how far the fields are settled before the way back sets out


@kernel
def way_back(
    schedule: Schedule,
    group: Group,
    given: Outcomes,
    gamma: Complex64,
    counts: Counts,
    rng: np.random.Generator | None,
    later: Tiles,
    logs: Real,
) -> None:
    """Fill `logs`. With `rng`, `given` comes with standard normals for ᾱ and with γ for the loops, and both are drawn.

    `later` is room for each mode's ᾱ.
    """
    graphs, windows, pairs, modes = group.graphs, group.windows, schedule.pairs, schedule.modes
    factors, fock, lanes = addresses(group.factors, 0), addresses(group.fock, 0), addresses(group.lanes, 0)
    for first in range(0, len(counts), schedule.together):
        shots = begin_group(lanes, len(counts) - first, schedule.together, modes)
        outcomes, photons = addresses(given, first), addresses(counts, first)
        for lane in range(shots):
            own_counts, own_gamma = addresses(counts, first + lane), addresses(gamma, first + lane)
            _fill_graph(addresses(graphs, lane), pairs, own_counts, own_gamma, lanes, lane)
        for mode in range(modes - 1, -1, -1):
            k, own_link = mode % WINDOW, spread(fock.amplitudes, pairs[mode, mode])
            if k == WINDOW - 1 or mode == modes - 1:
                links = addresses(addresses(pairs, 0), mode - k)
                for lane in range(shots):
                    width = row_width(lanes.nodes[lane])
                    fetch_links(addresses(graphs, lane), addresses(windows, lane), links, pairs.shape[1], width)

            # This mode's photons leave each shot's graph, and the others give the factors of its state f.
            loop, centre, z = outcomes_of_mode(outcomes, lanes, mode)
            for lane in range(shots):
                graph = addresses(graphs, lane)
                if photons[lane * modes + mode]:
                    lanes.nodes[lane] -= 1
                    remove(graph, lanes.nodes[lane])
                sweeping = (modes - mode) % schedule.sweep_every == 0
                sort_factors(graph, addresses(windows, lane), k, sweeping, factors, lanes, lane)
            if rng is not None:
                store(lanes.loop, 0, plus(loop, _later_pairs(addresses(pairs, mode), later, mode)))
                loop = plus(nothing(fock.amplitudes), load(lanes.loop, 0))
            f = mode_state(factors, fock, loop, centre, own_link)
            if rng is not None:
                store(later, mode, gaussian_outcomes(f, z))
                _redraw_strong_lanes(factors, fock, f, lanes, shots, later, mode, rng)
                for lane in range(shots):
                    outcomes.heterodyne[lane * modes + mode] = entry(later, mode * LANES + lane)
                    outcomes.loops[lane * modes + mode] = entry(lanes.loop, lane)
                z = plus(nothing(fock.amplitudes), load(later, mode))

            # The density of the outcome z, which then joins the earlier modes' loop weights.
            density, exponent = density_at(factors, f, loop, centre, own_link, z)
            write(lanes.log, 0, read(lanes.log, 0) + exponent)
            multiply_product(lanes, density)
            store(lanes.field, 0, z)
            for lane in range(shots):
                graph, window = addresses(graphs, lane), addresses(windows, lane)
                shift_fields(graph, window, k, row_width(lanes.nodes[lane]), spread_entry(lanes.field, lane))
        end_group(lanes, shots, addresses(logs, first))


@lean
def _fill_graph(graph: Graph, pairs: Complex64, counts: Counts, gamma: Complex64, lanes: Lanes, lane: int) -> None:
    """Give one shot's graph all of its photons, and start its logarithm at -log m!."""
    clear(graph)
    for mode in range(len(pairs)):
        if counts[mode]:
            add_node(graph, lanes.nodes[lane], addresses(pairs, mode), mode, counts[mode], gamma[mode])
            lanes.nodes[lane] += 1
            lanes.log[lane] -= math.lgamma(counts[mode] + 1.0) if counts[mode] > 1 else 0.0
    relax(graph, lanes.nodes[lane], _FIRST_TOLERANCE, _FIRST_SWEEPS)


@lean
def _later_pairs(links: Complex64, later: Tiles, mode: int) -> ComplexVector:
    """Σ Bₖⱼ·ᾱⱼ over j > k, from mode k's row of B."""
    terms = empty_sum(later)
    for after in range(mode + 1, len(later)):
        terms = add_term(terms, links[after], load(later, after))
    return summed(terms)


@lean
def _redraw_strong_lanes(
    factors: Factors,
    fock: Fock,
    f: ModeState,
    lanes: Lanes,
    shots: int,
    later: Tiles,
    mode: int,
    rng: np.random.Generator,
) -> None:
    """Replace the Gaussian outcome of each shot whose f has strong factors."""
    for lane in range(shots):
        lanes.counts[lane] = rng.random() if factors.number[lane] else 0.0
    write(lanes.counts, 0, count_at_quantiles(fock, f, read(lanes.counts, 0)))
    write(lanes.size, 0, f.size)
    for lane in range(shots):
        if factors.number[lane]:
            drawn = outcome_by_rejection(fock, lane, int(lanes.size[lane]), int(lanes.counts[lane]), rng)
            set_entry(later, mode * LANES + lane, drawn)
