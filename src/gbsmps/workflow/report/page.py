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
from gbsmps.workflow.figures.analysis_captions import CAPTIONS
from gbsmps.workflow.figures.names import label, title_of
from gbsmps.workflow.report.results import Results
from gbsmps.workflow.report.tables import parameters_table, two_point_table


def render_report(datasets: Sequence[Results], analysis: Sequence[Path]) -> str:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(ROOT / "workflow" / "report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"label": label, "test_title": title_of, "figure": with_error}
    environment.filters |= {"embedded": _embedded, "width": _width, "zip": zip, "item": getitem}
    environment.filters["rounded"] = "{:.2g}".format
    environment.filters |= {"seconds": format_seconds, "bytes": format_bytes}
    return environment.get_template("report.html.j2").render(
        version=__version__,
        datasets=datasets,
        detectors=DETECTORS,
        false_alarms=FALSE_ALARMS,
        table1=parameters_table(datasets).rows,
        table2=two_point_table(datasets).rows,
        analysis=[(path, *CAPTIONS[path.stem]) for path in analysis],
    )


def with_error(value: float, error: float | None = None) -> str:
    """0.9312(14) for 0.9312 ± 0.0014. Without an error, a count in full and anything else to five figures."""
    if not error or error < 1e-9:
        text = f"{value:,}" if isinstance(value, int) else f"{value:.5g}"
    else:
        places = max(0, 1 - math.floor(math.log10(float(f"{error:.1e}"))))
        text = f"{value:.{places}f}({error * 10**places:.0f})"
    return text.replace("-", "−")


def _embedded(image: Path) -> str:
    return "data:image/png;base64," + base64.b64encode(image.read_bytes()).decode()


def _width(image: Path) -> int:
    """Two thirds of the width in a PNG's header, which gives figures the page's size of type."""
    return int.from_bytes(image.read_bytes()[16:20]) * 2 // 3
