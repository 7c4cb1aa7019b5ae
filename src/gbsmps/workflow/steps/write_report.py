"""Put every score and figure on one page."""

from pathlib import Path
from typing import Any

from gbsmps.runtime.atomic import write_text
from gbsmps.workflow.report.page import render_report
from gbsmps.workflow.report.results import open_results


def run(*, datasets: dict[str, Any], analysis: list[Path], out: Path) -> None:
    """Write report.html, from the folders beside `out` and the `analysis` figures.

    `datasets` maps each name to its `samplers` and to the `published` circuit that it is, or null.
    """
    write_text(out, render_report(open_results(out.parent, datasets), analysis))
