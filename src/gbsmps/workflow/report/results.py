"""A dataset's results, as the tables and the report read them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from gbsmps.readers.download import sha256
from gbsmps.results.layout import Dataset, Results
from gbsmps.results.records import read_record
from gbsmps.results.usage import usage_by_step
from gbsmps.results.verdicts import read_verdicts
from gbsmps.workflow.report.samplers import Checksum, Record, ReportedSampler


class UndecidedTest(NamedTuple):
    test: str
    basis: str  #: which says why
    samplers: list[str]


@dataclass
class ReportedDataset:
    """The contents of a dataset's files. Each is read when it is first needed, since a table needs only a few."""

    files: Dataset
    samplers: list[str]
    published: str | None  #: the published circuit that this is, or is a variant of
    sources: Mapping[str, str] = field(default_factory=dict)  #: the user's own files of shots, by sampler
    calibrated: bool = False

    @property
    def name(self) -> str:
        return self.files.name

    def sampler(self, name: str) -> ReportedSampler:
        """Of a column of the verdicts, which may be a sampler's second, against a fitted truth."""
        return self._samplers.setdefault(name, ReportedSampler(self.files, name, self.sources.get(name)))

    @cached_property
    def _samplers(self) -> dict[str, ReportedSampler]:
        return {}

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
        return {name: audit for name in self.samplers if (audit := self.sampler(name).audit)}

    @cached_property
    def calibration(self) -> Record:
        return read_record(self.files.calibration)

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
    def all_tests(self) -> list[str]:
        """Those of any sampler, in the referee's order."""
        return list(dict.fromkeys(test for rows in self.verdicts.values() for test in rows if test != "overall"))

    @cached_property
    def tests(self) -> list[str]:
        """The tests in which some sampler has data."""
        with_data = {
            test for rows in self.verdicts.values() for test, row in rows.items() if row["verdict"] != "no data"
        }
        return [test for test in self.all_tests if test in with_data]

    @cached_property
    def remarks(self) -> dict[str, list[str]]:
        """Each clause of the overall verdicts' bases, with the samplers that it is said of.

        The table itself shows which tests fail.
        """
        samplers_by_clause: dict[str, list[str]] = {}
        for name, rows in self.verdicts.items():
            for clause in (rows["overall"]["basis"] or "").split("; "):
                if clause and not clause.startswith("fails "):
                    samplers_by_clause.setdefault(clause, []).append(name)
        return samplers_by_clause

    @property
    def selection(self) -> str | None:
        """What the tests are conditional on, as in "given total = (4, 8)"."""
        return next((clause for clause in self.remarks if clause.startswith("given ")), None)

    @cached_property
    def undecided(self) -> list[UndecidedTest]:
        """The tests that have no verdict, with the samplers that share a reason."""
        found: dict[tuple[str, str], UndecidedTest] = {}
        for test in self.tests:
            for name, rows in self.verdicts.items():
                if test in rows and rows[test]["verdict"] == "undecided":
                    basis = rows[test]["basis"]
                    found.setdefault((test, basis), UndecidedTest(test, basis, [])).samplers.append(name)
        return list(found.values())

    @cached_property
    def checksums(self) -> list[Checksum]:
        """Of the files that the circuit was read from, of the circuit as it is stored, and of the user's shots."""
        inputs = [Checksum(name, digest) for name, digest in self.parameters.get("checksums", {}).items()]
        circuit = Checksum(f"{self.name}/{self.files.circuit.name}", sha256(self.files.circuit))
        return [*inputs, circuit, *(checksum for name in self.samplers if (checksum := self.sampler(name).checksum))]

    @cached_property
    def seeds(self) -> list[int]:
        """Those of the shots that the workflow drew, and of their audits. Usually there is one."""
        records = [*(self.sampler(name).drawn for name in self.samplers), *self.audits.values()]
        return sorted({record["seed"] for record in records if "seed" in record})

    @cached_property
    def versions(self) -> list[str]:
        """The releases of gbsmps that made the shots and the scores."""
        drawn = [self.sampler(name).drawn for name in self.samplers]
        records = [self.parameters, *drawn, *self.audits.values(), *self.scores.values()]
        return sorted({record["gbsmps_version"] for record in records if record})

    @cached_property
    def usage(self) -> list[Record]:
        """The time and memory of each step."""
        return usage_by_step(self.files.logs)


def reported_datasets(results: Results, datasets: Mapping[str, Record]) -> list[ReportedDataset]:
    """`datasets` maps each name to its `samplers`, `published`, and perhaps `sources` and `calibrated`."""
    return [
        ReportedDataset(
            results.dataset(name),
            about["samplers"],
            about["published"],
            about.get("sources", {}),
            about.get("calibrated", False),
        )
        for name, about in datasets.items()
    ]
