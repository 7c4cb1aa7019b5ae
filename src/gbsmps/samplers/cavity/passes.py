"""The two passes over a shot's modes: forwards, trading heterodyne outcomes for counts, and backwards, to weigh it.

The way back is a normalised distribution r(α | m, β) whatever its fields are, since no step of it sees its own
outcome. So w = p(m | β)·r(α | m, β) / (Q(α | β)·q(m | α, β)) is an exact importance weight of (β, α, m).
The sampler draws m on the way forward. The audit keeps m, and draws α on the way back.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gbsmps.decomposition.mixture import Mixture, Single
from gbsmps.gaussian.detectors import Counts
from gbsmps.gaussian.states import Indices, Real
from gbsmps.runtime.jit import kernel, lean
from gbsmps.runtime.limits import GROUP_BYTES
from gbsmps.runtime.simd import (
    LANES,
    Pair,
    Tiles,
    Vector,
    add_product,
    add_term,
    addresses,
    below,
    either,
    empty_sum,
    entry,
    load,
    lowest_bit,
    minus,
    nothing,
    over,
    pick,
    plus,
    read,
    scaled,
    set_entry,
    set_lanes,
    spread,
    spread_entry,
    store,
    summed,
    times,
    transpose_into,
    where,
    write,
    zeros,
)
from gbsmps.samplers.cavity.heterodyne import gaussian_outcomes, outcome_by_rejection
from gbsmps.samplers.cavity.step import (
    WINDOW,
    Factors,
    Fock,
    after_counting,
    collect_factors,
    count_at_quantiles,
    density_at,
    empty_factors,
    empty_fock,
    mode_state,
)
from gbsmps.truth.loop_hafnians.messages import (
    Graph,
    add_node,
    clear,
    empty_graphs,
    ratio,
    relax,
    remove,
    row_start,
    row_width,
    set_node,
    sweep,
)

_SWEEPS = 16  # of the messages in one pass
_LEAST_GAP = 4  # modes between two sweeps
_FIRST_TOLERANCE, _FIRST_SWEEPS = 0.02, 24  # how far the fields are settled before the way back sets out
_EDGE_BYTES = 16  # a link and a message
_FIRST_NODES = 159  # the room that a graph has at first
_FAINT = 1e-100  # a product of chances or densities from which its logarithm is taken


class Outcomes(NamedTuple):
    """The hidden variables of some shots, each as shots × modes."""

    centres: Single  #: β̄
    heterodyne: Single  #: ᾱ
    loops: Single  #: cₖ = γₖ + Σ Bₖⱼ·ᾱⱼ over j > k

    def of(self, shots: slice | Indices) -> "Outcomes":
        return Outcomes(*(array[shots] for array in self))


class Schedule(NamedTuple):
    """What is the same for every shot."""

    pairs: Single  #: B, with rows that are padded to whole windows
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


class Passes:
    """For one distinguishable part. A shot's result does not depend on the shots beside it."""

    def __init__(self, mixture: Mixture) -> None:
        self._modes, self._widest, padding = mixture.modes, mixture.widest, -mixture.modes % WINDOW
        self._pairs = np.pad(mixture.pairs, [(0, 0), (0, padding)]) if padding else mixture.pairs
        self._sweep_every = max(_LEAST_GAP, mixture.modes // _SWEEPS)
        self._most_nodes = min(mixture.modes, _FIRST_NODES)

    def draw_counts(self, given: Outcomes, quantiles: Real) -> tuple[Counts, Real]:
        """The counts, and log q(m | α, β)."""
        counts = np.zeros(quantiles.shape, np.int32)
        return counts, self._forward(given, quantiles, counts)

    def log_chances(self, given: Outcomes, counts: Counts) -> Real:
        """log q(m | α, β) of these counts."""
        return self._forward(given, np.empty((0, 0)), counts)

    def log_densities(self, given: Outcomes, gamma: Single, counts: Counts) -> Real:
        """log r/(Q·m!), without the factor that Q shares with p(m | β)."""
        return self._back(given, gamma, counts, None)

    def draw_outcomes(
        self, centres: Single, gamma: Single, counts: Counts, rng: np.random.Generator
    ) -> tuple[Outcomes, Real]:
        """α from r(α | m, β), and its `log_densities`."""
        normals = rng.standard_normal((len(counts), 2 * self._modes), np.float32) * np.float32(math.sqrt(0.5))
        given = Outcomes(centres, normals.view(np.complex64), gamma.copy())
        return given, self._back(given, gamma, counts, rng)

    def _forward(self, given: Outcomes, quantiles: Real, counts: Counts) -> Real:
        logs, nodes = np.empty(len(counts)), self._most_nodes
        while not _way_forward(*self._workspace(given, nodes), given, quantiles, counts, logs):
            self._most_nodes = nodes = min(self._modes, int(1.2 * nodes))
        return logs

    def _back(self, given: Outcomes, gamma: Single, counts: Counts, rng: np.random.Generator | None) -> Real:
        logs, nodes = np.empty(len(counts)), int(np.count_nonzero(counts, axis=1).max())
        _way_back(*self._workspace(given, nodes), given, gamma, counts, rng, zeros((self._modes, 2)), logs)
        return np.where(np.isfinite(logs), logs, -np.inf)

    def _workspace(self, given: Outcomes, nodes: int) -> tuple[Schedule, Group]:
        # The room for one mode's photons is far past any number that these displacements make likely.
        photons = int((1.5 * abs(given.centres.view(np.float32)).max() + 18 * self._widest + 4) ** 2)
        together = max(1, min(LANES, GROUP_BYTES // (_EDGE_BYTES * (nodes + LANES) ** 2 // 2)))
        graphs, singles, doubles = empty_graphs(together, nodes), zeros((4, 2)), np.zeros((4, LANES))
        lanes = Lanes(np.zeros(LANES, np.int32), np.zeros(LANES, np.int64), *singles, *doubles)
        windows = zeros((together, WINDOW * graphs.width, 2))
        group = Group(graphs, windows, empty_factors(nodes + LANES), empty_fock(photons), lanes)
        return Schedule(self._pairs, self._modes, self._sweep_every, together), group


@kernel
def _way_forward(
    schedule: Schedule, group: Group, given: Outcomes, quantiles: Real, counts: Counts, logs: Real
) -> bool:
    """Fill `logs` with log q. The counts are drawn if there are `quantiles`. False if a graph has too little room."""
    graphs, windows, pairs, modes = group.graphs, group.windows, schedule.pairs, schedule.modes
    factors, fock, lanes = addresses(group.factors, 0), addresses(group.fock, 0), addresses(group.lanes, 0)
    for first in range(0, len(counts), schedule.together):
        shots, width = _begin(lanes, len(counts) - first, schedule.together, modes), 1
        outcomes, drawn, levels = addresses(given, first), addresses(counts, first), addresses(quantiles, first)
        for lane in range(shots):
            clear(addresses(graphs, lane))
        for mode in range(modes):
            k, own_link = mode % WINDOW, pairs[mode, mode]
            links = addresses(addresses(pairs, 0), mode - k)
            loop, centre, heterodyne = _of_mode(outcomes, lanes, mode)
            store(lanes.shift, 0, minus(nothing(lanes.shift), heterodyne))
            for lane in range(shots):
                graph, window = addresses(graphs, lane), addresses(windows, lane)
                if not k:
                    _fetch_links(graph, window, links, pairs.shape[1], row_width(lanes.nodes[lane]))
                _sort_factors(graph, window, k, width, mode % schedule.sweep_every == 0, factors, lanes, lane)
                lanes.counts[lane] = levels[lane * modes + mode] if len(quantiles) else drawn[lane * modes + mode]
            f = mode_state(factors, fock, loop, centre, spread(fock.amplitudes, own_link))
            count = count_at_quantiles(fock, f, read(lanes.counts, 0)) if len(quantiles) else read(lanes.counts, 0)
            counted = after_counting(fock, f, count)
            _multiply(lanes, counted.chance)
            write(lanes.counts, 0, count)
            store(lanes.field, 0, counted.field)
            occupied = set_lanes(count) & ((1 << shots) - 1)
            while occupied:
                lane, occupied = lowest_bit(occupied), occupied & (occupied - 1)
                graph, window, node = addresses(graphs, lane), addresses(windows, lane), lanes.nodes[lane]
                if row_width(node + 1) > graph.width:
                    return False
                drawn[lane * modes + mode], lanes.nodes[lane] = lanes.counts[lane], node + 1
                _append(graph, window, k, node, mode, own_link, lanes, lane)
                _link_new_node(window, node, addresses(links, mode * pairs.shape[1]))
                width = row_width(node + 1) if row_width(node + 1) > width else width
        _end(lanes, shots, addresses(logs, first))
    return True


@kernel
def _way_back(
    schedule: Schedule,
    group: Group,
    given: Outcomes,
    gamma: Single,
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
        shots = _begin(lanes, len(counts) - first, schedule.together, modes)
        outcomes, photons = addresses(given, first), addresses(counts, first)
        for lane in range(shots):
            graph, weights = addresses(graphs, lane), addresses(gamma, first + lane)
            clear(graph)
            for mode in range(modes):
                count = photons[lane * modes + mode]
                if count:
                    add_node(graph, lanes.nodes[lane], addresses(pairs, mode), mode, count, weights[mode])
                    lanes.nodes[lane] += 1
                    lanes.log[lane] -= math.lgamma(count + 1.0) if count > 1 else 0.0
            relax(graph, lanes.nodes[lane], _FIRST_TOLERANCE, _FIRST_SWEEPS)
        width = 1
        for mode in range(modes - 1, -1, -1):
            k, own_link = mode % WINDOW, spread(fock.amplitudes, pairs[mode, mode])
            if k == WINDOW - 1 or mode == modes - 1:
                width, links = 1, addresses(addresses(pairs, 0), mode - k)
                for lane in range(shots):
                    own = row_width(lanes.nodes[lane])
                    _fetch_links(addresses(graphs, lane), addresses(windows, lane), links, pairs.shape[1], own)
                    width = own if own > width else width
            loop, centre, z = _of_mode(outcomes, lanes, mode)
            for lane in range(shots):
                graph = addresses(graphs, lane)
                if photons[lane * modes + mode]:
                    lanes.nodes[lane] -= 1
                    remove(graph, lanes.nodes[lane])
                sweeping = mode % schedule.sweep_every == 0
                _sort_factors(graph, addresses(windows, lane), k, width, sweeping, factors, lanes, lane)
            if rng is not None:
                terms, row = empty_sum(later), addresses(pairs, mode)
                for after in range(mode + 1, modes):
                    terms = add_term(terms, row[after], load(later, after))
                store(lanes.loop, 0, plus(loop, summed(terms)))
                loop = plus(nothing(fock.amplitudes), load(lanes.loop, 0))
            f = mode_state(factors, fock, loop, centre, own_link)
            if rng is not None:
                store(later, mode, gaussian_outcomes(f, z))
                for lane in range(shots):
                    lanes.counts[lane] = rng.random() if factors.number[lane] else 0.0
                write(lanes.counts, 0, count_at_quantiles(fock, f, read(lanes.counts, 0)))
                write(lanes.size, 0, f.size)
                for lane in range(shots):
                    if factors.number[lane]:
                        drawn = outcome_by_rejection(fock, lane, int(lanes.size[lane]), int(lanes.counts[lane]), rng)
                        set_entry(later, mode * LANES + lane, drawn)
                    outcomes.heterodyne[lane * modes + mode] = entry(later, mode * LANES + lane)
                    outcomes.loops[lane * modes + mode] = entry(lanes.loop, lane)
                z = plus(nothing(fock.amplitudes), load(later, mode))
            density, exponent = density_at(factors, f, loop, centre, own_link, z)
            write(lanes.log, 0, read(lanes.log, 0) + exponent)
            _multiply(lanes, density)
            store(lanes.field, 0, z)
            for lane in range(shots):
                _shift_fields(
                    addresses(graphs, lane), addresses(windows, lane), k, width, spread_entry(lanes.field, lane)
                )
        _end(lanes, shots, addresses(logs, first))


@lean
def _begin(lanes: Lanes, left: int, together: int, modes: int) -> int:
    """Start a group, and return its shots. A lane that has none repeats the first's outcomes, and is not read."""
    shots = together if together < left else left
    for lane in range(LANES):
        lanes.starts[lane], lanes.nodes[lane] = lane * modes if lane < shots else 0, 0
        lanes.counts[lane], lanes.product[lane], lanes.log[lane] = 0.0, 1.0, 0.0
    return shots


@lean
def _of_mode(outcomes: Outcomes, lanes: Lanes, mode: int) -> tuple[Pair, Pair, Pair]:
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
def _fetch_links(graph: Graph, window: Tiles, links: Single, stride: int, width: int) -> None:
    """Fill the window. `links` is the address, in B's first row, of the window's first mode."""
    for vector in range(width):
        transpose_into(window, WINDOW * vector, links, graph.modes, vector, stride)


@lean
def _sort_factors(
    graph: Graph, window: Tiles, k: int, width: int, sweeping: bool, factors: Factors, lanes: Lanes, lane: int
) -> None:
    """A sweep takes place at z₀, where the fields are about to be used."""
    shift, centre = spread_entry(lanes.shift, lane), spread_entry(lanes.centre, lane)
    if sweeping:
        _shift_fields(graph, window, k, width, plus(shift, centre))
        sweep(graph, lanes.nodes[lane], 1.0)
        shift = minus(nothing(window), centre)
    collect_factors(graph, window, k, width, shift, centre, factors, lane)


@lean
def _shift_fields(graph: Graph, window: Tiles, k: int, width: int, z: Pair) -> None:
    """Add the links of the window's mode k times z to the loop weights. The messages wait for the next sweep."""
    for vector in range(width):
        field = add_product(load(graph.fields, vector), z[0], z[1], load(window, WINDOW * vector + k))
        store(graph.fields, vector, field)


@lean
def _append(
    graph: Graph, window: Tiles, k: int, node: int, mode: int, own_link: complex, lanes: Lanes, lane: int
) -> None:
    """Add the mode as the last node. Its field S is known from its amplitudes, and it sends xᵢₖ = B/(S - B/Sᵢ)."""
    start, count, own_field = row_start(node), lanes.counts[lane], spread_entry(lanes.field, lane)
    for vector in range(row_width(node)):
        links = either(read(graph.counts, vector), load(window, WINDOW * vector + k), nothing(window))
        field = load(graph.fields, vector)
        message = over(times(links, field), minus(times(own_field, field), links))
        store(graph.links, start + vector, links)
        store(graph.outgoing, start + vector, message)
        store(graph.fields, vector, plus(field, scaled(message, count)))
    loop, new_field = entry(lanes.loop, lane), entry(lanes.field, lane)
    set_node(graph, node, mode, count, own_link, loop, new_field, ratio(own_link, new_field))


@lean
def _link_new_node(window: Tiles, node: int, links: Single) -> None:
    """`links` is the address in the node's row of B of the window's first mode."""
    first = (row_width(node) - 1) * WINDOW * LANES + (node & (LANES - 1))
    for k in range(WINDOW):
        set_entry(window, first + k * LANES, links[k])


@lean
def _multiply(lanes: Lanes, factor: Vector) -> None:
    """Add log `factor` to each shot's logarithm, without taking one for every mode."""
    product = read(lanes.product, 0) * factor
    write(lanes.product, 0, product)
    extreme = set_lanes(where(below(_FAINT, product), below(1 / _FAINT, product), 1))
    while extreme:
        lane, extreme = lowest_bit(extreme), extreme & (extreme - 1)
        lanes.log[lane] += math.log(lanes.product[lane])
        lanes.product[lane] = 1.0


@lean
def _end(lanes: Lanes, shots: int, logs: Real) -> None:
    for lane in range(shots):
        logs[lane] = lanes.log[lane] + math.log(lanes.product[lane])
