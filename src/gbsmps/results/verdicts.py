"""The findings of each pass over the shots, as JSON, and verdicts.csv."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gbsmps.referee.protocol import Finding
from gbsmps.referee.verdicts import COLUMNS
from gbsmps.results.records import read_record, write_record
from gbsmps.runtime.atomic import write_text
from gbsmps.runtime.errors import DamagedError

if TYPE_CHECKING:
    from pandas import DataFrame

_TEXT = ("dataset", "sampler", "test", "verdict", "basis")


def write_findings(path: Path, findings: Mapping[str, Sequence[Finding]], about: Mapping[str, Any]) -> None:
    write_record(path, {**about, "findings": {name: [row._asdict() for row in own] for name, own in findings.items()}})


def read_findings(paths: Iterable[Path]) -> dict[str, list[Finding]]:
    """Each sampler's findings from all the files, in their order."""
    findings: dict[str, list[Finding]] = {}
    for path in paths:
        for name, own in read_record(path)["findings"].items():
            findings.setdefault(name, []).extend(Finding(**row) for row in own)
    return findings


def as_text(cell: Any) -> Any:
    """A cell that a spreadsheet will not run."""
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(tuple("=+-@\t\r")) else cell


def verdicts_csv(table: "DataFrame") -> str:
    return table.map(as_text).to_csv(index=False, float_format="%.6g", lineterminator="\n")


def write_verdicts(path: Path, table: "DataFrame") -> None:
    write_text(path, verdicts_csv(table))


def read_verdicts(path: Path) -> "DataFrame":
    import pandas as pd

    try:
        return pd.read_csv(path, dtype=dict.fromkeys(_TEXT, str), keep_default_na=False, na_values=[""])[COLUMNS]
    except (FileNotFoundError, ValueError, KeyError):
        raise DamagedError(f"{path}: it is missing, cut short or altered. Delete it and run again.") from None
