"""Compare a dataset's samplers within each sector."""

from pathlib import Path

from gbsmps.referee.hearing import hear_sectors
from gbsmps.referee.sectors.evidence import sector_evidence
from gbsmps.referee.sectors.scores import score_sectors
from gbsmps.results.circuit import read_circuit
from gbsmps.results.records import provenance, write_record
from gbsmps.results.scores import read_truth
from gbsmps.results.sectors import ProbabilityStore, read_plan, read_tallies
from gbsmps.results.verdicts import write_findings
from gbsmps.runtime.errors import blame


def run(*, circuit: Path, plan: Path, tallies: Path, out: Path, truth: Path | None = None) -> None:
    """Write sectors.json: TVD, XEB and the Bayesian test for all of a dataset's samplers.

    With the `truth`, the referee's findings go beside the plan.
    """
    state = read_circuit(circuit)
    given = state, read_plan(plan), read_tallies(tallies), ProbabilityStore(plan, state)
    with blame(circuit):
        write_record(out, score_sectors(*given) | provenance(circuit))
    if truth:
        exact = read_truth(truth)
        findings = {name: hear_sectors(state, exact, own) for name, own in sector_evidence(*given).items()}
        write_findings(plan.with_name("findings.json"), findings, provenance(circuit))
