"""What loss leaves of the squeezing."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from gbsmps.workflow.analysis.maps import actual_squeezing, williamson_squeezing
from gbsmps.workflow.figures.style import BLACK, BLUE, VERMILION, figure, legend, series

_TRANSMISSIONS = (0.1, 0.3, 0.5, 0.7, 0.9)
_INPUT = np.linspace(0.01, 2.5, 120)


def plot_single_mode(path: Path, rows: Mapping[str, Mapping[str, Any]]) -> None:
    """The pure part of one lossy squeezer. `rows` holds each dataset's parameters.json."""
    marked = {name: row for name, row in rows.items() if row["transmission"]}
    with figure(path, 4, columns=2, size=(4.4, 3.3)) as (fig, (squeezing, ratio, limit, photons)):
        for index, eta in enumerate(_TRANSMISSIONS):
            s = actual_squeezing(_INPUT, eta)
            line = replace(series(index, f"η = {eta}"), marker="").line
            squeezing.plot(_INPUT, s, **line)
            ratio.plot(_INPUT, np.sinh(s) ** 2 / (eta * np.sinh(_INPUT) ** 2), **line)
        squeezing.set(xlabel="Input squeezing r", ylabel="Actual squeezing s")
        ratio.set(xlabel="Input squeezing r", ylabel="Squeezed photons / output photons")

        etas = np.linspace(0, max([0.7] + [min(row["transmission"], 0.95) for row in marked.values()]), 100)
        for panel, value, label in (
            (limit, lambda s: s, "Actual squeezing s"),
            (photons, lambda s: np.sinh(s) ** 2, "Squeezed photons a squeezer"),
        ):
            panel.plot(etas, value(actual_squeezing(np.inf, etas)), color=BLACK, label="r → ∞")
            for index, (name, row) in enumerate(marked.items()):
                look = series(index, name).points
                panel.plot(row["transmission"], value(row["actual_squeezing"][1]), **look)
            panel.set(xlabel="Transmission η", ylabel=label)
        legend(fig)


def plot_williamson(path: Path, surveys: Mapping[str, Mapping[str, Any]]) -> None:
    """The optimal split against Williamson's, for one mode and for each dataset."""
    height = max(3.3, 0.28 * len(surveys))
    with figure(path, 2, size=(4.4, height)) as (_, (single, circuits)):
        for index, eta in enumerate(_TRANSMISSIONS[1:4]):
            color = series(index, "").color
            single.plot(_INPUT, actual_squeezing(_INPUT, eta), "-", color=color, label=f"Optimal, η = {eta}")
            single.plot(_INPUT, williamson_squeezing(_INPUT, eta), "--", color=color, label="Williamson")
        single.set(xlabel="Input squeezing r", ylabel="Squeezing of the pure part")
        single.legend()

        places = np.arange(len(surveys))
        for shift, key, color, label in (
            (-0.2, "squeezed_photons", BLUE, "Optimal"),
            (0.2, "williamson_photons", VERMILION, "Williamson"),
        ):
            circuits.barh(places + shift, [s[key] for s in surveys.values()], 0.4, color=color, label=label)
        circuits.set(xlabel="Photons in the pure part", yticks=places, yticklabels=list(surveys))
        circuits.invert_yaxis()
        circuits.legend()
