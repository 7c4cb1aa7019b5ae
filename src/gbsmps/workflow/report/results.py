"""A dataset's results, as the tables and the report read them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from gbsmps.results.layout import Dataset, Results
from gbsmps.results.records import read_record
from gbsmps.results.usage import usage_by_step
from gbsmps.results.verdicts import read_verdicts
from gbsmps.workflow.figures.names import is_run

Record = dict[str, Any]


@dataclass
class ReportedDataset:
    """The contents of a dataset's files. Each is read when it is first needed, since a table needs only a few."""

    files: Dataset
    samplers: list[str]
    published: str | None  #: the published circuit that this is, or is a variant of

    @property
    def name(self) -> str:
        return self.files.name

    @cached_property
    def parameters(self) -> Record:
        return read_record(self.files.parameters)

    @cached_property
    def scores(self) -> dict[str, Record]:
        return {name: read_record(self.files.sampler(name).scores) for name in self.samplers}

    @cached_property
    def spearman(self) -> dict[str, Record]:
        return {name: read_record(self.files.sampler(name).spearman) for name in self.samplers}

    @cached_property
    def audits(self) -> dict[str, Record]:
        return {name: read_record(self.files.run(name).audit) for name in self.samplers if is_run(name)}

    @cached_property
    def sectors(self) -> list[Record]:
        return read_record(self.files.sector_scores)["sectors"]

    @cached_property
    def verdicts(self) -> dict[str, dict[str, Record]]:
        """The referee's rows by sampler and test, the best sampler first. None is an empty cell."""
        table = read_verdicts(self.files.verdicts)
        rows: dict[str, dict[str, Record]] = {}
        for row in table.astype(object).where(table.notna(), None).to_dict("records"):
            rows.setdefault(row["sampler"], {})[row["test"]] = row
        best_first = sorted(rows, key=lambda sampler: rows[sampler]["overall"]["rank"] or math.inf)
        return {sampler: rows[sampler] for sampler in best_first}

    @cached_property
    def tests(self) -> list[str]:
        """The tests in which some sampler has data, in the referee's order."""
        with_data = {
            test for rows in self.verdicts.values() for test, row in rows.items() if row["verdict"] != "no data"
        }
        all_tests = next(iter(self.verdicts.values()))
        return [test for test in all_tests if test != "overall" and test in with_data]

    @cached_property
    def usage(self) -> list[Record]:
        """The time and memory of each step."""
        return usage_by_step(self.files.logs)


def reported_datasets(results: Results, datasets: Mapping[str, Record]) -> list[ReportedDataset]:
    """`datasets` maps each name to its `samplers` and `published`."""
    return [
        ReportedDataset(results.dataset(name), about["samplers"], about["published"])
        for name, about in datasets.items()
    ]
