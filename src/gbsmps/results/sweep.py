"""What a sweep stores of each point."""

from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import Any

from gbsmps.results.records import read_record, write_record
from gbsmps.runtime.errors import DamagedError

#: In place of a sampler's name: nothing affordable is known to be within the tvd, or the pilot could not tell.
NO_SAMPLER, UNDECIDED = "none", "undecided"


@dataclass(frozen=True)
class PointResult:
    """The columns of sweep.csv, after those of the swept keys. None is an empty cell."""

    photons: float  #: the mean number that reach the detectors
    squeezed_photons: float  #: those of the pure part
    chi: int  #: what an MPS needs for the `truncation_error`, by counting the states of its cuts
    truncation_error: float
    tvd: float  #: the distance to stay within
    sampler: str  #: the method of the cheapest that does so, or NO_SAMPLER, or UNDECIDED
    bound: float | None = None  #: on its distance from the truth. Without such a sampler, that of the nearest.
    bound_error: float | None = None
    sampler_chi: int | None = None  #: if it is an MPS, the χ with which it passed its audit
    acceptance: float | None = None  #: the share of its proposals that it keeps
    setup_seconds: float | None = None  #: from the circuit to the sampler, the pilot included
    shot_seconds: float | None = None  #: on one core
    note: str = ""  #: why nothing reaches the point, and any warning

    @property
    def is_reached(self) -> bool:
        return self.sampler not in (NO_SAMPLER, UNDECIDED)


COLUMNS = [field.name for field in fields(PointResult)]


def write_point(path: Path, result: PointResult, about: dict[str, Any]) -> None:
    write_record(path, asdict(result) | about)


def read_point(path: Path) -> PointResult:
    record = read_record(path)
    if missing := [column for column in COLUMNS if column not in record]:
        raise DamagedError(f"{path}: it has no {missing[0]}, so it was altered. Delete it and run again.")
    return PointResult(**{column: record[column] for column in COLUMNS})
