"""The distributions of the total count, and of the totals in two groups of modes."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gbsmps.circuits.model import Model
from gbsmps.referee.condition import OBSERVED, Condition
from gbsmps.referee.measurement import Measurement
from gbsmps.referee.protocol import ABOVE_LIMIT, Finding, Test, not_applicable
from gbsmps.referee.statistics import DistributionDistance, count_into, distribution_distance, histogram_for
from gbsmps.referee.stream import Shots
from gbsmps.truth.reference import Truth
from gbsmps.truth.totals.distributions import Distribution

#: How many of an estimated truth's own errors a sampler is allowed.
TRUTH_ERRORS = 3
_SHARP_EDGE = 8  # shots at the last total seen, and as many expected beyond it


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
        condition, seen_totals = measurement.condition, measurement.statistics.totals
        if condition and condition.fixes_total:
            yield not_applicable("totals", condition)
        else:
            finding = _finding("totals", measurement.exact_totals, measurement.totals, condition)
            yield finding._replace(advice=_advice_if_cut(measurement))
        yield _finding("halves", measurement.exact_halves, measurement.halves, condition)
        for name, split in self.truth.splits.items():
            seen, exact = self._histograms[name], split.distribution
            if condition:
                adds_up_to_total = sum(map(len, split.groups)) == self.truth.modes
                exact = condition.applied_to(exact, seen_totals) if adds_up_to_total else None
            frequencies = seen / measurement.shots if seen is not None and seen.any() else None
            distance = distribution_distance(exact, frequencies, measurement.shots)
            yield _finding(f"split_{name}", exact, distance, condition)


def _advice_if_cut(measurement: Measurement) -> str:
    """A fault thins a distribution out towards its ends. A cut leaves many shots at one total and none at the next."""
    exact, frequencies = measurement.exact_totals, measurement.statistics.totals
    if exact is None or frequencies is None or not frequencies.any():
        return ""
    least, most = np.flatnonzero(frequencies)[[0, -1]].tolist()
    beyond_edge = {least: exact.probabilities[:least].sum(), most: exact.probabilities[most + 1 :].sum()}
    if least == most:
        beyond_edge[least] += exact.probabilities[:least].sum()
    if max(min(frequencies[edge], beyond) for edge, beyond in beyond_edge.items()) * measurement.shots < _SHARP_EDGE:
        return ""
    least, most = least * exact.width, (most + 1) * exact.width - 1
    return (
        f"the totals look cut to {least} to {most}: if the shots were selected, judge them with "
        f'total=({least}, {most}), or with total="{OBSERVED}" if some totals were preferred'
    )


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


def _finding(
    test: str, exact: Distribution | None, distance: DistributionDistance | None, condition: Condition | None
) -> Finding:
    if exact is None and condition:
        return Finding(test, f"it does not apply, as the true distribution given {condition} is out of reach")
    if exact is None:
        return Finding(test, "the true distribution is out of reach")
    if distance is None:
        return Finding(test, "it needs raw shots")
    source = f"a {exact.method} estimate good to {exact.error:.2g}" if exact.error else "the exact distribution"
    limits = mcdiarmid_limits(distance, TRUTH_ERRORS * exact.error)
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
