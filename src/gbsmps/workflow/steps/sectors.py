"""The steps of the tests by sector: plan them, tally the shots, compute the exact probabilities, and score."""

from typing import Any

from gbsmps.referee.condition import Condition
from gbsmps.referee.judging import Referee
from gbsmps.referee.sectors import plan as planning
from gbsmps.referee.sectors.measurement import measure_sectors
from gbsmps.referee.sectors.probabilities import needed_patterns
from gbsmps.referee.sectors.references import draw_references
from gbsmps.referee.sectors.scores import sector_scores
from gbsmps.referee.sectors.tallies import tally_samplers
from gbsmps.results.circuit import read_circuit
from gbsmps.results.layout import Dataset
from gbsmps.results.records import provenance, write_record
from gbsmps.results.scores import read_truth
from gbsmps.results.sectors import ProbabilityStore, read_plan, read_references, read_tallies, write_plan, write_tallies
from gbsmps.results.shots import GivenShots
from gbsmps.results.verdicts import write_findings
from gbsmps.runtime.errors import blame
from gbsmps.runtime.progress import progress


def plan_sectors(
    *,
    dataset: Dataset,
    request: dict[str, Any],
    sources: dict[str, Any],
    shots: list[int],
    selection: dict | None = None,
) -> None:
    """Choose the sectors, or refuse those that were asked for. This need not wait for any sampler.

    `request` has the settings sectors, estimated_sectors, tvd_shots, xeb_shots and exact_hours. `sources` has the
    user's own shots, as NAME: [file, layout], and `shots` the number that each of the workflow's samplers draws.
    A `selection` holds the dataset's total and herald.
    """
    circuit, totals = read_circuit(dataset.circuit), read_truth(dataset.truth).totals
    given = {name: _shots_in(source, circuit.modes) for name, source in sources.items()}
    with blame(dataset.folder):
        asked, condition = planning.checked_sector_request(**request), Condition.from_json(selection)
        sectors = planning.plan_sectors(circuit, totals, asked, given, shots, condition=condition)
    write_plan(dataset.sector_plan, sectors)


def tally_sectors(*, dataset: Dataset, sources: dict[str, Any]) -> None:
    """Count the patterns of each sampler in `sources`, which maps its name to [file, layout] or to null.

    The reference shots are drawn here too, once for all the jobs that follow.
    """
    circuit = read_circuit(dataset.circuit)
    given = {name: _shots_in(source, circuit.modes) if source else None for name, source in sources.items()}
    sectors = read_plan(dataset.sector_plan)
    tallies = tally_samplers(circuit, sectors, given)
    write_tallies(dataset.sector_tallies, tallies, draw_references(circuit, sectors, tallies))


def compute_probabilities(*, dataset: Dataset, job: int, jobs: int) -> None:
    """Compute every `jobs`-th batch of exact probabilities, from batch `job` on, and leave a receipt."""
    circuit = read_circuit(dataset.circuit)
    store = ProbabilityStore(dataset.sector_probabilities, circuit)
    references = read_references(dataset.sector_tallies)
    needed = needed_patterns(circuit, read_plan(dataset.sector_plan), read_tallies(dataset.sector_tallies), references)
    batches = [(sector, batch) for sector, patterns in needed for batch in store.batches(sector, patterns)][job::jobs]
    with progress("exact probabilities", sum(store.seconds(sector, batch) for sector, batch in batches)) as advance:
        for sector, batch in batches:
            store.fetch(sector, batch)
            advance(store.seconds(sector, batch))
    write_record(dataset.probability_receipt(job, jobs), {"patterns": sum(len(batch) for _, batch in batches)})


def score_sectors(*, dataset: Dataset) -> None:
    """The pass for the sectors, of all the dataset's samplers. Write sectors.json and sectors/findings.json."""
    circuit, origin = read_circuit(dataset.circuit), provenance(dataset.circuit)
    tallies, store = read_tallies(dataset.sector_tallies), ProbabilityStore(dataset.sector_probabilities, circuit)
    references = read_references(dataset.sector_tallies)
    with blame(dataset.circuit):
        measured = measure_sectors(circuit, read_plan(dataset.sector_plan), tallies, store, references)
    referee = Referee(circuit, read_truth(dataset.truth))
    findings = {name: referee.assess_sectors(name, measured).findings for name in tallies}
    write_record(dataset.sector_scores, sector_scores(circuit, tallies, measured) | origin)
    write_findings(dataset.sector_findings, findings, origin)


def _shots_in(source: list[Any], modes: int) -> GivenShots:
    file, layout = source
    return GivenShots(file, modes, layout, judged=True)
