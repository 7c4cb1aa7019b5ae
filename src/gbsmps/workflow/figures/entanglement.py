"""What loss leaves of the squeezing, and how entangled that is: in closed form, and from each dataset's survey."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from gbsmps.gaussian.states import Real
from gbsmps.samplers.mps.cuts.counting import renyi_entropy
from gbsmps.workflow.analysis.maps import actual_squeezing, williamson_squeezing
from gbsmps.workflow.figures.style import BLACK, BLUE, GREY, VERMILION, figure, legend, series

#: A record of each dataset, by its name.
ByDataset = Mapping[str, Mapping[str, Any]]

_INPUT_SQUEEZING = np.linspace(0.01, 2.5, 120)
_MODE_ORDER_COLORS = {"given": VERMILION, "automatic": BLUE}
_LARGE_PANEL, _SMALL_PANEL = (4.4, 3.3), (2.7, 2.2)  # inches


def plot_single_mode(path: Path, parameters: ByDataset) -> None:
    """The pure part of one lossy squeezer, with each dataset marked whose transmission is known."""
    marked = {name: row for name, row in parameters.items() if row["transmission"]}
    r = _INPUT_SQUEEZING
    with figure(path, 4, columns=2, size=_LARGE_PANEL) as (fig, (squeezing, ratio, squeezing_limit, photons_limit)):
        for index, eta in enumerate((0.1, 0.3, 0.5, 0.7, 0.9)):
            s, style = actual_squeezing(r, eta), series(index, f"η = {eta}").curve
            squeezing.plot(r, s, **style)
            ratio.plot(r, np.sinh(s) ** 2 / (eta * np.sinh(r) ** 2), **style)
        squeezing.set(xlabel="Input squeezing r", ylabel="Actual squeezing s")
        ratio.set(xlabel="Input squeezing r", ylabel="Squeezed photons / output photons")

        # The limit diverges at η = 1, so the axis stops short of that.
        highest = max((row["transmission"] for row in marked.values()), default=0)
        etas = np.linspace(0, np.clip(highest, 0.7, 0.95), 100)
        limit = actual_squeezing(np.inf, etas)
        squeezing_limit.plot(etas, limit, color=BLACK, label="r → ∞")
        photons_limit.plot(etas, np.sinh(limit) ** 2, color=BLACK, label="r → ∞")
        for index, (name, row) in enumerate(marked.items()):
            largest, style = max(row["actual_squeezing"]), series(index, name).points
            squeezing_limit.plot(row["transmission"], largest, **style)
            photons_limit.plot(row["transmission"], np.sinh(largest) ** 2, **style)
        squeezing_limit.set(xlabel="Transmission η", ylabel="Actual squeezing s")
        photons_limit.set(xlabel="Transmission η", ylabel="Squeezed photons a squeezer")
        legend(fig)


def plot_williamson(path: Path, surveys: ByDataset) -> None:
    """The optimal split against Williamson's, for one mode and for each dataset."""
    r, (width, least_height) = _INPUT_SQUEEZING, _LARGE_PANEL
    with figure(path, 2, size=(width, max(least_height, 0.28 * len(surveys)))) as (_, (one_mode, circuits)):
        for index, eta in enumerate((0.3, 0.5, 0.7)):
            color = series(index, "").color
            one_mode.plot(r, actual_squeezing(r, eta), "-", color=color, label=f"Optimal, η = {eta}")
            one_mode.plot(r, williamson_squeezing(r, eta), "--", color=color, label="Williamson")
        one_mode.set(xlabel="Input squeezing r", ylabel="Squeezing of the pure part")
        one_mode.legend()

        rows = np.arange(len(surveys))
        optimal = [survey["squeezed_photons"] for survey in surveys.values()]
        williamson = [survey["williamson_photons"] for survey in surveys.values()]
        circuits.barh(rows - 0.2, optimal, height=0.4, color=BLUE, label="Optimal")
        circuits.barh(rows + 0.2, williamson, height=0.4, color=VERMILION, label="Williamson")
        circuits.set(xlabel="Photons in the pure part", yticks=rows, yticklabels=list(surveys))
        circuits.invert_yaxis()
        circuits.legend()


def plot_bond_dimensions(path: Path, surveys: ByDataset) -> None:
    """χ against the truncation error, a panel for each dataset."""
    with figure(path, len(surveys), columns=4, size=_SMALL_PANEL) as (fig, panels):
        for panel, (name, survey) in zip(panels, surveys.items(), strict=True):
            errors = survey["errors"]
            for order, color in _MODE_ORDER_COLORS.items():
                title = f"{order.capitalize()} order"
                panel.plot(errors, survey[order]["chi"], "-", color=color, label=f"{title}, worst cut")
                panel.plot(errors, survey[order]["centre_chi"], ":", color=color, label=f"{title}, centre")
            panel.plot(errors, survey["haar"]["centre_chi"], "--", color=GREY, label="Haar-random, centre")
            panel.set(title=name, xscale="log", yscale="log", xlabel="Truncation error", ylabel="χ")
        legend(fig)


def plot_entropies(path: Path, surveys: ByDataset) -> None:
    """The entropies of every cut, a panel for each dataset. They vanish at both ends of the chain."""
    with figure(path, len(surveys), columns=4, size=_SMALL_PANEL) as (fig, panels):
        for panel, (name, survey) in zip(panels, surveys.items(), strict=True):
            for order, color in _MODE_ORDER_COLORS.items():
                title, alpha = f"{order.capitalize()} order", survey["renyi_order"]
                panel.plot([0, *survey[order]["entropy"], 0], "-", color=color, label=f"{title}, α = 1")
                panel.plot([0, *survey[order]["renyi_entropy"], 0], "--", color=color, label=f"{title}, α = {alpha}")
            panel.set(title=name, xlabel="Modes left of the cut", ylabel="Entropy (bits)", ylim=(0, None))
        legend(fig)


def plot_entropy_scaling(path: Path) -> None:
    """The entropy of two-mode squeezers across a cut, against loss and against their number."""
    etas, pairs = np.geomspace(1e-3, 1, 100), np.geomspace(1, 1e6, 100)
    with figure(path, 2, size=_LARGE_PANEL) as (_, (loss, size)):
        for index, alpha in enumerate((0.25, 0.5, 1, 2)):
            loss.plot(etas, _pair_entropy(etas, alpha), **series(index, f"α = {alpha}").curve)
        loss.set(xlabel="Transmission η", ylabel="Rényi entropy of one squeezer (bits)")
        for index, beta in enumerate((0, 0.25, 0.5, 0.75)):
            size.plot(pairs, pairs * _pair_entropy(0.5 * pairs**-beta, alpha=1), **series(index, f"β = {beta}").curve)
        size.set(xlabel="Two-mode squeezers K, with η = 0.5 / K^β", ylabel="Entanglement entropy (bits)")
        for panel in (loss, size):
            panel.set(xscale="log", yscale="log")
            panel.legend()


def _pair_entropy(eta: Real, alpha: float, r: float = 1.5) -> Real:
    """The Rényi entropy of one lossy two-mode squeezer's pure part, whose Schmidt weights fall as q = tanh² s."""
    q = np.tanh(actual_squeezing(r, eta)) ** 2
    return renyi_entropy(q[:, None], alpha)
