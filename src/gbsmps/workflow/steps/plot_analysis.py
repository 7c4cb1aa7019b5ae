"""Draw the analysis of the configured datasets."""

from pathlib import Path

from gbsmps.results.records import read_record
from gbsmps.workflow.figures.decomposition_limits import plot_single_mode, plot_williamson
from gbsmps.workflow.figures.entanglement import plot_bond_dimensions, plot_entropies, plot_entropy_scaling


def run(*, parameters: list[Path], surveys: list[Path], folder: Path) -> None:
    """Write five figures into `folder`. Each dataset is named after the folder that holds its files."""
    rows = {path.parent.name: read_record(path) for path in parameters}
    surveyed = {path.parent.name: read_record(path) for path in surveys}
    surveyed = {name: survey for name, survey in surveyed.items() if "automatic" in survey}  # the rest are too large
    plot_single_mode(folder / "single-mode.png", rows)
    plot_williamson(folder / "williamson.png", surveyed)
    plot_bond_dimensions(folder / "bond-dimension.png", surveyed)
    plot_entropies(folder / "entropy.png", surveyed)
    plot_entropy_scaling(folder / "entropy-scaling.png")
