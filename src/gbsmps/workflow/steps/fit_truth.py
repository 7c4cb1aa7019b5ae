"""Judge a sampler against the ground truth that fits it best."""

from pathlib import Path

from gbsmps.api.judging import fitted_calibration, hear_fitted
from gbsmps.results.circuit import read_circuit
from gbsmps.results.records import provenance
from gbsmps.results.scores import read_statistics, read_truth
from gbsmps.results.shots import shots_or_published
from gbsmps.results.verdicts import write_findings
from gbsmps.runtime.errors import blame


def run(
    *,
    circuit: Path,
    truth: Path,
    statistics: Path,
    samples: list[Path],
    out: Path,
    layout: str = "",
    published: str = "",
    mirror: str = "",
) -> None:
    """Write fit.json: the transmission, squeezing and thermal noise that fit the `statistics`, and the findings."""
    state, groups = read_circuit(circuit), {name: own.groups for name, own in read_truth(truth).splits.items()}
    with blame(statistics):
        calibration = fitted_calibration(state, read_statistics(statistics))
    with shots_or_published(samples, layout, state.modes, published, mirror) as shown:
        findings = hear_fitted(state, calibration, groups, shown)
    write_findings(out, {out.parent.name: findings}, calibration._asdict() | provenance(circuit))
