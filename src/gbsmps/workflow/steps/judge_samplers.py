"""Turn all that the tests found into a dataset's verdicts."""

from pathlib import Path

from gbsmps.referee.verdicts import verdict_table
from gbsmps.results.verdicts import read_findings, write_verdicts


def run(*, findings: list[Path], fitted: list[Path], out: Path) -> None:
    """Write verdicts.csv. Each of `findings` holds one pass's rows for some samplers, and `fitted` those of a fit."""
    write_verdicts(out, verdict_table(read_findings(findings), read_findings(fitted)))
