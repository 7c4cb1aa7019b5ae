"""Draw a cost map."""

from pathlib import Path

from gbsmps.results.records import read_record
from gbsmps.workflow.figures.cost_maps import plot_cost_map


def run(*, costs: Path, out: Path) -> None:
    """Write the paper's cost model above this project's."""
    plot_cost_map(out, read_record(costs))
