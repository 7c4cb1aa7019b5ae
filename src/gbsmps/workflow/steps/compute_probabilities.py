"""Compute one job's share of the exact probabilities."""

from pathlib import Path

from gbsmps.referee.sectors.scores import needed_patterns
from gbsmps.results.circuit import read_circuit
from gbsmps.results.records import write_record
from gbsmps.results.sectors import ProbabilityStore, read_plan, read_tallies
from gbsmps.runtime.progress import progress


def run(*, circuit: Path, plan: Path, tallies: Path, job: int, jobs: int, out: Path) -> None:
    """Compute every `jobs`-th batch of exact probabilities, from batch `job` on, and leave a receipt."""
    state = read_circuit(circuit)
    store = ProbabilityStore(plan, state)
    needed = needed_patterns(state, read_plan(plan), read_tallies(tallies))
    batches = [(sector, batch) for sector, patterns in needed for batch in store.batches(sector, patterns)][job::jobs]
    with progress("exact probabilities", sum(store.seconds(*batch) for batch in batches)) as advance:
        for batch in batches:
            store.fetch(*batch)
            advance(store.seconds(*batch))
    write_record(out, {"patterns": sum(len(batch) for _, batch in batches)})
