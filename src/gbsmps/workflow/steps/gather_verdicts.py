"""Put every dataset's verdicts in one table."""

from pathlib import Path

import pandas as pd

from gbsmps.results.verdicts import read_verdicts, write_verdicts


def run(*, tables: list[Path], out: Path) -> None:
    """Join the `tables`, with each one's folder in the new first column `dataset`."""
    joined = pd.concat({path.parent.name: read_verdicts(path) for path in tables}, names=["dataset", None])
    write_verdicts(out, joined.reset_index("dataset"))
