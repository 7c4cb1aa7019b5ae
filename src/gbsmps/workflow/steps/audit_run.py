"""Bound a run's distance from the truth."""

from dataclasses import asdict
from pathlib import Path

from gbsmps.results.records import write_record
from gbsmps.runtime.limits import RESIDENT_SHARE
from gbsmps.samplers.audit.bound import audit
from gbsmps.simulation.cost.machine import this_machine
from gbsmps.simulation.runs import StoredRun


def run(
    *, summary: Path, circuit: Path, decomposition: Path, shots: int, seed: int, out: Path, threads: int = 1
) -> None:
    """Write audit.json, from proposals that the pilot has not seen."""
    stored = StoredRun(summary, circuit, decomposition)
    with stored.repaired_on_damage():
        found = audit(stored.proposer(RESIDENT_SHARE * this_machine().memory), stored.target, shots, seed, threads)
    about = {key: stored.record[key] for key in ("method", "chi", "tvd", "cap", "checksums")}
    write_record(out, about | asdict(found) | {"estimate": found.estimate, "seed": seed})
