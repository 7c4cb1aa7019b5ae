"""Draw a dataset's samplers side by side."""

from pathlib import Path

from gbsmps.referee.scores import ORDER_NAMES
from gbsmps.results.records import read_record
from gbsmps.results.scores import read_statistics, read_truth
from gbsmps.workflow.figures.correlations import plot_scatter
from gbsmps.workflow.figures.totals import plot_halves, plot_totals


def run(*, title: str, truth: Path, scores: list[Path], statistics: list[Path], out: list[Path]) -> None:
    """Draw the figures that `out` names: two_point, three_point, totals or halves.

    A sampler is named by its folder.
    """
    exact = read_truth(truth)
    judged = {
        record.parent.name: (read_record(record), read_statistics(arrays))
        for record, arrays in zip(scores, statistics, strict=True)
    }
    for path in out:
        if path.stem in ORDER_NAMES:
            plot_scatter(path, title, exact, judged, order=ORDER_NAMES.index(path.stem) + 1)
        else:
            {"totals": plot_totals, "halves": plot_halves}[path.stem](path, title, exact, judged)
