"""A sweep's results, as the report reads them."""

import csv
from dataclasses import dataclass
from functools import cached_property

from gbsmps.results.layout import Dataset
from gbsmps.results.sweep import NO_SAMPLER, UNDECIDED


@dataclass
class ReportedSweep:
    files: Dataset

    @cached_property
    def rows(self) -> list[dict[str, str]]:
        """Those of sweep.csv, with each cell as it is written there."""
        with self.files.sweep_table.open(encoding="utf-8", newline="") as file:
            return list(csv.DictReader(file))

    @property
    def unreached(self) -> int:
        return sum(row["sampler"] == NO_SAMPLER for row in self.rows)

    @property
    def undecided(self) -> int:
        return sum(row["sampler"] == UNDECIDED for row in self.rows)
