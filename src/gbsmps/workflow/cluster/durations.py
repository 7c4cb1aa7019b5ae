"""How long the steps take that neither build nor sample an MPS: upper guesses, for walltimes and placement."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path

from gbsmps.circuits.shape import circuit_shape
from gbsmps.results.runs import run_settings
from gbsmps.simulation.cost.cavity import CavityLoad
from gbsmps.simulation.cost.estimate import estimate
from gbsmps.simulation.cost.machine import Machine
from gbsmps.simulation.cost.workload import Workload
from gbsmps.workflow.cluster.layout import Settings, guess_cavity, read_workload

_START_SECONDS = 5
_PILOT_SHOTS, _PILOT_TRIALS = 2000, 8
_PILOT_MOST_SECONDS = 600  # of a core, for one trial
_PROBABILITY_SECONDS = 300  # for the sectors that are chosen automatically, at a million shots or more


@dataclass(frozen=True)
class Work:
    """What is known of a step before it runs."""

    wildcards: Mapping[str, str]
    inputs: Mapping[str, str]  #: those that have a name
    settings: Settings  #: of its dataset
    threads: int
    user_bytes: int  #: in the user's files that it reads
    machine: Machine

    @property
    def modes(self) -> int:
        return circuit_shape(self.settings["circuit"])[1]


def step_seconds(rule: str, work: Work) -> float:
    """A rule that is not listed is taken to pass over a dataset's shots or its exact values."""
    return _START_SECONDS + _ESTIMATES.get(rule, _pass_over_dataset)(work)


def _pass_over_dataset(work: Work) -> float:
    counts = work.settings["shots"] * work.modes + work.user_bytes
    return 0.02 * work.modes**2 + 3e-7 * counts * (1 + work.modes / 300)


def _audit(work: Work, shots: int | None = None) -> float:
    shots = shots or work.settings["audit_shots"]
    load: Workload | CavityLoad = guess_cavity(work.settings)
    if "workload" in work.inputs:
        load = read_workload(Path(work.inputs["workload"]), work.wildcards["run"], work.settings)
    if isinstance(load, CavityLoad):
        cavity, own = load, 0.0
    else:
        cavity = guess_cavity(work.settings)
        own = estimate(load, work.machine, shots=shots, engine=work.settings["engine"]).sample_seconds
    weighing = shots * (cavity.weight_seconds + cavity.value_seconds) / work.machine.rates.sample
    return (own + weighing) / work.threads


def _pilot(work: Work) -> float:
    """An audit of the cavity sampler. For a target, also trials of an MPS, whose cost grows with the modes to a cap."""
    tvd = run_settings(work.wildcards["run"]).get("tvd")
    if not tvd:
        return _audit(work, _PILOT_SHOTS)
    trial = min(_PILOT_MOST_SECONDS, work.modes**2 / 4) / work.machine.rates.sample / math.sqrt(work.threads)
    return _PILOT_TRIALS * (trial + min(_PILOT_MOST_SECONDS, _audit(work, max(_PILOT_SHOTS, int(20 / tvd)))))


def _exact_work(work: Work, shares: int) -> float:
    """Exact probabilities take time exponential in the modes, but are refused beyond `exact_hours`."""
    seconds = 1e-6 * work.settings["shots"] * 2.0 ** min(work.modes, 64)
    return min(seconds, 3600 * work.settings["exact_hours"]) / shares / work.machine.rates.sample


def _probabilities(work: Work) -> float:
    jobs = work.settings["sector_jobs"]
    if work.settings["sectors"] != "auto" or work.settings["estimated_sectors"]:
        return _exact_work(work, jobs)
    return _PROBABILITY_SECONDS * min(1, work.settings["shots"] / 10**6) / jobs


_ESTIMATES: dict[str, Callable[[Work], float]] = {
    "audit_run": _audit,
    "choose_sampler": _pilot,
    "compute_probabilities": _probabilities,
    "sample_exact": lambda work: _exact_work(work, work.threads),
}
