"""The cavity sampler's accuracy and cost against a circuit's size and loss."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from gbsmps.workflow.figures.style import figure, legend, look

_MAPS = {"bound": "bound on the TVD", "unsettled_share": "unsettled share"}


def plot_ladder(path: Path, rows: Sequence[Mapping[str, Any]]) -> None:
    """Each row is one run: its `run`, `squeezed_photons`, `bound`, `bound_error`, `shot_seconds` and `centre_chi`."""
    rows = sorted(rows, key=lambda row: row["squeezed_photons"])
    runs = list(dict.fromkeys(row["run"] for row in rows))

    def column(key: str, run: str | None = None) -> list[float]:
        return [row[key] for row in rows if run in (None, row["run"])]

    with figure(path, 3, columns=3, size=(3.2, 2.8), sharex=True) as (fig, (bound, cost, chi)):
        for run in runs:
            photons, line = column("squeezed_photons", run), look(run, runs).line
            bound.errorbar(photons, column("bound", run), column("bound_error", run), **line)
            cost.plot(photons, column("shot_seconds", run), **line)
        chi.plot(column("squeezed_photons"), column("centre_chi"), **replace(look("chi1"), label="MPS").line)
        for panel, title in (
            (bound, "Bound on the TVD"),
            (cost, "Core-seconds a shot, estimated"),
            (chi, "χ for an error of 0.01"),
        ):
            panel.set(title=title, xlabel="Squeezed photons", xscale="log", yscale="log")
        legend(fig)


def plot_cavity_map(path: Path, found: Mapping[str, Any]) -> None:
    panels = [(key, place) for place in range(len(found["dilutions"])) for key in _MAPS]
    with figure(path, len(panels), columns=2, size=(3.8, 3.0), sharex=True, sharey=True) as (fig, axes):
        for panel, (key, place) in zip(axes, panels, strict=True):
            values, dilution = np.array(found[key][place]).T, found["dilutions"][place]
            panel.imshow(values, origin="lower", aspect="auto", vmin=0, vmax=1)
            for (row, column), value in np.ndenumerate(values):
                panel.text(
                    column, row, f"{value:.2f}", ha="center", va="center", color="white" if value < 0.55 else "black"
                )
            panel.set_xticks(range(values.shape[1]), map(str, found["squeezers"]))
            panel.set_yticks(range(values.shape[0]), map(str, found["transmissions"]))
            title = f"{dilution} mode{'s' * (dilution > 1)} to a squeezer: {_MAPS[key]}"
            panel.set(title=title, xlabel="Squeezers", ylabel="Transmission η")
            panel.grid(False)
            panel.label_outer()
        fig.suptitle(f"The cavity sampler without rejection, on Haar-random circuits with r = {found['squeezing']}")
