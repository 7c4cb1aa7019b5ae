"""Figures of cumulants: measured against exact, and their rank correlation by order."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from gbsmps.gaussian.states import Real
from gbsmps.referee.scores import ORDER_NAMES
from gbsmps.referee.statistics import Statistics
from gbsmps.truth.reference import Truth
from gbsmps.workflow.figures.names import heading
from gbsmps.workflow.figures.style import BLACK, figure, grid_columns, inset, legend, look, notice

#: Each sampler's scores, and the statistics that they were worked out from.
Judged = Mapping[str, tuple[Mapping[str, Any], Statistics]]


def plot_scatter(path: Path, title: str, truth: Truth, judged: Judged, order: int) -> None:
    """Measured against exact cumulants of one order: a panel for each sampler, on common scales."""
    name, exact = ORDER_NAMES[order - 1], truth.cumulants[order - 1]
    with figure(path, len(judged), columns=grid_columns(len(judged)), sharex=True, sharey=True) as (fig, panels):
        fig.suptitle(f"{title}: {name.replace('_', '-')} cumulants of {len(exact):,} subsets of modes")
        for panel, (sampler, (scores, statistics)) in zip(panels, judged.items(), strict=True):
            panel.set_title(heading(sampler, statistics.shots))
            if scores[name]:
                _draw_scatter(panel, exact, statistics.cumulants[order - 1].values, scores[name], look(sampler).color)
            else:
                notice(panel, "no data")
        legend(fig)


def plot_spearman(path: Path, title: str, records: Mapping[str, Mapping[str, Any]]) -> None:
    """Spearman's correlation against the order, a line for each sampler."""
    with figure(path, size=(6.0, 3.6)) as (fig, (panel,)):
        fig.suptitle(f"{title}: rank correlation of measured and exact cumulants")
        for sampler, record in records.items():
            if known := [entry for entry in record["orders"] if entry["spearman"] is not None]:
                style = look(sampler, list(records)).line
                style["label"] = heading(sampler, record["shots"], "\n")
                panel.errorbar(
                    [entry["order"] for entry in known],
                    [entry["spearman"] for entry in known],
                    [entry["spearman_error"] or 0 for entry in known],
                    **style,
                )
        if not panel.containers:
            notice(panel, "no data")
        highest_order = max(len(record["orders"]) for record in records.values())
        panel.set(xlabel="Order", ylabel="Spearman correlation", xticks=range(1, highest_order + 1))
        legend(fig)


def _draw_scatter(panel: Axes, exact: Real, measured: Real, scores: Mapping[str, Any], color: str) -> None:
    """The points, the ideal line and the fitted one, and the scores in a corner."""
    size = np.clip(60 / len(exact) ** 0.4, 1.2, 5)  # the more points, the smaller
    panel.plot(exact, measured, "o", color=color, markersize=size, markeredgewidth=0, alpha=0.6)
    ends = np.array([exact.min(), exact.max()])
    panel.plot(ends, ends, "-", color=BLACK, linewidth=0.8, label="Ideal")
    if scores["slope"] is not None:
        fitted = measured.mean() + scores["slope"] * (ends - exact.mean())
        panel.plot(ends, fitted, "--", color=BLACK, linewidth=0.8, label="Least squares")
    known = [key for key in ("slope", "pearson", "distance") if scores[key] is not None]
    inset(panel, "\n".join(f"{key.capitalize()} {scores[key]:#.3g}" for key in known))
    panel.set(xlabel="Exact", ylabel="Measured")
    panel.tick_params(labelbottom=True, labelleft=True)
    panel.locator_params(nbins=4)
