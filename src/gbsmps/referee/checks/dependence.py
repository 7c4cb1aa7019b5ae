"""Whether a shot says anything about those after it. Independent shots pass, whatever their distribution.

Each shot is reduced to four bits: one of its hash, and whether its total and two sums with random weights are above
their medians. Fisher's exact test compares the bits at each lag, on pairs that share no shot, and compares each
stretch of the run with the rest.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaln

from gbsmps.circuits.model import Model
from gbsmps.referee.measurement import Measurement
from gbsmps.referee.protocol import Finding, Test
from gbsmps.referee.stream import Shots, fingerprints, is_ordered
from gbsmps.truth.reference import Truth

_MOST_SHOTS = 2**17
_LAGS = (*range(1, 9), *2 ** np.arange(4, 16))
_STRETCHES = 16


class BitCorrelation(NamedTuple):
    """That of two lists of bits. These records sort by their p-value."""

    p_value: float  #: two-sided
    value: float
    error: float
    where: str  #: which lag or stretch


class Dependence(Test):
    def __init__(self, circuit: Model, truth: Truth) -> None:
        super().__init__(circuit, truth)
        self._weights = np.random.default_rng(0).integers(-1000, 1000, (3, truth.modes))
        self._weights[0] = 1  # which gives the total
        self._features = np.empty((4, 0), np.int64)  # the three sums and the hash's bit × shots

    def see(self, shots: Shots) -> None:
        if len(shots := shots[: _MOST_SHOTS - self._features.shape[1]]):
            features = [*np.einsum("wm,sm->ws", self._weights, shots), (fingerprints(shots) & 1).astype(np.int64)]
            self._features = np.hstack([self._features, features])

    def findings(self, measurement: Measurement) -> Iterator[Finding]:
        if measurement.judged and not is_ordered(measurement.judged.source):
            yield Finding("dependence", "a histogram keeps no order of its shots")
            return
        features = self._features
        if measurement.condition and measurement.condition.observed and features.size:
            # The totals may come in any order, so only shots of one total are sure to be exchangeable.
            totals, counts = np.unique(features[0], return_counts=True)
            features = features[:, features[0] == totals[counts.argmax()]]
        if (shots := features.shape[1]) < 2:
            yield Finding("dependence", "it needs raw shots")
            return
        correlations = [found for feature in features for found in _correlations(_split_at_median(feature))]
        strongest = min(correlations)
        yield Finding(
            "dependence",
            f"the strongest of {len(correlations)} correlations between shots, {strongest.where}; Fisher's exact test",
            shots,
            value=strongest.value,
            error=strongest.error,
            ideal=0,
            p_value=min(1, len(correlations) * strongest.p_value),
            premise=True,
            advice="if the shots were sorted, or listed from a table of counts, shuffle them and judge them again",
        )


def _split_at_median(feature: NDArray[np.int64]) -> NDArray[np.bool_]:
    """Whether each value is above the median. Ties go to the side that makes the split more even."""
    median = np.median(feature)
    return min(feature > median, feature >= median, key=lambda bits: abs(bits.mean() - 0.5))


def _correlations(bits: NDArray[np.bool_]) -> Iterator[BitCorrelation]:
    shots = len(bits)
    for lag in _LAGS:
        if 2 * lag <= shots:
            # Every other run of `lag` shots is paired with the next, so that no shot is in two pairs.
            is_first = np.tile(np.repeat([True, False], lag), shots // (2 * lag) + 1)[: shots - lag]
            yield _fisher_test(bits[:-lag][is_first], bits[lag:][is_first], f"at lag {lag}")
    stretch_of_shot = (np.arange(shots) * _STRETCHES // shots).astype(np.uint8)
    for stretch in range(_STRETCHES):
        yield _fisher_test(bits, stretch_of_shot == stretch, f"in stretch {stretch + 1}")


def _fisher_test(x: NDArray[np.bool_], y: NDArray[np.bool_], where: str) -> BitCorrelation:
    """Of n places, a are set in x and b in y. If x and y are independent, the number set in both is hypergeometric."""
    n = len(x)
    a, b, both = (int(np.count_nonzero(bits)) for bits in (x, y, x & y))
    spread = (a * (n - a) * b * (n - b)) ** 0.5
    if not spread:
        return BitCorrelation(1.0, 0.0, n**-0.5, where)
    expected, reach = a * b // n, 40 + int(40 * spread / n**1.5)  # nothing lies beyond 40 standard deviations
    k = np.arange(max(0, a + b - n, expected - reach), min(a, b, expected + reach) + 1)
    logs = -(gammaln(k + 1) + gammaln(a - k + 1) + gammaln(b - k + 1) + gammaln(n - a - b + k + 1))
    chances = np.exp(logs - logs.max())
    tail = min(chances[k <= both].sum(), chances[k >= both].sum()) / chances.sum()
    return BitCorrelation(min(1.0, 2 * float(tail)), (n * both - a * b) / spread, n**-0.5, where)
