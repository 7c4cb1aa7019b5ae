"""Bond dimensions and entropies, from each dataset's survey and in closed form."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from gbsmps.gaussian.states import Real
from gbsmps.samplers.mps.cuts.counting import renyi_entropy
from gbsmps.workflow.analysis.maps import actual_squeezing
from gbsmps.workflow.figures.style import BLUE, GREY, VERMILION, figure, legend, series

_ORDERS = (("given", VERMILION), ("automatic", BLUE))
_PANEL = (2.7, 2.2)
_SQUEEZING = 1.5


def plot_bond_dimensions(path: Path, surveys: Mapping[str, Mapping[str, Any]]) -> None:
    """χ against the truncation error, a panel for each dataset."""
    with figure(path, len(surveys), columns=4, size=_PANEL) as (fig, panels):
        for panel, (name, survey) in zip(panels, surveys.items(), strict=True):
            errors = survey["errors"]
            for order, color in _ORDERS:
                title = f"{order.capitalize()} order"
                panel.plot(errors, survey[order]["chi"], "-", color=color, label=f"{title}, worst cut")
                panel.plot(errors, survey[order]["centre_chi"], ":", color=color, label=f"{title}, centre")
            panel.plot(errors, survey["haar"]["centre_chi"], "--", color=GREY, label="Haar-random, centre")
            panel.set(title=name, xscale="log", yscale="log", xlabel="Truncation error", ylabel="χ")
        legend(fig)


def plot_entropies(path: Path, surveys: Mapping[str, Mapping[str, Any]]) -> None:
    """The entropies of every cut, a panel for each dataset."""
    with figure(path, len(surveys), columns=4, size=_PANEL) as (fig, panels):
        for panel, (name, survey) in zip(panels, surveys.items(), strict=True):
            kinds = (("entropy", "-", "α = 1"), ("renyi_entropy", "--", f"α = {survey['renyi_order']}"))
            for order, color in _ORDERS:
                for key, dashes, alpha in kinds:
                    bits = [0, *survey[order][key], 0]
                    panel.plot(bits, dashes, color=color, label=f"{order.capitalize()} order, {alpha}")
            panel.set(title=name, xlabel="Modes left of the cut", ylabel="Entropy (bits)", ylim=(0, None))
        legend(fig)


def plot_entropy_scaling(path: Path) -> None:
    """The entropy of two-mode squeezers across a cut, against loss and against their number."""
    etas, pairs = np.geomspace(1e-3, 1, 100), np.geomspace(1, 1e6, 100)
    with figure(path, 2, size=(4.4, 3.3)) as (_, (loss, size)):
        for index, alpha in enumerate((0.25, 0.5, 1, 2)):
            loss.plot(etas, _pair_entropy(etas, alpha), **replace(series(index, f"α = {alpha}"), marker="").line)
        loss.set(xlabel="Transmission η", ylabel="Rényi entropy of one squeezer (bits)")
        for index, beta in enumerate((0, 0.25, 0.5, 0.75)):
            line = replace(series(index, f"β = {beta}"), marker="").line
            size.plot(pairs, pairs * _pair_entropy(0.5 * pairs**-beta, 1), **line)
        size.set(xlabel="Two-mode squeezers K, with η = 0.5 / K^β", ylabel="Entanglement entropy (bits)")
        for panel in (loss, size):
            panel.set(xscale="log", yscale="log")
            panel.legend()


def _pair_entropy(eta: Real, alpha: float) -> Real:
    return renyi_entropy(np.tanh(actual_squeezing(_SQUEEZING, eta))[:, None] ** 2, alpha)
