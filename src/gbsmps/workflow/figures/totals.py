"""Figures of the total count, and of the joint totals in the two halves of the modes."""

from pathlib import Path

import numpy as np
from matplotlib.ticker import MaxNLocator

from gbsmps.gaussian.states import Real
from gbsmps.truth.reference import Truth
from gbsmps.truth.totals.distributions import Distribution, padded_alike
from gbsmps.workflow.figures.correlations import Judged
from gbsmps.workflow.figures.names import heading, unit
from gbsmps.workflow.figures.style import BLACK, figure, grid_columns, inset, legend, look, notice

_UNKNOWN = "The exact distribution is not available for this circuit."
_MOST_MARKERS = 25


def plot_totals(path: Path, title: str, truth: Truth, judged: Judged) -> None:
    """Each sampler's distribution of the total, and its difference from the truth."""
    with figure(path, 2, size=(4.2, 3.2)) as (fig, (whole, difference)):
        fig.suptitle(f"{title}: total {unit(truth.detector.kind)}")
        if truth.totals is None:
            notice(whole, _UNKNOWN)
            notice(difference, "")
            return
        exact = truth.totals.probabilities
        counts = _bulk(exact)
        places = _centres(counts, truth.totals)
        whole.plot(places, exact[counts], **look("truth").line, zorder=3, linewidth=0.9)
        difference.axhline(0, color=BLACK, linewidth=0.9)
        for sampler, (_, statistics) in judged.items():
            if statistics.totals is not None:
                shown = padded_alike(statistics.totals, exact)[0][counts]
                style = look(sampler, list(judged)).line
                style["markevery"] = 1 + len(counts) // _MOST_MARKERS
                whole.plot(places, np.where(shown > 0, shown, np.nan), **style)
                difference.plot(places, shown - exact[counts], **style)
        whole.set(yscale="log", ylabel="Probability")
        difference.set(ylabel="Measured − exact")
        for panel in (whole, difference):
            panel.set_xlabel(unit(truth.detector.kind).capitalize())
            panel.xaxis.set_major_locator(MaxNLocator(integer=True))
        legend(fig)


def plot_halves(path: Path, title: str, truth: Truth, judged: Judged) -> None:
    """Each sampler's joint distribution minus the exact one, under contours of the truth."""
    with figure(path, len(judged) if truth.halves else 1, columns=grid_columns(len(judged))) as (fig, axes):
        fig.suptitle(f"{title}: {unit(truth.detector.kind)} in the two halves of the modes")
        if truth.halves is None:
            notice(axes[0], _UNKNOWN)
            return
        exact = truth.halves.probabilities
        rows, columns = (_bulk(exact.sum(axis=axis), 1e-2) for axis in (1, 0))
        window, maps = np.ix_(rows, columns), []
        across, along = _centres(rows, truth.halves), _centres(columns, truth.halves)
        for panel, (sampler, (record, statistics)) in zip(axes, judged.items(), strict=True):
            panel.set_title(heading(sampler, statistics.shots))
            if statistics.halves is None:
                notice(panel, "no data")
                continue
            change = np.subtract(*padded_alike(statistics.halves, exact))[window]
            maps.append(panel.pcolormesh(across, along, change.T, cmap="RdBu_r"))
            if min(change.shape) > 1:
                levels = exact.max() * np.array([0.1, 0.5, 0.9])
                panel.contour(across, along, exact[window].T, levels, colors=BLACK, linewidths=0.6)
            inset(panel, f"TVD {record['halves']['tvd']:#.3g}")
            panel.set(xlabel="First half", ylabel="Second half")
            panel.grid(False)
            panel.locator_params(integer=True, nbins=6, min_n_ticks=1)
        if maps:
            largest = max(np.abs(np.asarray(mesh.get_array())).max() for mesh in maps) or 1
            for mesh in maps:
                mesh.set_clim(-largest, largest)
            fig.colorbar(maps[0], ax=axes, label="Measured − exact probability", aspect=30)
            axes[0].plot([], [], "-", color=BLACK, linewidth=0.6, label="Truth at 10%, 50% and 90% of its peak")
            legend(fig)


def _centres(bins: np.ndarray, truth: Distribution) -> Real:
    return (bins + 0.5) * truth.width - 0.5


def _bulk(probabilities: Real, least: float = 1e-4) -> np.ndarray:
    """The range of counts that are at least `least` times as likely as the likeliest."""
    likely = np.flatnonzero(probabilities >= least * probabilities.max())
    return np.arange(likely[0], likely[-1] + 1)
