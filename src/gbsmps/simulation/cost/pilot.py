"""How much a pilot may try, and so how long a pilot or an audit can take.

`gbsmps.simulation.pilot` keeps to these limits. They stand here because a dry run reads them, and loads no NumPy.
"""

import math

from gbsmps.simulation.cost.cavity import CavityLoad
from gbsmps.simulation.cost.estimate import estimate
from gbsmps.simulation.cost.machine import Machine
from gbsmps.simulation.cost.workload import Workload

#: The most that one stage of a pilot may take on the reference core: an MPS with its audit, or a cap's proposals.
STAGE_SECONDS = 600
MOST_MPS_TRIALS = 8

_LEAST_AUDIT_SHOTS = 2000
# An audit's standard error is at least one over its shots. So many make that a twentieth of the target.
_SHOTS_TIMES_TVD = 20

# A guess at a trial MPS's time, before anything is known of its χ.
_TRIAL_SECONDS_PER_SQUARED_MODE = 0.25


def audit_shots_for(tvd: float | None) -> int:
    """The shots with which a pilot audits a sampler, for the target `tvd` if there is one."""
    return max(_LEAST_AUDIT_SHOTS, int(_SHOTS_TIMES_TVD / tvd)) if tvd else _LEAST_AUDIT_SHOTS


def audit_seconds(load: Workload | CavityLoad, parts: int, machine: Machine, shots: int, engine: str = "auto") -> float:
    """One core's time to audit a sampler. An MPS has to draw the shots first, which are then weighed like any other."""
    if isinstance(load, CavityLoad):
        return shots * (load.weight_seconds + load.value_seconds) / machine.rates.sample
    drawing = estimate(load, machine, shots=shots, engine=engine).sample_seconds
    return drawing + audit_seconds(CavityLoad.guess(load.modes, parts), parts, machine, shots)


def pilot_seconds(modes: int, parts: int, tvd: float | None, machine: Machine, threads: int) -> float:
    """A generous guess at a pilot's time on `threads`. Without a target it only audits the cavity sampler."""
    audit = audit_seconds(CavityLoad.guess(modes, parts), parts, machine, audit_shots_for(tvd)) / threads
    if not tvd:
        return audit
    building = min(STAGE_SECONDS, _TRIAL_SECONDS_PER_SQUARED_MODE * modes**2) / machine.rates.sample
    speedup = math.sqrt(threads)  # much of the building is Python, which threads do not share
    return MOST_MPS_TRIALS * (building / speedup + min(STAGE_SECONDS, audit))
