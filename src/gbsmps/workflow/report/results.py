"""A dataset's results, as the tables and the report read them."""

import math
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from gbsmps.results.records import read_record
from gbsmps.results.usage import usage_by_step
from gbsmps.results.verdicts import read_verdicts
from gbsmps.workflow.figures.names import is_run

Record = dict[str, Any]


@dataclass
class Results:
    """Each file is read when it is first needed."""

    folder: Path
    samplers: list[str]
    published: str | None  #: the published circuit that this is, or is a variant of

    @property
    def name(self) -> str:
        return self.folder.name

    @cached_property
    def parameters(self) -> Record:
        return read_record(self.folder / "parameters.json")

    @cached_property
    def scores(self) -> dict[str, Record]:
        return {name: read_record(self.folder / name / "scores.json") for name in self.samplers}

    @cached_property
    def spearman(self) -> dict[str, Record]:
        return {name: read_record(self.folder / name / "spearman.json") for name in self.samplers}

    @cached_property
    def audits(self) -> dict[str, Record]:
        return {name: read_record(self.folder / name / "audit.json") for name in self.samplers if is_run(name)}

    @cached_property
    def verdicts(self) -> dict[str, dict[str, Record]]:
        """The rows of verdicts.csv by sampler and test, the best sampler first. None is an empty cell."""
        table = read_verdicts(self.folder / "verdicts.csv")
        rows: dict[str, dict[str, Record]] = {}
        for row in table.astype(object).where(table.notna(), None).to_dict("records"):
            rows.setdefault(row["sampler"], {})[row["test"]] = row
        return dict(sorted(rows.items(), key=lambda item: item[1]["overall"]["rank"] or math.inf))

    @cached_property
    def tests(self) -> list[str]:
        """Those in which some sampler has data."""
        rows = [row for own in self.verdicts.values() for row in own.values() if row["verdict"] != "no data"]
        order = next(iter(self.verdicts.values()))
        return [test for test in order if test != "overall" and any(row["test"] == test for row in rows)]

    @cached_property
    def usage(self) -> list[Record]:
        return usage_by_step(self.folder.parent / "logs" / self.name)

    @cached_property
    def sectors(self) -> list[Record]:
        return read_record(self.folder / "sectors.json")["sectors"]


def open_results(folder: Path, datasets: dict[str, Record]) -> list[Results]:
    """The results under `folder` of `datasets`, which maps each name to its `samplers` and `published`."""
    return [Results(folder / name, own["samplers"], own["published"]) for name, own in datasets.items()]
