"""Draw the rank correlations of a dataset's samplers."""

from pathlib import Path

from gbsmps.results.records import read_record
from gbsmps.workflow.figures.correlations import plot_spearman


def run(*, title: str, records: list[Path], out: Path) -> None:
    """Draw Spearman's correlation by order. A sampler is named by its folder."""
    plot_spearman(out, title, {path.parent.name: read_record(path) for path in records})
