"""Shots that the truth all but forbids, such as a corrupt row. One of them rejects its sampler, and is named.

Every pattern of many modes is unlikely, so a shot is forbidden only by an event that covers many patterns: its total is
one that almost never occurs, some k of its modes hold far too many photons, or too many of its modes are dark. The
chance of an event is multiplied by the number of ways to choose its modes, and by the number of shots.
"""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from gbsmps.circuits.model import Model
from gbsmps.gaussian.states import Indices, Real
from gbsmps.referee.measurement import Measurement
from gbsmps.referee.protocol import FALSE_ALARMS, Finding, Test
from gbsmps.referee.stream import Shots
from gbsmps.runtime.jit import kernel
from gbsmps.truth.reference import Truth
from gbsmps.truth.tails import log_chance_of_at_least, log_chance_of_darkness
from gbsmps.truth.totals.photons import PhotonSpectrum, photon_spectrum

_SUSPECTS = 3  # the most extreme shots by each measure, whose chances are worked out
_SET_SIZES = (1, 2, 4, 8, 16, 32)
_EVENTS = len(_SET_SIZES) + 3  # and the total's own probability, all the modes, and the dark ones
# The spectrum of many modes is worked out only for a total that is this rare, and so many standard deviations out.
_RARE_TOTAL, _FAR = 1e-5, 5
_ROUNDING = 1e-15  # of an exact distribution's entries

# Selected shots stand for an unknown number of others. No experiment has drawn this many.
_DRAWS_BEFORE_SELECTION = 1e12


class Forbidden(Test):
    def __init__(self, circuit: Model, truth: Truth) -> None:
        super().__init__(circuit, truth)
        self._shots = 0
        self._rates = np.log1p(truth.variances.clip(min=1e-24) ** -0.5)  # about how fast each mode's tail falls
        self._suspects = np.empty((0, truth.modes), np.int64)
        self._places = np.empty(0, np.int64)  # of the suspects among all the shots

    def see(self, shots: Shots) -> None:
        new = self._most_extreme(shots)
        suspects, places = np.vstack([self._suspects, shots[new]]), np.append(self._places, self._shots + new)
        kept = self._most_extreme(suspects)
        self._suspects, self._places, self._shots = suspects[kept], places[kept], self._shots + len(shots)

    def findings(self, measurement: Measurement) -> Iterator[Finding]:
        if not (self._shots and measurement.judged):
            yield Finding("forbidden", "it needs raw shots")
            return
        if measurement.condition and measurement.judged.matched is None:
            yield Finding("forbidden", "it needs reference shots that pass the selection, and those are out of reach")
            return
        draws = _DRAWS_BEFORE_SELECTION if measurement.condition else self._shots
        p_values = np.minimum(1, draws * _EVENTS * np.exp([self._log_chance(shot) for shot in self._suspects]))
        forbidden = self._places[p_values <= FALSE_ALARMS]
        rows = measurement.judged.rows_in_source(forbidden).tolist() if len(forbidden) else []
        named = ", ".join(f"shot {row + 1:,} (row {row}, counting from 0)" for row in rows)
        yield Finding(
            "forbidden",
            "how many of the most extreme shots the truth all but forbids; Chernoff's bound",
            self._shots,
            value=len(rows),
            error=0.0,
            ideal=0,
            p_value=float(p_values.min()),
            premise=True,
            advice=f"the truth all but forbids {named}, and there may be more: check the file",
        )

    def _most_extreme(self, shots: Shots) -> Indices:
        """The rows of the brightest, the dimmest, the most concentrated, and those with the rarest totals."""
        totals, concentrations = _totals_and_concentrations(shots, self.truth.cumulants[0], self._rates)
        first = min(_SUSPECTS, len(shots))
        measures = -totals, totals, -concentrations, self._chances_of_totals(totals)
        return np.unique([np.argpartition(measure, first - 1)[:first] for measure in measures])

    def _chances_of_totals(self, totals: Indices) -> Real:
        """As far as the truth lists them, and otherwise 0."""
        if (listed := self.truth.totals) is None:
            return np.zeros(len(totals))
        return np.append(listed.probabilities, 0).take(totals // listed.width, mode="clip")

    def _log_chance(self, shot: Indices) -> float:
        """The least of the limits on the chance that a true shot is so extreme."""
        modes, total, listed = len(shot), int(shot.sum()), self.truth.totals
        excess = (shot - self.truth.cumulants[0]) * self._rates
        brightest_first, logs = np.argsort(-excess, kind="stable"), [0.0]
        for size in _SET_SIZES:
            if size < 2 * np.count_nonzero(excess > 0) and size <= modes:
                chosen = brightest_first[:size]
                tail = log_chance_of_at_least(photon_spectrum(self.circuit, chosen), int(shot[chosen].sum()))
                logs.append(_log_choose(modes, size) + tail)

        if (chance := self._chances_of_totals(np.array([total]))[0]) > _RARE_TOTAL:
            return min(logs)
        if listed and not listed.error and total < len(listed.probabilities) * listed.width:
            logs.append(math.log((chance + _ROUNDING) * len(listed.probabilities)))
        means, covariances = self.truth.cumulants[:2]
        mean, spread = means.sum(), math.sqrt(max(self.truth.variances.sum() + 2 * covariances.sum(), 0))
        if total > mean + _FAR * spread:
            logs.append(log_chance_of_at_least(self._whole_spectrum, total))
        elif total < max(mean - _FAR * spread, mean / 2) and len(dark := np.flatnonzero(shot == 0)):
            ways = _log_choose(modes, len(dark)) + math.log(modes)
            logs.append(ways + log_chance_of_darkness(photon_spectrum(self.circuit, dark)))
        return min(logs)

    @cached_property
    def _whole_spectrum(self) -> PhotonSpectrum:
        return photon_spectrum(self.circuit, np.arange(self.circuit.modes))


def _log_choose(n: int, k: int) -> float:
    return math.lgamma(n + 1) - math.lgamma(k + 1) - math.lgamma(n - k + 1)


@kernel
def _totals_and_concentrations(shots: Shots, means: Real, rates: Real) -> tuple[Indices, NDArray[np.float64]]:
    """Each shot's total, and the sum of the squares of its modes' excesses, weighted by their `rates`."""
    totals, concentrations = np.empty(len(shots), np.int64), np.empty(len(shots))
    for shot in range(len(shots)):
        total, concentration = 0, 0.0
        for mode in range(shots.shape[1]):
            total += shots[shot, mode]
            concentration += (max(shots[shot, mode] - means[mode], 0.0) * rates[mode]) ** 2
        totals[shot], concentrations[shot] = total, concentration
    return totals, concentrations
