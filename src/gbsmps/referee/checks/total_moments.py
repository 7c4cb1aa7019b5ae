"""The mean and the variance of the total count.

Each is the mean of a function of the total, whose whole distribution is known. So its tail probability follows from
that distribution, however skewed it is, and no shot can widen the error.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from gbsmps.gaussian.states import Real
from gbsmps.referee.checks.grouped_counts import TRUTH_ERRORS
from gbsmps.referee.matching import MatchedShots, PairedDifference
from gbsmps.referee.measurement import Measurement
from gbsmps.referee.protocol import Finding, Test, not_applicable, paired_finding
from gbsmps.truth.totals.distributions import padded_alike

_NAMES = ("total_mean", "total_variance")
_TAIL = 1e-9  # the probability beyond a distribution's last count
_SHIFT_PER_TVD = 4  # standard deviations, by which an error in the distribution may move a mean
_NEARLY_NORMAL = 0.1  # the skewness of a sum
_BISECTIONS = 40


class TotalMoments(Test):
    def findings(self, measurement: Measurement) -> Iterator[Finding]:
        condition = measurement.condition
        for power, name in enumerate(_NAMES, 1):
            if condition and condition.fixes_total:
                yield not_applicable(name, condition)
            elif condition and measurement.exact_totals is None:
                what = "its excess over the references'"
                yield paired_finding(name, what, measurement, _PowerOfTotal(power).compare)
            else:
                yield self._against_exact(name, power, measurement)

    def _against_exact(self, name: str, power: int, measurement: Measurement) -> Finding:
        exact, shots = measurement.exact_totals, measurement.shots
        if exact is None or measurement.statistics.totals is None:
            return Finding(name, "it needs the distribution of the total, both true and measured")
        chances, frequencies = padded_alike(np.append(exact.probabilities, _TAIL), measurement.statistics.totals)
        chances, frequencies = chances / chances.sum(), frequencies / frequencies.sum()
        totals = np.arange(len(chances)) * exact.width + (exact.width - 1) / 2
        values = totals if power == 1 else (totals - chances @ totals) ** 2
        value, ideal = float(frequencies @ values), float(chances @ values)
        spread = math.sqrt(chances @ (values - ideal) ** 2)
        allowance = _SHIFT_PER_TVD * TRUTH_ERRORS * exact.error * spread

        # An estimated distribution still gives the shape, about a centre that is known exactly.
        centre = self._exact_value(power, chances @ totals) if exact.error and exact.width == 1 else None
        if centre is None or measurement.condition:
            centre = ideal
        else:
            allowance = 0
        excess = math.copysign(max(abs(value - centre) - allowance, 0), value - centre)
        what = "the mean total" if power == 1 else "the mean square of the total about its true mean"
        basis = f"{what}; tail bound from the {exact.method} distribution"
        p_value = mean_p_value(values - ideal, chances, excess, shots)
        return Finding(name, basis, shots, value, spread / math.sqrt(shots), centre, p_value)

    def _exact_value(self, power: int, about: float) -> float | None:
        """From the exact cumulants. The variance needs all the pairs."""
        means, covariances = self.truth.cumulants[:2]
        if power == 1:
            return float(means.sum())
        if len(covariances) < math.comb(self.truth.modes, 2):
            return None
        return float(self.truth.variances.sum() + 2 * covariances.sum() + (means.sum() - about) ** 2)


class _PowerOfTotal(NamedTuple):
    power: int

    def compare(self, matched: MatchedShots) -> PairedDifference:
        totals = np.array([matched.own.sum(axis=1), matched.reference.sum(axis=1)], float)
        own, reference = (totals - totals.mean()) ** self.power
        return matched.compare(own, reference)


def mean_p_value(deviations: Real, chances: Real, excess: float, shots: int) -> float:
    """Twice the chance that the mean of so many draws of the `deviations`, whose own mean is 0, reaches `excess`.

    Chernoff's bound exp(−n·I) always holds, where I = max over t of t·excess − log E[exp(t·deviation)]. If the sum is
    nearly normal under the tilt t, the normal tail at √(2n·I) is accurate, and about ten times smaller.
    """
    possible = chances > 0
    values, logs = deviations[possible] * np.sign(excess), np.log(chances[possible])
    if not (excess and values.max() > 0):
        return 1.0
    # The tilt is sought on a logarithmic scale, in units of the largest value.
    values, target = values / values.max(), abs(excess) / values.max()
    low, high = -20.0, 12.0
    for _ in range(_BISECTIONS):
        tilt = math.exp((low + high) / 2)
        exponents = logs + tilt * values
        weights = np.exp(exponents - exponents.max())
        mean = weights @ values / weights.sum()
        low, high = ((low + high) / 2, high) if mean < target else (low, (low + high) / 2)
    rate = max(tilt * target - exponents.max() - math.log(weights.sum()), 0.0)
    variance, third = (weights @ abs(values - mean) ** order / weights.sum() for order in (2, 3))
    nearly_normal = third < _NEARLY_NORMAL * variance**1.5 * math.sqrt(shots)
    one_side = float(ndtr(-math.sqrt(2 * shots * rate))) if nearly_normal else math.exp(-shots * rate)
    return min(1.0, 2 * one_side)
