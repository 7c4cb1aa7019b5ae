"""The distributions of the total count, and of the totals in two groups of modes."""

import math
from collections.abc import Iterator

import numpy as np

from gbsmps.circuits.model import Model
from gbsmps.gaussian.states import Real
from gbsmps.referee.protocol import ABOVE_LIMIT, Evidence, Finding, Test
from gbsmps.referee.statistics import count_into, histogram_for
from gbsmps.referee.stream import Shots
from gbsmps.truth.reference import Truth
from gbsmps.truth.totals.distributions import Distribution, compare_distribution

_TRUTH_ERRORS = 3


class GroupedCounts(Test):
    def __init__(self, circuit: Model, truth: Truth) -> None:
        super().__init__(circuit, truth)
        self._seen = {name: histogram_for(split.distribution) for name, split in truth.splits.items()}

    def see(self, shots: Shots) -> None:
        for name, split in self.truth.splits.items():
            totals = (shots[:, group].sum(axis=1, dtype=np.int64) for group in split.groups)
            count_into(self._seen[name], split.distribution, *totals)

    def findings(self, evidence: Evidence) -> Iterator[Finding]:
        statistics = evidence.statistics
        yield _finding("totals", self.truth.totals, statistics.totals, statistics.shots)
        yield _finding("halves", self.truth.halves, statistics.halves, statistics.shots)
        for name, split in self.truth.splits.items():
            seen = self._seen[name]
            frequencies = seen / statistics.shots if seen is not None and seen.any() else None
            yield _finding(f"split_{name}", split.distribution, frequencies, statistics.shots)


def distance_limits(tvd: float, floor: float, allowance: float, shots: int) -> tuple[float, float]:
    """A measured TVD's p-value, and an upper limit on the true one, for any number of shots.

    One shot moves it by at most 1/n, so by McDiarmid's inequality it strays by t from its mean with a chance under
    exp(-2nt²). That mean is the `floor` for a true sampler, and never below the true TVD.
    """
    p_value = math.exp(-2 * shots * max(tvd - floor - allowance, 0) ** 2)
    return p_value, min(1.0, tvd + allowance + math.sqrt(math.log(ABOVE_LIMIT) / (-2 * shots)))


def _finding(test: str, truth: Distribution | None, frequencies: Real | None, shots: int) -> Finding:
    if truth is None:
        return Finding(test, "the true distribution is out of reach")
    if frequencies is None:
        return Finding(test, "it needs raw shots")
    scores = compare_distribution(truth, frequencies, shots)
    tvd, floor = scores["tvd"], scores["tvd_floor"]
    source = f"a {truth.method} estimate good to {truth.error:.2g}" if truth.error else "the exact distribution"
    limits = distance_limits(tvd, floor, _TRUTH_ERRORS * truth.error, shots)
    return Finding(test, f"TVD from {source}; McDiarmid's bound", shots, tvd, scores["tvd_error"], floor, *limits)
