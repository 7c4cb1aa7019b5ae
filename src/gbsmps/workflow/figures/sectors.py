"""Figures of sectors.json: probabilities, TVD and XEB by sector, and the Bayesian test."""

from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from gbsmps.workflow.figures.names import is_run, label, unit
from gbsmps.workflow.figures.style import GREY, figure, legend, look, notice
from gbsmps.workflow.report.results import Record

_NO_SECTORS = "No sector was scored."
_NOT_LISTED = "Not available:\nno sector is small enough to list."


def plot_probabilities(path: Path, title: str, record: Record) -> None:
    """Each sampler's frequencies against the exact probabilities, in one sector."""
    listed = [sector for sector in record["sectors"] if sector["example"]]
    sector = max(listed, key=_clarity, default=None)
    if sector is None:
        return _blank(path, title, _NOT_LISTED)
    example = sector["example"]
    names = list(example["frequencies"])
    with figure(path, len(names), size=(3.6, 2.4), sharex=True, sharey=True) as (fig, axes):
        for panel, name in zip(axes, names, strict=True):
            style = look(name, record["samplers"]).points
            panel.plot(example["ranks"], example["frequencies"][name], markersize=3, **style)
            panel.plot(example["ranks"], example["truth"], **look("truth").line)
            panel.set_title(f"{label(name)} ({sector['scores'][name]['shots']:,} shots)")
            panel.set_ylim(bottom=0, auto=True)
        fig.suptitle(
            f"{title}: patterns of {sector['total']} {unit(record['detector'])}. The line is the ground truth."
        )
        fig.supxlabel("Pattern, by rank of its exact probability", fontsize="medium")
        fig.supylabel("Probability within the sector", fontsize="medium")
    return None


def plot_sectors(path: Path, title: str, record: Record) -> None:
    """TVD with its floor, XEB, and XEB as a difference, which shows gaps that the first scale hides."""
    sectors, names = record["sectors"], record["samplers"]
    if not sectors:
        return _blank(path, title, _NO_SECTORS)
    with figure(path, 3) as (fig, (tvd, xeb, gap)):
        for name in names:
            style = look(name, names).line
            _draw(tvd, _at_equal_shots(sectors, name), "tvd", style)
            _draw(xeb, [(each["total"], each["scores"][name]) for each in sectors], "xeb", style)
            _draw(gap, [(each["total"], _relative_xeb(each, name)) for each in sectors], "xeb", style)
        floors = [(each["total"], each["tvd_floor"]) for each in sectors if each["tvd_floor"] is not None]
        if floors:
            _draw_floor(tvd, floors, "Floor (exact sampler)")
            tvd.set(title="TVD at equal shots", ylabel="TVD", ylim=(0, None))
        else:
            notice(tvd, _NOT_LISTED)
        xeb.set(title="XEB", ylabel="XEB")
        gap.set(title="XEB, less the samplers' median", ylabel="Difference in XEB")
        for panel in (tvd, xeb, gap):
            _sector_axis(panel, record)
        fig.suptitle(title + (". Experiment: no data" if record["without_shots"] else ""))
        legend(fig)
    return None


def plot_bayes(path: Path, title: str, record: Record) -> None:
    """Distances, and the Bayesian score on the experiment's shots or else on the best stand-in's."""
    sectors, names = [each for each in record["sectors"] if each["bayes"]], record["samplers"]
    drawn = {test["data"] for each in sectors for test in each["bayes"]}
    if not drawn:
        return _blank(path, title, "Not available: it takes two samplers\nin a sector small enough to list.")
    data = max(
        drawn,
        key=lambda name: (name == "experiment", name == "exact", is_run(name), names.index(name)),
    )
    with figure(path, 3) as (fig, (to_truth, to_data, scores)):
        for name in names:
            style = look(name, names).line
            _draw(to_truth, _at_equal_shots(sectors, name), "tvd", style)
            pairs = [(each["total"], pair) for each in sectors for pair in each["pairs"]]
            _draw(to_data, [(n, pair) for n, pair in pairs if {name, data} == {*pair["samplers"]}], "tvd", style)
            tests = [(each["total"], test) for each in sectors for test in each["bayes"]]
            own = [(n, _less_floor(test)) for n, test in tests if (test["data"], test["mock_up"]) == (data, name)]
            _draw(scores, own, "score", style)
        to_truth.set(title="To the ground truth", ylabel="TVD", ylim=(0, None))
        to_data.set(title=f"To the data: {label(data)}", ylabel="TVD", ylim=(0, None))
        scores.axhline(0, color=GREY, linewidth=0.8)
        scores.set(title="Bayesian score on the data", ylabel="Score − floor")
        for panel in (to_truth, to_data, scores):
            _sector_axis(panel, record)
        missing = "experiment" in names and data != "experiment"
        fig.suptitle(title + (". Experiment: no data, so another sampler's shots are the data" if missing else ""))
        legend(fig)
    return None


FIGURES: dict[str, Callable[[Path, str, Record], None]] = {
    "probabilities": plot_probabilities,
    "sectors": plot_sectors,
    "bayes": plot_bayes,
}


def _clarity(sector: Record) -> tuple[float, int]:
    """An example should have little shot noise, and then enough patterns to look like a distribution."""
    return -max(sector["tvd_floor"], 0.15), min(sector["patterns"], 100)


def _at_equal_shots(sectors: Sequence[Record], name: str) -> list[tuple[int, Record]]:
    """A sampler's scores by total, where its TVD can be compared with the others'."""
    scores = ((each, each["scores"][name]) for each in sectors)
    return [(each["total"], own) for each, own in scores if own["tvd_shots"] == each["tvd_shots"]]


def _draw(panel: Axes, points: Sequence[tuple[int, Record]], key: str, style: Record) -> None:
    known = [(total, scores[key], scores[f"{key}_error"]) for total, scores in points if scores[key] is not None]
    if known:
        totals, values, errors = zip(*known, strict=True)
        panel.errorbar(totals, values, errors, **style)


def _draw_floor(panel: Axes, floors: Sequence[tuple[int, float]], name: str) -> None:
    totals, values = zip(*floors, strict=True)
    panel.bar(totals, values, width=0.6, color=GREY, alpha=0.25, linewidth=0, label=name)


def _relative_xeb(sector: Record, name: str) -> Record:
    own = sector["scores"][name]
    if own["xeb"] is None:
        return own
    median = np.median([each["xeb"] for each in sector["scores"].values() if each["xeb"] is not None])
    return own | {"xeb": own["xeb"] - median}


def _less_floor(test: Record) -> Record:
    return test if test["score"] is None else test | {"score": test["score"] - test["floor"]}


def _sector_axis(panel: Axes, record: Record) -> None:
    panel.set_xlabel(f"Total {unit(record['detector'])}")
    panel.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))


def _blank(path: Path, title: str, reason: str) -> None:
    with figure(path, size=(5, 0.7)) as (fig, (panel,)):
        fig.suptitle(title)
        notice(panel, reason)
