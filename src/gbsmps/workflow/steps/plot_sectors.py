"""Draw the tests by sector."""

from pathlib import Path

from gbsmps.results.records import read_record
from gbsmps.workflow.figures.sectors import FIGURES


def run(*, scores: Path, title: str, out: list[Path]) -> None:
    """Draw sectors.json. Each file's stem names its figure: probabilities, sectors or bayes."""
    record = read_record(scores)
    for path in out:
        FIGURES[path.stem](path, title, record)
