"""The distributions of the total count, and of the totals in two groups of modes."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gbsmps.circuits.model import Model
from gbsmps.referee.measurement import Measurement
from gbsmps.referee.protocol import ABOVE_LIMIT, Finding, Test
from gbsmps.referee.statistics import DistributionDistance, count_into, distribution_distance, histogram_for
from gbsmps.referee.stream import Shots
from gbsmps.truth.reference import Truth
from gbsmps.truth.totals.distributions import Distribution

_TRUTH_ERRORS = 3  # how many of an estimated truth's own errors a sampler is allowed


class GroupedCounts(Test):
    """The totals and the halves are in every measurement. The user's own splits are counted here."""

    def __init__(self, circuit: Model, truth: Truth) -> None:
        super().__init__(circuit, truth)
        self._histograms = {name: histogram_for(split.distribution) for name, split in truth.splits.items()}

    def see(self, shots: Shots) -> None:
        for name, split in self.truth.splits.items():
            totals = (shots[:, group].sum(axis=1, dtype=np.int64) for group in split.groups)
            count_into(self._histograms[name], split.distribution, *totals)

    def findings(self, measurement: Measurement) -> Iterator[Finding]:
        yield _finding("totals", self.truth.totals, measurement.totals)
        yield _finding("halves", self.truth.halves, measurement.halves)
        for name, split in self.truth.splits.items():
            seen = self._histograms[name]
            frequencies = seen / measurement.shots if seen is not None and seen.any() else None
            distance = distribution_distance(split.distribution, frequencies, measurement.shots)
            yield _finding(f"split_{name}", split.distribution, distance)


class TvdLimits(NamedTuple):
    p_value: float
    upper: float  #: on the sampler's true TVD


def mcdiarmid_limits(distance: DistributionDistance, allowance: float) -> TvdLimits:
    """These hold for any number of shots n. The `allowance` is for the error of the exact distribution.

    One shot moves a measured TVD by at most 1/n, so by McDiarmid's inequality it strays by t from its mean with a
    chance under exp(−2nt²). That mean is the floor for a true sampler, and never below the true TVD.
    """
    excess = max(distance.tvd - distance.floor - allowance, 0)
    unlikely_stray = math.sqrt(math.log(ABOVE_LIMIT) / (-2 * distance.shots))
    return TvdLimits(math.exp(-2 * distance.shots * excess**2), min(1.0, distance.tvd + allowance + unlikely_stray))


def _finding(test: str, exact: Distribution | None, distance: DistributionDistance | None) -> Finding:
    if exact is None:
        return Finding(test, "the true distribution is out of reach")
    if distance is None:
        return Finding(test, "it needs raw shots")
    source = f"a {exact.method} estimate good to {exact.error:.2g}" if exact.error else "the exact distribution"
    limits = mcdiarmid_limits(distance, _TRUTH_ERRORS * exact.error)
    return Finding(
        test,
        f"TVD from {source}; McDiarmid's bound",
        distance.shots,
        value=distance.tvd,
        error=distance.error,
        ideal=distance.floor,
        p_value=limits.p_value,
        upper=limits.upper,
    )
