"""Maps of cost over the number of squeezers and the transmission."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from gbsmps.gaussian.states import Real
from gbsmps.workflow.analysis.maps import FRONTIER_MEMORY, FRONTIER_STORAGE
from gbsmps.workflow.figures.analysis_captions import ENSEMBLES
from gbsmps.workflow.figures.style import figure, legend

_FRONTIER = (
    (FRONTIER_MEMORY, "--", "Frontier's memory, 9.2 PB"),
    (FRONTIER_STORAGE, "-", "Frontier's storage, 700 PB"),
)

_PANELS = (  # key, title, and the range of log₁₀, which panels above one another share
    ("chi", "log₁₀ χ", (0, 20)),
    ("paper_bytes", "Paper: log₁₀ bytes", (3, 30)),
    ("paper_build_seconds", "Paper: log₁₀ seconds to build", (-4, 20)),
    ("hafnian_size", "Paper: largest hafnian", None),
    ("squeezed_photons", "Squeezed photons", None),
    ("bytes", "gbsmps: log₁₀ bytes", (3, 30)),
    ("build_seconds", "gbsmps: log₁₀ seconds to build", (-4, 20)),
    ("sample_seconds", "gbsmps: log₁₀ seconds for 10⁶ shots", (-4, 20)),
)


def plot_cost_map(path: Path, costs: Mapping[str, Any]) -> None:
    """The paper's model above this project's."""
    grid = costs["squeezers"], costs["transmissions"]
    with figure(path, len(_PANELS), columns=4, size=(3.2, 2.7), sharex=True, sharey=True) as (fig, panels):
        for panel, (key, title, decades) in zip(panels, _PANELS, strict=True):
            values = np.array(costs[key], float).T
            _fill(fig, panel, grid, values, decades)
            if key.endswith("bytes"):
                _mark_frontier(panel, grid, values)
            panel.set(title=title, xlabel="Squeezers", ylabel="Transmission η")
            panel.label_outer()
        fig.suptitle(f"{ENSEMBLES[costs['ensemble']]}, r = {costs['squeezing']}, error {costs['error']}")
        legend(fig)


def _fill(fig: Figure, panel: Axes, grid: tuple[Any, Any], values: Real, decades: tuple[int, int] | None) -> None:
    shown = np.log10(values) if decades else values
    levels = MaxNLocator(12, integer=True).tick_values(*decades or (0, values.max()))
    filled = panel.contourf(*grid, shown, levels, extend="both" if decades else "neither")
    fig.colorbar(filled, ax=panel)
    panel.grid(False)


def _mark_frontier(panel: Axes, grid: tuple[Any, Any], values: Real) -> None:
    for limit, dashes, label in _FRONTIER:
        if values.min() < limit < values.max():
            panel.contour(*grid, np.log10(values), [np.log10(limit)], colors="red", linestyles=dashes)
        panel.plot([], [], dashes, color="red", label=label)
