"""The paper's Tables I and II, as measured here. The `paper_` columns are the paper's own figures."""

import csv
import io
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from gbsmps.results.verdicts import as_text
from gbsmps.runtime.atomic import write_text
from gbsmps.workflow.figures.names import is_run
from gbsmps.workflow.report.results import Record, Results

_SCORES = [
    f"{score}{end}" for score in ("slope", "pearson", "distance", "corrected_distance") for end in ("", "_error")
]
_RUN = ["chi", "truncation_error", "centre_truncation_error"]


class Table(NamedTuple):
    columns: list[str]
    rows: list[Record]  #: None stands for no data


def parameters_table(datasets: Sequence[Results]) -> Table:
    """Table I: a row for each dataset."""
    rows = []
    for dataset in datasets:
        row: Record = dataset.parameters | {"dataset": dataset.name}
        for key in ("input_squeezing", "actual_squeezing"):
            row[f"{key}_min"], row[f"{key}_max"] = row[key] or (None, None)
        rows.append(row | next(iter(_paper_rows("parameters", dataset.published)), {}))
    return _table(["dataset", "modes", *_paper()["parameters"]["columns"], *_paper_columns("parameters")], rows)


def two_point_table(datasets: Sequence[Results]) -> Table:
    """Table II: a row for each run, beside the paper's row with the same χ, or else with its largest."""
    rows = []
    for dataset in datasets:
        measured = dataset.scores.get("experiment", {}).get("two_point") or {}
        experiment = {f"experiment_{key}": value for key, value in measured.items()}
        papers = _paper_rows("two_point", dataset.published)
        for run, scores in dataset.scores.items():
            if is_run(run):
                same = [row for row in papers if row["paper_chi"] == scores["chi"]]
                own = scores | (scores["two_point"] or {}) | {"dataset": dataset.name, "run": run}
                rows.append(own | experiment | (same or papers or [{}])[-1])
    of_experiment = [f"experiment_{key}" for key in ("shots", *_SCORES)]
    return _table(["dataset", "run", *_RUN, "shots", *_SCORES, *of_experiment, *_paper_columns("two_point")], rows)


def write_csv(path: Path, table: Table) -> None:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(table.columns)
    writer.writerows([_cell(row[column]) for column in table.columns] for row in table.rows)
    write_text(path, text.getvalue())


def _cell(value: Any) -> Any:
    return f"{value:.6g}" if isinstance(value, float) else as_text(value)


def _table(columns: list[str], rows: list[Record]) -> Table:
    return Table(columns, [{column: row.get(column) for column in columns} for row in rows])


@cache
def _paper() -> Record:
    return yaml.safe_load(Path(__file__).with_name("paper_tables.yaml").read_text(encoding="utf-8"))


def _paper_columns(table: str) -> list[str]:
    return [f"paper_{column}" for column in _paper()[table]["columns"]]


def _paper_rows(table: str, published: str | None) -> list[Record]:
    return [dict(zip(_paper_columns(table), row, strict=True)) for row in _paper()[table]["rows"].get(published, [])]
