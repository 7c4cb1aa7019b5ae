"""Compare one sampler with the ground truth."""

from pathlib import Path

from gbsmps.referee.hearing import hear_shots
from gbsmps.referee.scores import compare
from gbsmps.results.circuit import read_circuit
from gbsmps.results.records import provenance, write_record
from gbsmps.results.runs import read_run
from gbsmps.results.scores import read_truth, write_statistics
from gbsmps.results.shots import shots_or_published
from gbsmps.results.verdicts import write_findings
from gbsmps.workflow.figures.correlations import plot_scatter

_FROM_RUN = ("method", "chi", "truncation_error", "centre_truncation_error")


def run(
    *,
    truth: Path,
    samples: list[Path],
    summary: list[Path],
    out: Path,
    statistics: Path,
    scatter: Path | None = None,
    layout: str = "",
    published: str = "",
    mirror: str = "",
    threads: int = 1,
) -> None:
    """Score a file of shots or, without one, the statistics of the `published` experiment.

    `summary` is that of a run, and `scatter` is where to draw its two-point cumulants against the exact ones.
    circuit.npz is read from beside `truth`, and the referee's findings.json goes beside `out`.
    """
    exact = read_truth(truth)
    with shots_or_published(samples, layout, exact.modes, published, mirror) as show:
        shown, findings = hear_shots(read_circuit(truth.with_name("circuit.npz")), exact, show(exact), threads)
    write_findings(out.with_name("findings.json"), {out.parent.name: findings}, provenance(truth))
    build = read_run(summary[0]) if summary else dict.fromkeys(_FROM_RUN)
    source = "shots" if samples else "published statistics" if published else None
    scores = {key: build[key] for key in _FROM_RUN} | {"source": source} | compare(exact, shown)
    write_statistics(statistics, shown, provenance(truth))
    write_record(out, scores | provenance(truth))
    if scatter:
        plot_scatter(scatter, out.parent.parent.name, exact, {out.parent.name: (scores, shown)}, order=2)
