"""Figures of cumulants: measured against exact, and their rank correlation by order."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from gbsmps.referee.scores import ORDER_NAMES
from gbsmps.referee.statistics import Statistics
from gbsmps.truth.reference import Truth
from gbsmps.workflow.figures.names import heading
from gbsmps.workflow.figures.style import BLACK, figure, grid_columns, inset, legend, look, notice

#: Each sampler's scores.json and statistics.
Judged = Mapping[str, tuple[Mapping[str, Any], Statistics]]


def plot_scatter(path: Path, title: str, truth: Truth, judged: Judged, order: int) -> None:
    """A panel for each sampler, on common scales, with the ideal line and the fitted one."""
    name, x = ORDER_NAMES[order - 1], truth.cumulants[order - 1]
    with figure(path, len(judged), columns=grid_columns(len(judged)), sharex=True, sharey=True) as (fig, axes):
        fig.suptitle(f"{title}: {name.replace('_', '-')} cumulants of {len(x):,} subsets of modes")
        for panel, (sampler, (record, statistics)) in zip(axes, judged.items(), strict=True):
            panel.set_title(heading(sampler, statistics.shots))
            if not (scores := record[name]):
                notice(panel, "no data")
                continue
            y, size = statistics.cumulants[order - 1].values, np.clip(60 / len(x) ** 0.4, 1.2, 5)
            panel.plot(x, y, "o", color=look(sampler).color, markersize=size, markeredgewidth=0, alpha=0.6)
            ends = np.array([x.min(), x.max()])
            panel.plot(ends, ends, "-", color=BLACK, linewidth=0.8, label="Ideal")
            if scores["slope"] is not None:
                fitted = y.mean() + scores["slope"] * (ends - x.mean())
                panel.plot(ends, fitted, "--", color=BLACK, linewidth=0.8, label="Least squares")
            lines = [
                f"{key.capitalize()} {scores[key]:#.3g}"
                for key in ("slope", "pearson", "distance")
                if scores[key] is not None
            ]
            inset(panel, "\n".join(lines))
            panel.set(xlabel="Exact", ylabel="Measured")
            panel.tick_params(labelbottom=True, labelleft=True)
            panel.locator_params(nbins=4)
        legend(fig)


def plot_spearman(path: Path, title: str, records: Mapping[str, Mapping[str, Any]]) -> None:
    """Spearman's correlation against the order, a line for each sampler."""
    with figure(path, size=(6.0, 3.6)) as (fig, (panel,)):
        fig.suptitle(f"{title}: rank correlation of measured and exact cumulants")
        for sampler, record in records.items():
            points = [
                (entry["order"], entry["spearman"], entry["spearman_error"] or 0)
                for entry in record["orders"]
                if entry["spearman"] is not None
            ]
            if points:
                style = look(sampler, list(records)).line
                style["label"] = heading(sampler, record["shots"], "\n")
                x, y, errors = np.transpose(points)
                panel.errorbar(x, y, errors, **style)
        if not panel.containers:
            notice(panel, "no data")
        orders = max(len(record["orders"]) for record in records.values())
        panel.set(xlabel="Order", ylabel="Spearman correlation", xticks=range(1, orders + 1))
        legend(fig)
