"""Whether the count in a set of modes is even as often as it should be.

Photons are born in pairs, and a parity sees that where no low moment does. The sets are all the modes and each half of
them and, for photon numbers, every mode and every pair. The number of even shots is binomial, so the test is exact.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import betainc

from gbsmps.circuits.model import Model
from gbsmps.gaussian.states import Real
from gbsmps.referee.checks.grouped_counts import TRUTH_ERRORS
from gbsmps.referee.matching import MatchedShots, PairedDifference
from gbsmps.referee.measurement import Measurement
from gbsmps.referee.protocol import Finding, Test, paired_finding
from gbsmps.referee.stream import Shots, half_totals
from gbsmps.truth.cumulants import dark_table
from gbsmps.truth.reference import Truth

_MOST_MODES = 300  # whose pairs are followed
_SHOTS_AT_ONCE = 4096
_ROUNDING = 1e-8  # of an exact probability


class EvenShares(NamedTuple):
    """How often the count is even, in each of some sets of modes."""

    name: str  #: of a set, with a place for each of its `modes`
    seen: Real
    exact: Real
    allowance: float = _ROUNDING  #: for the error of the exact values
    modes: np.ndarray = np.empty((1, 0), int)  #: sets × modes

    def p_values(self, shots: int) -> Real:
        """Two-sided, from the binomial distribution."""
        even = np.round(self.seen * shots)
        highest, lowest = (self.exact + self.allowance).clip(max=1), (self.exact - self.allowance).clip(0, 1)
        so_many = np.where(even > 0, betainc(even.clip(min=1), shots - even + 1, highest), 1)
        so_few = np.where(even < shots, betainc((shots - even).clip(min=1), even + 1, 1 - lowest), 1)
        return 2 * np.minimum(so_many, so_few)


class Parities(Test):
    def __init__(self, circuit: Model, truth: Truth) -> None:
        super().__init__(circuit, truth)
        self._of_modes = not circuit.detector.clicks and circuit.modes <= _MOST_MODES
        self._both_odd = np.zeros((circuit.modes, circuit.modes) if self._of_modes else 0)  # counts of shots

    def see(self, shots: Shots) -> None:
        for start in range(0, len(shots) if self._of_modes else 0, _SHOTS_AT_ONCE):
            odd = (shots[start : start + _SHOTS_AT_ONCE] & 1).astype(np.float32)
            self._both_odd += odd.T @ odd

    def findings(self, measurement: Measurement) -> Iterator[Finding]:
        if measurement.condition:
            what = "the least likely excess of odd counts: in all modes, a half, or one mode"
            yield paired_finding("parities", what, measurement, _compare_paired)._replace(upper=None)
            return
        shots, families = measurement.shots, [*_of_totals(measurement), *self._of_few_modes(measurement)]
        if not families:
            yield Finding("parities", "it needs raw shots, or the distribution of the total")
            return
        p_values = [family.p_values(shots) for family in families]
        # The families share the chance of a false alarm equally, and so do the sets within each.
        adjusted = [len(families) * len(own) * float(own.min()) for own in p_values]
        worst = int(np.argmin(adjusted))
        family, place = families[worst], p_values[worst].argmin()
        ideal = float(2 * family.exact[place] - 1)
        yield Finding(
            "parities",
            f"the least likely of {sum(map(len, p_values)):,} means of (−1)ⁿ, "
            f"that of {family.name.format(*family.modes[place])}; binomial test",
            shots,
            value=float(2 * family.seen[place] - 1),
            error=math.sqrt(max(1 - ideal**2, 0) / shots),
            ideal=ideal,
            p_value=min(1.0, adjusted[worst]),
        )

    def _of_few_modes(self, measurement: Measurement) -> Iterator[EvenShares]:
        """The mean of (−1)ⁿ is the generating function at t = 2."""
        if not (self._of_modes and measurement.judged):
            return
        both_odd = self._both_odd / measurement.shots
        odd, (singles, pairs) = both_odd.diagonal(), self.truth.subsets[:2]
        pair_is_odd = odd[pairs].sum(axis=1) - 2 * both_odd[tuple(pairs.T)]
        for name, sets, is_odd in ("mode {}", singles, odd), ("modes {} and {}", pairs, pair_is_odd):
            if len(sets):
                yield EvenShares(name, 1 - is_odd, (1 + dark_table(self.circuit, sets, 2.0)[-1]) / 2, modes=sets)


def _of_totals(measurement: Measurement) -> Iterator[EvenShares]:
    seen = measurement.statistics
    for name, exact, frequencies, axis in (
        ("the total", measurement.exact_totals, seen.totals, 0),
        ("the first half", measurement.exact_halves, seen.halves, 0),
        ("the second half", measurement.exact_halves, seen.halves, 1),
    ):
        if exact and exact.width == 1 and frequencies is not None:
            seen_even, true_even = (np.moveaxis(own, axis, 0)[::2].sum() for own in (frequencies, exact.probabilities))
            shares = np.array([seen_even / frequencies.sum()]), np.array([true_even])
            yield EvenShares(name, *shares, allowance=2 * TRUTH_ERRORS * exact.error + _ROUNDING)


def _compare_paired(matched: MatchedShots) -> PairedDifference:
    def odd_counts(shots: Shots) -> np.ndarray:
        first, second = half_totals(shots)
        return np.vstack([first + second, first, second, shots.T[:_MOST_MODES]]) & 1

    found = list(map(matched.compare, odd_counts(matched.own), odd_counts(matched.reference)))
    worst = min(found, key=lambda difference: difference.p_value)
    return worst._replace(p_value=min(1.0, len(found) * worst.p_value))
