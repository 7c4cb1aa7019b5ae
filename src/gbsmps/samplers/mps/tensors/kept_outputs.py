"""Which outputs (n, b) a site keeps.

Most of the d·χ outputs are far lighter than what the bond's own truncation loses. For each photon number n, a site
keeps a leading part of the right bond's states, so the kept set stays closed.
"""

from dataclasses import dataclass

import numpy as np

from gbsmps.gaussian.states import Indices, Real
from gbsmps.samplers.mps.cuts.chain import Recipe

#: A site may drop this share of the weight that truncation costs it anyway. At 0.1 the two-point slope falls by 0.01.
DROPPED_SHARE = 0.02

_BISECTIONS = 8


@dataclass(frozen=True)
class Columns:
    """The outputs that a site keeps, which are columns of G[a, (n, b)], and the weight of the rest."""

    widths: Indices  #: for each n, how many right states are kept; never increasing
    truncated: float  #: the weight that the right bond and the cutoff lose at this site
    dropped: float  #: the weight of the outputs left out beyond that


def choose_columns(recipe: Recipe, weights: Real, arriving: float, share: float) -> Columns:
    """Drop the lightest outputs, given each one's weight Σ_a λ_a²|G[a, n, b]|² and the `arriving` total Σ_a λ_a².

    A kept column is given a price in weight, and each n keeps the width at which its columns' price and its dropped
    weight are least in sum. Bisection finds the highest price that drops no more than is allowed.
    """
    weights = weights.reshape(recipe.cutoff, -1)
    truncated = max(0.0, arriving - weights.sum())
    allowance = share * max(truncated, recipe.typical_loss)
    # tails[n, w] is the weight that photon number n drops if it keeps w right states.
    tails = np.pad(np.cumsum(weights[:, ::-1], axis=1)[:, ::-1], [(0, 0), (0, 1)])

    def widths_at(price: float) -> Indices:
        cheapest = (tails + price * np.arange(tails.shape[1])).argmin(axis=1)
        widths = np.maximum.accumulate(cheapest[::-1])[::-1]  # never increasing with n, so that the set is closed
        widths[0] = weights.shape[1]  # the right bond itself stays whole
        return widths

    def dropped(widths: Indices) -> float:
        return float(tails[np.arange(len(widths)), widths].sum())

    widths = np.full(recipe.cutoff, weights.shape[1])
    low, high = allowance / weights.size, allowance
    for _ in range(_BISECTIONS if allowance else 0):
        price = np.sqrt(low * high)
        trial = widths_at(price)
        if dropped(trial) <= allowance:
            widths, low = trial, price
        else:
            high = price
    return Columns(widths[widths > 0], truncated, dropped(widths))
