"""One shot: forwards along the modes, trading heterodyne outcomes for counts, and backwards to weigh it.

The way back is a normalised distribution r(α | m, β) whatever its fields are, since no step of it sees its own
outcome. So w = p(m | β)·r(α | m, β) / (Q(α | β)·q(m | α, β)) is an exact importance weight of (β, α, m).
"""

import math
from typing import NamedTuple

import numpy as np

from gbsmps.decomposition.mixture import Single
from gbsmps.gaussian.detectors import Counts
from gbsmps.gaussian.states import Real
from gbsmps.runtime.jit import kernel
from gbsmps.samplers.cavity.step import Factors, Fock, factors, fill_amplitudes, fock_workspace, strong_product
from gbsmps.truth.loop_hafnians.estimate import Photons, occupied
from gbsmps.truth.loop_hafnians.messages import (
    Graph,
    append,
    clear,
    gather,
    remove,
    settle,
    shift_fields,
    square,
    sweep,
)


class Outcomes(NamedTuple):
    """What is drawn before any count, as shots × modes."""

    centres: Single  #: β̄
    heterodyne: Single  #: ᾱ
    gamma: Single
    loops: Single  #: cₖ = γₖ + Σ Bₖⱼ·ᾱⱼ over j > k


class Schedule(NamedTuple):
    pairs: Single
    sweep_every: int  #: modes
    room: int  #: for the photons of one mode, far past any that these outcomes make likely


@kernel
def count_photons(chain: Schedule, graph: Graph, given: Outcomes, quantiles: Real, counts: Counts) -> Real:
    """Fill the first shots' `counts`, and return the logarithms of the chances q with which they were drawn."""
    fock, log_chances = fock_workspace(chain.room, len(chain.pairs)), np.empty(len(counts))
    for shot in range(len(counts)):
        log_chances[shot] = way_forward(chain, graph, given, shot, quantiles[shot], counts[shot], fock)
    return log_chances


@kernel
def log_implied(chain: Schedule, graph: Graph, given: Outcomes, counts: Counts, log_chances: Real) -> Real:
    """The log |lhaf|² that would give each shot a weight of 1. It is infinite where the way back fails."""
    fock, implied = fock_workspace(chain.room, len(chain.pairs)), log_chances.copy()
    for shot in range(len(counts)):
        photons = occupied(counts[shot], given.gamma[shot])
        settle(graph, chain.pairs, photons.modes, photons.counts, photons.loops)
        implied[shot] -= way_back(chain, graph, given, shot, photons, fock)
    return implied


@kernel
def way_forward(
    chain: Schedule, graph: Graph, given: Outcomes, shot: int, quantiles: Real, counts: Counts, fock: Fock
) -> float:
    """Fill one shot's `counts`, and return log q."""
    clear(graph)
    nodes, chance, log_chance = 0, 1.0, 0.0
    for mode in range(len(chain.pairs)):
        loop, own_link = complex(given.loops[shot, mode]), complex(chain.pairs[mode, mode])
        centre = complex(given.centres[shot, mode])
        gather(graph, nodes, chain.pairs, mode)
        shift_fields(graph, nodes, centre - given.heterodyne[shot, mode])
        if mode % chain.sweep_every == 0:
            sweep(graph, nodes, 1.0)
        total, _, size = fill_amplitudes(factors(graph, nodes, loop, own_link, centre, fock), fock)
        if not 0 < total < math.inf:
            total, _, size = fill_amplitudes(Factors(loop, own_link, 0, centre), fock)
        count, left = 0, quantiles[mode] * total - square(fock.amplitudes[0])
        while left >= 0 and count < size - 1:
            count += 1
            left -= square(fock.amplitudes[count])
        counts[mode], chance = count, chance * square(fock.amplitudes[count]) / total
        if chance < 1e-200:
            chance, log_chance = 1.0, log_chance + math.log(chance)
        if count:
            append(graph, nodes, mode, count, own_link, loop, centre * (1 / count))
            nodes += 1
        else:
            shift_fields(graph, nodes, -centre)
    return log_chance + math.log(chance)


@kernel
def way_back(chain: Schedule, graph: Graph, given: Outcomes, shot: int, photons: Photons, fock: Fock) -> float:
    """log r/(Q·m!), without the factor that Q shares with p(m | β). It starts from the photons' settled graph."""
    modes, counts, _ = photons
    nodes, log = len(modes), 0.0
    for mode in range(len(chain.pairs) - 1, -1, -1):
        loop, own_link = complex(given.loops[shot, mode]), complex(chain.pairs[mode, mode])
        centre, z = complex(given.centres[shot, mode]), complex(given.heterodyne[shot, mode])
        if nodes and modes[nodes - 1] == mode:
            nodes -= 1
            remove(graph, nodes)
            log -= math.lgamma(counts[nodes] + 1.0) if counts[nodes] > 1 else 0.0
        else:
            gather(graph, nodes, chain.pairs, mode)
        shift_fields(graph, nodes, centre)
        if mode % chain.sweep_every == 0:
            sweep(graph, nodes, 1.0)
        f = factors(graph, nodes, loop, own_link, centre, fock)
        total, log_scale, size = fill_amplitudes(f, fock)
        if size == chain.room:
            return -math.inf
        log += ((2 * (f.linear - loop) + (f.quadratic - own_link) * z) * z).real
        log += math.log(strong_product(f, fock, z) / total) - log_scale
        shift_fields(graph, nodes, z - centre)
    return log if math.isfinite(log) else -math.inf
