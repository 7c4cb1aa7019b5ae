"""How long the steps take that neither build nor sample a run: upper guesses, for walltimes and placement.

A pilot and an audit estimate themselves, in `gbsmps.simulation.cost.pilot`. What scoring takes is known only once the
circuit is, so the guesses for it here go by the numbers of modes and shots.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path

from gbsmps.circuits.shape import circuit_shape
from gbsmps.results.runs import run_settings
from gbsmps.simulation.cost.machine import Machine
from gbsmps.simulation.cost.pilot import audit_seconds, pilot_seconds
from gbsmps.workflow.cluster.allocation import Settings, read_workload

_START_SECONDS = 5

# A pass over a dataset: an exact value for each pair of modes, and each count read and multiplied with every other.
_SECONDS_PER_MODE_PAIR = 0.02
_SECONDS_PER_COUNT, _SECONDS_PER_PRODUCT = 3e-7, 1e-9

# An exact probability takes up to 2^modes terms. The cap on that power only keeps it finite.
_SECONDS_PER_TERM, _LARGEST_POWER = 1e-6, 64
# Sectors that are chosen automatically keep within a budget, which grows with the shots up to a million.
_AUTOMATIC_SECTORS_SECONDS, _FULL_BUDGET_SHOTS = 300, 10**6


@dataclass(frozen=True)
class StepFacts:
    """What is known of a step before it runs."""

    wildcards: Mapping[str, str]
    inputs: Mapping[str, str]  #: those that have a name
    settings: Settings  #: of its dataset
    threads: int
    user_bytes: int  #: in the user's files that it reads
    machine: Machine


def step_seconds(rule: str, facts: StepFacts) -> float:
    """A rule that is not listed is taken to pass over a dataset's shots or its exact values."""
    return _START_SECONDS + _BY_RULE.get(rule, _pass_over_dataset)(facts)


def _pass_over_dataset(facts: StepFacts) -> float:
    _, modes = circuit_shape(facts.settings["circuit"])
    counts = facts.settings["shots"] * modes + facts.user_bytes
    return _SECONDS_PER_MODE_PAIR * modes**2 + counts * (_SECONDS_PER_COUNT + _SECONDS_PER_PRODUCT * modes)


def _audit(facts: StepFacts) -> float:
    settings = facts.settings
    parts, _ = circuit_shape(settings["circuit"])
    load = read_workload(Path(facts.inputs["workload"]), facts.wildcards["run"], settings)
    seconds = audit_seconds(load, parts, facts.machine, settings["audit_shots"], settings["engine"])
    return seconds / facts.threads / settings["audit_jobs"]


def _pilot(facts: StepFacts) -> float:
    parts, modes = circuit_shape(facts.settings["circuit"])
    tvd = run_settings(facts.wildcards["run"]).get("tvd")
    return pilot_seconds(modes, parts, tvd, facts.machine, facts.threads, facts.settings["pilot_minutes"])


def _sweep_point(facts: StepFacts) -> float:
    """A pilot, and as long again to count the MPS's states and to time the chosen sampler."""
    point = facts.settings["sweep"].point(facts.wildcards["point"])
    parts, modes = circuit_shape(point.circuit)
    return 2 * pilot_seconds(modes, parts, point.tvd, facts.machine, facts.threads, point.pilot_minutes)


def _exact_seconds(facts: StepFacts) -> float:
    """One core's time for the exact probabilities of all shots. More than `exact_hours` would be refused."""
    _, modes = circuit_shape(facts.settings["circuit"])
    terms = facts.settings["shots"] * 2.0 ** min(modes, _LARGEST_POWER)
    return min(_SECONDS_PER_TERM * terms, 3600 * facts.settings["exact_hours"]) / facts.machine.rates.sample


def _exact_sampling(facts: StepFacts) -> float:
    return _exact_seconds(facts) / facts.threads


def _probabilities(facts: StepFacts) -> float:
    settings = facts.settings
    if settings["sectors"] != "auto" or settings["estimated_sectors"]:
        return _exact_seconds(facts) / settings["sector_jobs"]
    return _AUTOMATIC_SECTORS_SECONDS * min(1, settings["shots"] / _FULL_BUDGET_SHOTS) / settings["sector_jobs"]


_BY_RULE: dict[str, Callable[[StepFacts], float]] = {
    "audit_run": _audit,
    "choose_sampler": _pilot,
    "compute_probabilities": _probabilities,
    "gather_evidence": _audit,
    "plan_point": _sweep_point,
    "sample_exact": _exact_sampling,
}
