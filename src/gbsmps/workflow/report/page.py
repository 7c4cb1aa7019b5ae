"""report.html: one page that holds its own images and style."""

import base64
import math
from collections.abc import Sequence
from operator import getitem
from pathlib import Path

import jinja2

from gbsmps.gaussian.detectors import DETECTORS
from gbsmps.referee.protocol import FALSE_ALARMS
from gbsmps.runtime.resources import ROOT
from gbsmps.runtime.units import format_bytes, format_seconds
from gbsmps.version import __version__
from gbsmps.workflow.figures.captions import CAPTIONS
from gbsmps.workflow.figures.names import label, title_of
from gbsmps.workflow.report.results import ReportedDataset
from gbsmps.workflow.report.sweeps import ReportedSweep
from gbsmps.workflow.report.tables import parameters_table, two_point_table

#: A standard error below this is only that of floating point.
_ROUNDING_ERROR = 1e-9

#: Where a PNG file states its width in pixels.
_PNG_WIDTH = slice(16, 20)


def render_report(
    datasets: Sequence[ReportedDataset], analysis: Sequence[Path], sweeps: Sequence[ReportedSweep] = ()
) -> str:
    """The page of these datasets, with the `analysis` figures at its end. The templates are in workflow/report/."""
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(ROOT / "workflow" / "report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "label": label,
        "test_title": title_of,
        "with_error": with_error,
        "rounded": "{:.2g}".format,
        "seconds": format_seconds,
        "bytes": format_bytes,
        "embedded": _embedded,
        "width": _width,
        "item": getitem,
    }
    return environment.get_template("report.html.j2").render(
        version=__version__,
        datasets=datasets,
        sweeps=sweeps,
        detectors=DETECTORS,
        false_alarms=FALSE_ALARMS,
        table1=parameters_table(datasets).rows,
        table2=two_point_table(datasets).rows,
        analysis={path: CAPTIONS[path.stem] for path in analysis},
    )


def with_error(value: float, error: float | None = None) -> str:
    """0.9312(14) for 0.9312 ± 0.0014. Without an error, a count in full and anything else to five figures."""
    if not error or error < _ROUNDING_ERROR:
        text = f"{value:,}" if isinstance(value, int) else f"{value:.5g}"
    else:
        rounded_error = float(f"{error:.1e}")  # to two figures first, since 0.0996 is written as 0.10
        places = max(0, 1 - math.floor(math.log10(rounded_error)))
        text = f"{value:.{places}f}({error * 10**places:.0f})"
    return text.replace("-", "−")


def _embedded(image: Path) -> str:
    return "data:image/png;base64," + base64.b64encode(image.read_bytes()).decode()


def _width(image: Path) -> int:
    """Two thirds of the width in a PNG's header, which gives figures the page's size of type."""
    return int.from_bytes(image.read_bytes()[_PNG_WIDTH]) * 2 // 3
