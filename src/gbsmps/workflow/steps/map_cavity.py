"""Measure where the cavity sampler fails."""

from pathlib import Path

from gbsmps.results.records import write_record
from gbsmps.workflow.analysis.cavity_map import cavity_map
from gbsmps.workflow.figures.cavity_limits import plot_cavity_map


def run(*, out: Path, figure: Path) -> None:
    """Write its audit over squeezers and transmission, as numbers and as a map."""
    write_record(out, found := cavity_map())
    plot_cavity_map(figure, found)
