"""A sweep as maps with a cell for each point: which sampler reaches it, at what cost, and an MPS's χ."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.patches import Rectangle

from gbsmps.gaussian.states import Indices
from gbsmps.results.sweep import NO_SAMPLER, UNDECIDED, PointResult
from gbsmps.runtime.units import format_count
from gbsmps.workflow.config.grid import SweptKeys, combinations
from gbsmps.workflow.figures.style import BLUE, GREEN, GREY, SKY, VERMILION, figure, legend

_COLORS = {"cavity": SKY, "mps": BLUE, NO_SAMPLER: VERMILION, UNDECIDED: GREY}  # any other sampler is green
_NAMES = {"mps": "MPS"}
_LEGEND = {NO_SAMPLER: "Outruns every sampler here", UNDECIDED: "Undecided: see its note"}
_HATCHES = {NO_SAMPLER: "//", UNDECIDED: ".."}

_CELL_SIZE = (0.62, 0.42)  # inches
_MARGINS = (1.0, 0.9)  # inches, for a panel's title and labels
_LEAST_PANEL = (3.0, 2.2)
_MOST_LABELLED = (10, 16)  # columns and rows. A larger grid has colour bars in place of numbers, and fewer ticks.
_DARK_BELOW = 0.5  # a cell of less luminance needs white text
_LUMINANCE = (0.299, 0.587, 0.114)  # of red, green and blue


@dataclass(frozen=True)
class _CellLayout:
    """Where each point is drawn. With more than two keys, several share an axis."""

    across: SweptKeys
    up: SweptKeys
    points: Indices  #: rows × columns, the place of each cell's point in the sweep

    @classmethod
    def of(cls, swept: SweptKeys) -> "_CellLayout":
        """Each key in turn joins the axis that is shorter so far, so that the map is nearly square."""
        across: dict[str, Sequence[float]] = {}
        up: dict[str, Sequence[float]] = {}
        for key, values in swept.items():
            min(across, up, key=_size)[key] = values
        places = np.arange(_size(swept)).reshape([len(values) for values in swept.values()])
        by_axis = places.transpose([list(swept).index(key) for key in (*up, *across)])
        return cls(across, up, by_axis.reshape(_size(up), _size(across)))

    @property
    def cells(self) -> list[tuple[int, int, int]]:
        """Each cell's column and row, and its point."""
        return [(column, row, int(point)) for (row, column), point in np.ndenumerate(self.points)]

    @property
    def is_labelled(self) -> bool:
        return _size(self.across) <= _MOST_LABELLED[0] and _size(self.up) <= _MOST_LABELLED[1]

    @property
    def panel_size(self) -> tuple[float, float]:
        cells = np.minimum([_size(self.across), _size(self.up)], _MOST_LABELLED)
        width, height = np.maximum(cells * _CELL_SIZE + _MARGINS, _LEAST_PANEL)
        return width, height


def plot_sweep(path: Path, name: str, swept: SweptKeys, results: Sequence[PointResult]) -> None:
    """`results` are in the order of the grid's `combinations`."""
    layout = _CellLayout.of(swept)
    with figure(path, 3, size=layout.panel_size, sharex=True, sharey=True) as (fig, (sampler, cost, mps)):
        _draw_samplers(sampler, layout, results)
        seconds = [result.shot_seconds for result in results]
        _draw_magnitudes(cost, layout, "Core-seconds a shot", seconds, "{:.2g}".format)
        if "chi" in swept:
            errors = [result.truncation_error for result in results]
            _draw_magnitudes(mps, layout, "Truncation error of an MPS", errors, "{:.2g}".format)
        else:
            _draw_magnitudes(mps, layout, "χ that an MPS needs", [result.chi for result in results], _short_count)
        for panel in (sampler, cost, mps):
            _label_axes(panel, layout)
        _hatch_unreached(cost, layout, results)
        targets = {result.tvd for result in results}
        within = f"a TVD of {targets.pop():g}" if len(targets) == 1 else "each TVD"
        fig.suptitle(f"{name}: what can be sampled within {within}")
        legend(fig)


def _draw_samplers(panel: Axes, layout: _CellLayout, results: Sequence[PointResult]) -> None:
    colors = np.array([to_rgb(_COLORS.get(result.sampler, GREEN)) for result in results])
    panel.imshow(colors[layout.points], origin="lower", aspect="auto", interpolation="nearest")
    panel.set_title("Cheapest sampler, and its bound" if layout.is_labelled else "Cheapest sampler")
    texts = []
    for result in results:
        bound = f"\n{result.bound:.2g}" if result.is_reached and result.bound is not None else ""
        texts.append(_NAMES.get(result.sampler, result.sampler) + bound)
    _write_cells(panel, layout, texts, colors)
    for sampler in dict.fromkeys(result.sampler for result in results):
        meaning = _LEGEND.get(sampler) or f"Reached: {_NAMES.get(sampler, sampler)}"
        panel.plot([], [], "s", markersize=8, color=_COLORS.get(sampler, GREEN), label=meaning)


def _draw_magnitudes(
    panel: Axes, layout: _CellLayout, title: str, values: Sequence[float | None], as_text: Callable[[float], str]
) -> None:
    """Colours on a logarithmic scale. A cell without a positive value stays white."""
    logarithms = np.ma.masked_invalid([math.log10(value) if value else math.nan for value in values])
    image = panel.imshow(logarithms[layout.points], origin="lower", aspect="auto", interpolation="nearest")
    panel.set_title(title)
    colors = np.where(np.ma.getmaskarray(logarithms)[:, None], 1.0, image.to_rgba(logarithms)[:, :3])
    _write_cells(panel, layout, ["" if value is None else as_text(value) for value in values], colors)
    if not layout.is_labelled and logarithms.count():
        panel.figure.colorbar(image, ax=panel, label="log₁₀")


def _write_cells(panel: Axes, layout: _CellLayout, texts: Sequence[str], backgrounds: np.ndarray) -> None:
    if layout.is_labelled:
        for column, row, point in layout.cells:
            color = "white" if backgrounds[point] @ _LUMINANCE < _DARK_BELOW else "black"
            panel.text(column, row, texts[point], ha="center", va="center", color=color, fontsize=8)


def _hatch_unreached(panel: Axes, layout: _CellLayout, results: Sequence[PointResult]) -> None:
    for column, row, point in layout.cells:
        if not results[point].is_reached:
            sampler, corner = results[point].sampler, (column - 0.5, row - 0.5)
            panel.add_patch(Rectangle(corner, 1, 1, fill=False, hatch=_HATCHES[sampler], ec=_COLORS[sampler], lw=0))


def _label_axes(panel: Axes, layout: _CellLayout) -> None:
    for axis, keys, most in zip((panel.xaxis, panel.yaxis), (layout.across, layout.up), _MOST_LABELLED, strict=True):
        labels = [", ".join(f"{value:.10g}" for value in at.values()) for at in combinations(keys)]
        step = math.ceil(len(labels) / most)
        axis.set_ticks(range(0, len(labels), step) if keys else [], labels[::step] if keys else [])
        axis.set_label_text(",\n".join(keys))
    panel.tick_params("x", labelrotation=90 if len(layout.across) > 1 else 0)
    panel.grid(False)
    panel.label_outer()


def _size(keys: SweptKeys) -> int:
    return math.prod(len(values) for values in keys.values())


def _short_count(count: float) -> str:
    """At most seven characters, which fit a cell."""
    return format_count(int(count)) if count < 1e6 else f"{count:.1e}".replace("e+0", "e").replace("e+", "e")
