"""Whether a shot tells of those after it. Independent shots pass whatever their distribution."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaln

from gbsmps.circuits.model import Model
from gbsmps.referee.protocol import Evidence, Finding, Test
from gbsmps.referee.stream import Shots, fingerprints
from gbsmps.truth.reference import Truth

_SHOTS = 2**17
_LAGS = (*range(1, 9), *2 ** np.arange(4, 16))
_STRETCHES = 16


class Dependence(Test):
    """Four bits of each shot: one of its hash, and whether its total and two signed sums are above their medians.

    Fisher's exact test compares them at each lag, on pairs that share no shot, and each stretch with the rest.
    """

    def __init__(self, circuit: Model, truth: Truth) -> None:
        super().__init__(circuit, truth)
        self._weights = np.random.default_rng(0).integers(-1000, 1000, (3, truth.modes))
        self._weights[0] = 1
        self._features = np.empty((4, 0), np.int64)

    def see(self, shots: Shots) -> None:
        if len(shots := shots[: _SHOTS - self._features.shape[1]]):
            features = [*np.einsum("wm,sm->ws", self._weights, shots), (fingerprints(shots) & 1).astype(np.int64)]
            self._features = np.hstack([self._features, features])

    def findings(self, evidence: Evidence) -> Iterator[Finding]:
        shots = self._features.shape[1]
        if shots < 2:
            yield Finding("dependence", "it needs raw shots")
            return
        places, tests = np.arange(shots), []
        for feature in self._features:
            middle = np.median(feature)
            bits = min(feature > middle, feature >= middle, key=lambda bits: abs(bits.mean() - 0.5))
            for lag in (lag for lag in _LAGS if 2 * lag <= shots):
                first = np.flatnonzero(places[:-lag] // lag % 2 == 0)
                tests.append((*_fisher(bits[first], bits[first + lag]), f"at lag {lag}"))
            for stretch in range(_STRETCHES):
                tests.append((*_fisher(bits, places * _STRETCHES // shots == stretch), f"in stretch {stretch + 1}"))
        p_value, correlation, error, where = min(tests)
        basis = f"the strongest of {len(tests)} correlations between shots, {where}; Fisher's exact test"
        yield Finding("dependence", basis, shots, correlation, error, 0, min(1, len(tests) * p_value), premise=True)


def _fisher(x: NDArray[np.bool_], y: NDArray[np.bool_]) -> tuple[float, float, float]:
    """The two-sided p-value of two bits' correlation, the correlation, and its error."""
    n, a, b, both = len(x), *(int(np.count_nonzero(bits)) for bits in (x, y, x & y))
    spread = (a * (n - a) * b * (n - b)) ** 0.5
    if not spread:
        return 1.0, 0.0, n**-0.5
    least, most, reach = max(0, a + b - n), min(a, b), 40 + int(40 * spread / n**1.5)
    k = np.arange(max(least, a * b // n - reach), min(most, a * b // n + reach) + 1)
    logs = -(gammaln(k + 1) + gammaln(a - k + 1) + gammaln(b - k + 1) + gammaln(n - a - b + k + 1))
    chances = np.exp(logs - logs.max())
    tail = min(chances[k <= both].sum(), chances[k >= both].sum()) / chances.sum()
    return min(1.0, 2 * float(tail)), (n * both - a * b) / spread, n**-0.5
