"""Draw a cost map."""

from pathlib import Path

from gbsmps.plotting.cost_maps import plot_cost_map
from gbsmps.stores.records import read_record


def run(*, costs: Path, out: Path) -> None:
    """Write the paper's cost model above this project's."""
    plot_cost_map(out, read_record(costs))
