"""Keep a proposal with the chance min(1, w/C). Its loop hafnian is worked out only as far as the decision needs."""

import math

from gbsmps.gaussian.detectors import Counts
from gbsmps.gaussian.states import Real
from gbsmps.runtime.jit import kernel
from gbsmps.samplers.cavity.chain import Outcomes, Schedule, way_back, way_forward
from gbsmps.samplers.cavity.step import fock_workspace
from gbsmps.truth.loop_hafnians.estimate import Refinement, Workspace, estimate, occupied, refine


@kernel
def keep_some(
    chain: Schedule,
    space: Workspace,
    given: Outcomes,
    quantiles: Real,
    levels: Real,
    refinement: Refinement,
    counts: Counts,
) -> int:
    """Fill `counts` with the first proposals whose log w is above their level, and say how many there were."""
    fock, kept = fock_workspace(chain.room, len(chain.pairs)), 0
    for shot in range(len(levels)):
        log_chance = way_forward(chain, space.graph, given, shot, quantiles[shot], counts[kept], fock)
        photons = occupied(counts[kept], given.gamma[shot])
        first = estimate(space, chain.pairs, photons)
        level = levels[shot] + (log_chance - way_back(chain, space.graph, given, shot, photons, fock))
        if level < math.inf and refine(space, chain.pairs, first, refinement, level).log > level:
            kept += 1
            if kept == len(counts):
                break
    return kept
