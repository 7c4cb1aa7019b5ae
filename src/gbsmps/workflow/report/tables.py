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
from gbsmps.workflow.report.results import ReportedDataset
from gbsmps.workflow.report.samplers import Record

_SCORE_COLUMNS = [
    "shots",
    *("slope", "slope_error"),
    *("pearson", "pearson_error"),
    *("distance", "distance_error"),
    *("corrected_distance", "corrected_distance_error"),
]


class Table(NamedTuple):
    columns: list[str]
    rows: list[Record]  #: None stands for no data

    @classmethod
    def of(cls, columns: list[str], records: Sequence[Record]) -> "Table":
        """A row for each record, which may lack some columns and have other keys besides."""
        return cls(columns, [{column: record.get(column) for column in columns} for record in records])


def parameters_table(datasets: Sequence[ReportedDataset]) -> Table:
    """Table I: a row for each dataset."""
    rows = []
    for dataset in datasets:
        row: Record = dataset.parameters | {"dataset": dataset.name}
        for key in ("input_squeezing", "actual_squeezing"):
            row[f"{key}_min"], row[f"{key}_max"] = row[key] or (None, None)
        in_paper = _paper_rows("parameters", dataset.published)
        rows.append(row | in_paper[0] if in_paper else row)
    own_columns = _paper_tables()["parameters"]["columns"]
    return Table.of(["dataset", "modes", *own_columns, *_paper_columns("parameters")], rows)


def two_point_table(datasets: Sequence[ReportedDataset]) -> Table:
    """Table II: a row for each run, beside the experiment's scores and the paper's row."""
    rows = []
    for dataset in datasets:
        of_experiment = dataset.scores.get("experiment", {}).get("two_point") or {}
        experiment = {f"experiment_{key}": value for key, value in of_experiment.items()}
        for run, scores in dataset.scores.items():
            if is_run(run):
                row = scores | (scores["two_point"] or {}) | {"dataset": dataset.name, "run": run}
                rows.append(row | experiment | paper_two_point_row(dataset.published, scores["chi"]))
    run_columns = ["dataset", "run", "chi", "truncation_error", "centre_truncation_error"]
    experiment_columns = [f"experiment_{column}" for column in _SCORE_COLUMNS]
    return Table.of([*run_columns, *_SCORE_COLUMNS, *experiment_columns, *_paper_columns("two_point")], rows)


def write_csv(path: Path, table: Table) -> None:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(table.columns)
    writer.writerows([_cell(row[column]) for column in table.columns] for row in table.rows)
    write_text(path, text.getvalue())


def _cell(value: Any) -> Any:
    return f"{value:.6g}" if isinstance(value, float) else as_text(value)


@cache
def _paper_tables() -> Record:
    return yaml.safe_load(Path(__file__).with_name("paper_tables.yaml").read_text(encoding="utf-8"))


def _paper_columns(table: str) -> list[str]:
    return [f"paper_{column}" for column in _paper_tables()[table]["columns"]]


def _paper_rows(table: str, published: str | None) -> list[Record]:
    rows = _paper_tables()[table]["rows"].get(published, [])
    return [dict(zip(_paper_columns(table), row, strict=True)) for row in rows]


def paper_two_point_row(published: str | None, chi: int | None) -> Record:
    """The paper's row with this χ, or else with its largest. It is empty if the paper has none."""
    by_chi = {row["paper_chi"]: row for row in _paper_rows("two_point", published)}
    if not by_chi:
        return {}
    return by_chi.get(chi, by_chi[max(by_chi)])
