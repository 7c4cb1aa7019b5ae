"""What single shots contribute to a slope or a distance.

To leading order, a shot adds to the cumulant of a subset the product of its counts' deviations from their means. Those
products show whether a few shots decide a statistic, and they are the scores of the paired tests.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gbsmps.gaussian.detectors import Counts
from gbsmps.gaussian.states import Indices, Real
from gbsmps.referee.matching import MatchedShots, PairedDifference
from gbsmps.referee.products import add_shot_products

_MOST_SUBSETS = 20_000
_SHOTS_PER_TILE = 512
_LARGEST_DEVIATION = 300  # in units of the widest mode's. The square of a product of six then fits in float32.
_SHRUNK_SHARE = 0.01  # of the shots that a direction is learnt from


def strongest(exact: Real) -> Indices:
    """The places of the exact cumulants that shots are scored on."""
    return np.sort(np.argsort(-abs(exact), kind="stable")[:_MOST_SUBSETS])


def slope_weights(exact: Real) -> Real:
    """The gradient of the least-squares slope against these values, or zeros if they are all alike."""
    centred = exact - exact.mean()
    return centred / max(centred @ centred, 1e-300)


class ProductSums(NamedTuple):
    scores: Real  #: for each shot, the weighted sum of its products
    lengths: Real  #: for each shot, the 2-norm of its products
    sums: Real  #: for each subset, the sum over the shots


@dataclass(frozen=True)
class Products:
    """The products of a shot's deviations from the `means`, within each of the `subsets`."""

    subsets: Indices
    means: Real
    unit: float  #: about the largest standard deviation of a mode
    by_total: bool = False  #: whether the means are scaled to each shot's own total

    def of(self, shots: Counts, weights: Real, shrunk: bool = False) -> ProductSums:
        """With `shrunk`, the most extreme shots are scaled down to the size of the others."""
        brightness = shots.sum(axis=1, keepdims=True) / max(self.means.sum(), 1e-300) if self.by_total else 1
        deviations = ((shots - brightness * self.means) / self.unit).clip(-_LARGEST_DEVIATION, _LARGEST_DEVIATION)
        if shrunk and len(shots):
            sizes = np.linalg.norm(deviations, axis=1, keepdims=True).clip(min=1e-30)
            deviations *= np.minimum(1, np.quantile(sizes, 1 - _SHRUNK_SHARE) / sizes)
        weight_unit = max(float(abs(weights).max()), 1e-300)
        scaled_weights = (weights / weight_unit).astype(np.float32)
        scores, squares = np.zeros((2, len(shots)), np.float32)
        sums = np.zeros(len(self.subsets))
        for start in range(0, len(shots), _SHOTS_PER_TILE):
            rows = slice(start, start + _SHOTS_PER_TILE)
            tile = np.ascontiguousarray(deviations[rows].T, np.float32)
            add_shot_products(tile, self.subsets, scaled_weights, scores[rows], squares[rows], sums)
        scale = self.unit ** self.subsets.shape[1]
        return ProductSums(
            scores.astype(float) * scale * weight_unit, np.sqrt(squares, dtype=float) * scale, sums * scale
        )

    def compare_along(self, matched: MatchedShots, weights: Real) -> PairedDifference:
        """The weighted sum of the products, in the sampler's shots against the references."""
        return matched.compare(self.of(matched.own, weights).scores, self.of(matched.reference, weights).scores)

    def compare_anywhere(self, matched: MatchedShots) -> PairedDifference:
        """The squared distance between the mean products of the two.

        Half the pairs show in which direction they differ, and the other half are tested along it. Only a positive
        result counts, so the p-value is one-sided.
        """
        half, no_weights = len(matched.own) // 2, np.zeros(len(self.subsets))
        own, reference = (self.of(shots[:half], no_weights, True).sums for shots in (matched.own, matched.reference))
        direction = (own - reference) / max(half, 1)
        own, reference = (self.of(shots[half:], direction).scores for shots in (matched.own, matched.reference))
        return matched.compare(own, reference, one_sided=True)


def products_of(subsets: Indices, means: Real, variances: Real, by_total: bool = False) -> Products:
    return Products(np.ascontiguousarray(subsets, np.int64), means, max(1.0, math.sqrt(variances.max())), by_total)
