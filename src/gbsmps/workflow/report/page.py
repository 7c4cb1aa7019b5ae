"""report.html: one page that holds its own images and style."""

import base64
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
from gbsmps.workflow.report.answer import answer_for
from gbsmps.workflow.report.numbers import short_time, with_error
from gbsmps.workflow.report.results import ReportedDataset
from gbsmps.workflow.report.sweeps import ReportedSweep
from gbsmps.workflow.report.tables import parameters_table, two_point_table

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
        "three_figures": "{:.3g}".format,
        "seconds": format_seconds,
        "short_time": short_time,
        "answer": answer_for,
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


def _png(image: Path | bytes) -> bytes:
    return image if isinstance(image, bytes) else image.read_bytes()


def _embedded(image: Path | bytes) -> str:
    return "data:image/png;base64," + base64.b64encode(_png(image)).decode()


def _width(image: Path | bytes) -> int:
    """Two thirds of the width in a PNG's header, which gives figures the page's size of type."""
    return int.from_bytes(_png(image)[_PNG_WIDTH]) * 2 // 3
