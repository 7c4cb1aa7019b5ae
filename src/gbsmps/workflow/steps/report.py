"""The steps that sum up all datasets.

Their `datasets` maps each name to its `samplers`, to the `published` circuit that it is, or null, and to the `sources`
of the user's own shots, by sampler.
"""

from typing import Any

from gbsmps.results.layout import Results
from gbsmps.runtime.atomic import write_text
from gbsmps.workflow.report.results import reported_datasets
from gbsmps.workflow.report.sweeps import ReportedSweep
from gbsmps.workflow.report.tables import parameters_table, two_point_table, write_csv


def write_table(*, results: Results, datasets: dict[str, Any], number: int) -> None:
    """Write the paper's Table I or II as CSV, as measured here."""
    make_table = {1: parameters_table, 2: two_point_table}[number]
    write_csv(results.table(number), make_table(reported_datasets(results, datasets)))


def write_report(
    *, results: Results, datasets: dict[str, Any], analysis: list[str], sweeps: list[str] | None = None
) -> None:
    """Put every score and figure on one page. `analysis` has the stems of the studies' figures."""
    from gbsmps.workflow.report.page import render_report

    figures = [results.analysis_figure(stem) for stem in analysis]
    swept = [ReportedSweep(results.dataset(name)) for name in sweeps or ()]
    write_text(results.report, render_report(reported_datasets(results, datasets), figures, swept))
