"""How much a pilot may try, and so how long a pilot or an audit can take.

`gbsmps.simulation.pilot` keeps to these limits. They stand here because a dry run reads them, and loads no NumPy.
"""

import math

from gbsmps.runtime.limits import SHOTS_PER_CHAIN, audit_points
from gbsmps.simulation.cost.cavity import CavityLoad
from gbsmps.simulation.cost.estimate import estimate
from gbsmps.simulation.cost.machine import Machine
from gbsmps.simulation.cost.workload import Workload

#: A choice is priced for a run of so many shots.
NOMINAL_SHOTS = 10**6

#: The most that one stage of a pilot may take on the reference core: an MPS with its audit.
STAGE_SECONDS = 600
#: The most that the search for a cap may take, and the most that it may spend on a cheaper cap than one in reach.
CAP_SECONDS, CHEAPER_CAP_SECONDS = 1800, 160
MOST_MPS_TRIALS = 8

_LEAST_AUDIT_SHOTS = 2000
# An audit's standard error is at least one over its shots. So many make that a twentieth of the target.
_SHOTS_TIMES_TVD = 20

# A guess at a trial MPS's time, before anything is known of its χ.
_TRIAL_SECONDS_PER_SQUARED_MODE = 0.25
_AUDITS_PER_CAP_SEARCH = 30


def audit_shots_for(tvd: float | None) -> int:
    """The shots with which a pilot audits a sampler, for the target `tvd` if there is one."""
    return max(_LEAST_AUDIT_SHOTS, int(_SHOTS_TIMES_TVD / tvd)) if tvd else _LEAST_AUDIT_SHOTS


def audit_seconds(load: Workload | CavityLoad, parts: int, machine: Machine, shots: int, engine: str = "auto") -> float:
    """One core's time to audit a sampler. An MPS has to draw the shots first, which are then weighed like any other."""
    if isinstance(load, CavityLoad):
        chains, points = math.ceil(shots / SHOTS_PER_CHAIN), load.points or audit_points(load.modes)
        return load.audit_seconds(chains, points, chains * (load.proposals_per_chain or 0)) / load.speed_on(machine)
    drawing = estimate(load, machine, shots=shots, engine=engine).sample_seconds
    return drawing + CavityLoad.guess(load.modes, parts).audit_seconds(shots, points=1) / machine.rates.sample


def pilot_seconds(modes: int, parts: int, tvd: float | None, machine: Machine, threads: int) -> float:
    """A generous guess at a pilot's time on `threads`. Without a target it only audits the cavity sampler."""
    audit = audit_seconds(CavityLoad.guess(modes, parts), parts, machine, audit_shots_for(tvd)) / threads
    if not tvd:
        return audit
    building = min(STAGE_SECONDS, _TRIAL_SECONDS_PER_SQUARED_MODE * modes**2) / machine.rates.sample
    speedup = math.sqrt(threads)  # much of the building is Python, which threads do not share
    caps = min(CAP_SECONDS, _AUDITS_PER_CAP_SEARCH * audit * threads) / threads
    return caps + MOST_MPS_TRIALS * (building / speedup + min(STAGE_SECONDS, audit))
