"""The steps that compare samplers with the ground truth, and turn what the tests found into verdicts.

Those that read a sampler take its file of shots as `samples`, in an experiment's own `layout` if one is named. Without
a file they take the statistics of the `published` experiment, if there is one, from the `mirror` if there is one.
A `selection` holds the dataset's total and herald, which the tests are then conditional on.
"""

from pathlib import Path
from typing import Any

from gbsmps.calibration.overall import fit_calibration, fitted_findings
from gbsmps.referee.condition import Condition, require_unselected
from gbsmps.referee.judging import Referee, sector_findings_given
from gbsmps.referee.measurement import SamplerData
from gbsmps.referee.scores import low_order_scores
from gbsmps.referee.spearman import spearman_scores
from gbsmps.referee.statistics import Statistics
from gbsmps.referee.verdicts import verdict_table
from gbsmps.results.circuit import read_circuit
from gbsmps.results.layout import Dataset, SamplerFolder
from gbsmps.results.records import provenance, write_record
from gbsmps.results.runs import read_run
from gbsmps.results.scores import (
    read_statistics,
    read_truth,
    read_truth_by_order,
    write_statistics,
    write_truth,
    write_truth_by_order,
)
from gbsmps.results.shots import GivenShots, published_statistics
from gbsmps.results.verdicts import read_findings, read_verdicts, write_findings, write_verdicts
from gbsmps.runtime.device import DeviceName
from gbsmps.runtime.errors import blame
from gbsmps.runtime.threads import serial_blas
from gbsmps.simulation.devices import device_named
from gbsmps.truth.reference import checked_splits, ground_truth, truth_by_order

_FROM_RUN = ("method", "chi", "truncation_error", "centre_truncation_error")


def compute_truth(*, dataset: Dataset, splits: dict[str, Any] | None = None) -> None:
    """Write truth.npz: the exact cumulants up to order 3, and the distributions of the totals and the `splits`."""
    circuit = read_circuit(dataset.circuit)
    with serial_blas():
        truth = ground_truth(circuit, checked_splits(splits or {}, circuit.modes))
    write_truth(dataset.truth, truth, provenance(dataset.circuit))


def compute_truth_orders(*, dataset: Dataset, highest_order: int, subsets: int) -> None:
    """Write truth_orders.npz: up to so many `subsets` of modes of each order, and their exact cumulants."""
    by_order = truth_by_order(read_circuit(dataset.circuit), highest_order, subsets)
    write_truth_by_order(dataset.truth_orders, by_order, provenance(dataset.circuit))


def score_sampler(
    *,
    sampler: SamplerFolder,
    samples: list[Path],
    summary: list[Path],
    layout: str = "",
    published: str = "",
    mirror: str = "",
    selection: dict | None = None,
    device: DeviceName = "cpu",
    threads: int = 1,
) -> None:
    """The pass for the low orders. Write scores.json, statistics.npz, findings.json and two_point.png.

    `summary` is the record of a run, if the sampler is one.
    """
    from gbsmps.workflow.figures.correlations import plot_scatter  # the other steps need no Matplotlib

    referee, origin = _referee(sampler.dataset, threads, selection, device), provenance(sampler.dataset.truth)
    measurement, findings = referee.assess_low_orders(_sampler_data(referee, samples, layout, published, mirror))
    run = read_run(summary[0]) if summary else dict.fromkeys(_FROM_RUN)
    source = "shots" if samples else "published statistics" if published else None
    scores = {key: run[key] for key in _FROM_RUN} | {"source": source} | low_order_scores(referee.truth, measurement)
    # The figures set statistics beside the truth of all the shots, which selected ones cannot be compared with.
    statistics = Statistics(measurement.shots, [], None, None) if referee.condition else measurement.statistics
    write_findings(sampler.findings, {sampler.name: findings}, origin)
    write_statistics(sampler.statistics, statistics, origin)
    write_record(sampler.scores, scores | origin)
    scored = {sampler.name: (scores, statistics)}
    plot_scatter(sampler.two_point_figure, sampler.dataset.name, referee.truth, scored, order=2)


def rank_cumulants(
    *,
    sampler: SamplerFolder,
    samples: list[Path],
    layout: str = "",
    published: str = "",
    mirror: str = "",
    selection: dict | None = None,
    device: DeviceName = "cpu",
    threads: int = 1,
) -> None:
    """The pass for the high orders. Write spearman.json and findings_orders.json."""
    referee, origin = _referee(sampler.dataset, threads, selection, device), provenance(sampler.dataset.truth_orders)
    by_order = read_truth_by_order(sampler.dataset.truth_orders)
    data = _sampler_data(referee, samples, layout, published, mirror)
    measurement, findings = referee.assess_high_orders(data, by_order)
    write_findings(sampler.findings_orders, {sampler.name: findings}, origin)
    write_record(sampler.spearman, spearman_scores(by_order, measurement) | origin)


def fit_truth(
    *,
    sampler: SamplerFolder,
    samples: list[Path],
    layout: str = "",
    published: str = "",
    mirror: str = "",
    selection: dict | None = None,
) -> None:
    """Write fit.json: the transmission, squeezing and thermal noise that fit the sampler, and its findings then."""
    referee = _referee(sampler.dataset)
    with blame(sampler.statistics):
        require_unselected(Condition.from_json(selection))
        fit = fit_calibration(referee.circuit, read_statistics(sampler.statistics))
    findings = fitted_findings(referee, fit, _sampler_data(referee, samples, layout, published, mirror))
    write_findings(sampler.fit, {sampler.name: findings}, fit._asdict() | provenance(sampler.dataset.circuit))


def judge_samplers(*, dataset: Dataset, samplers: list[str], fitted: list[str], selection: dict | None = None) -> None:
    """Write verdicts.csv from the findings of every pass. The `fitted` samplers also have rows for their fit."""
    folders = [dataset.sampler(name) for name in samplers]
    files = [file for folder in folders for file in (folder.findings, folder.findings_orders)]
    findings, condition = read_findings(files), Condition.from_json(selection)
    for name, of_sectors in read_findings([dataset.sector_findings]).items():
        findings.setdefault(name, []).extend(sector_findings_given(of_sectors, condition))
    after_fit = read_findings(dataset.sampler(name).fit for name in fitted)
    write_verdicts(dataset.verdicts, verdict_table(findings, after_fit, condition))


def gather_verdicts(*, tables: list[Path], out: Path) -> None:
    """Join the datasets' `tables` of verdicts, with each one's name in the new first column `dataset`."""
    import pandas as pd

    joined = pd.concat({path.parent.name: read_verdicts(path) for path in tables}, names=["dataset", None])
    write_verdicts(out, joined.reset_index("dataset"))


def _referee(dataset: Dataset, threads: int = 1, selection: dict | None = None, device: DeviceName = "cpu") -> Referee:
    circuit, condition = read_circuit(dataset.circuit), Condition.from_json(selection)
    if condition and condition.selection:
        condition.selection.require_possible(circuit)
    return Referee(circuit, read_truth(dataset.truth), threads, condition, device_named(device))


def _sampler_data(referee: Referee, samples: list[Path], layout: str, published: str, mirror: str) -> SamplerData:
    if samples:
        selected = referee.condition is not None
        return GivenShots(samples[0], referee.circuit.modes, layout or None, selected=selected, judged=True)
    return published_statistics(published or None, mirror or None)
