"""Rank a sampler's cumulants against the exact ones."""

from contextlib import nullcontext
from pathlib import Path

from gbsmps.circuits.measured import load_measured
from gbsmps.referee.hearing import hear_orders
from gbsmps.referee.spearman import spearman_by_order
from gbsmps.referee.statistics import cumulants_of_moments
from gbsmps.results.circuit import read_circuit
from gbsmps.results.records import provenance, write_record
from gbsmps.results.scores import read_truth, read_truth_by_order
from gbsmps.results.shots import reading_shots
from gbsmps.results.verdicts import write_findings


def run(
    *,
    truth: Path,
    samples: list[Path],
    out: Path,
    layout: str = "",
    published: str = "",
    mirror: str = "",
    threads: int = 1,
) -> None:
    """Spearman's correlation by order, for a file of shots or, without one, the `published` experiment.

    circuit.npz and truth.npz are read from beside `truth`, and the referee's findings_orders.json goes beside `out`.
    """
    exact = read_truth_by_order(truth)
    case = read_circuit(truth.with_name("circuit.npz")), read_truth(truth.with_name("truth.npz"))
    with reading_shots(samples[0], layout or None, exact.modes) if samples else nullcontext() as chunks:
        shots, shown, findings = hear_orders(*case, exact, chunks, threads)
    if published and not samples:
        data = load_measured(published, mirror or None)
        subsets = [exact.subsets.of_order(index + 1) for index in range(len(exact.cumulants))]
        shots, shown = data.shots, cumulants_of_moments(exact.modes, data.moments, subsets)
    write_findings(out.with_name("findings_orders.json"), {out.parent.name: findings}, provenance(truth))
    write_record(out, spearman_by_order(exact.cumulants, shown, shots) | provenance(truth))
