"""An unsteady pump: drift, which the total count shows in the order of the shots, and noise from shot to shot."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.fft import dct

from gbsmps.calibration.effects import Effect
from gbsmps.calibration.moments import Moments
from gbsmps.calibration.search import log_p_value
from gbsmps.gaussian.states import Real

_MOST_INTERVALS = 128
#: Drift is looked for in the slowest so many cosines. Few suit a trend, and many suit a wobble.
_COSINES = np.array([1, 4, 16, 63])


class PumpNoise(Effect):
    """Every r is multiplied by one factor, which is new in each shot. It is fitted as that factor's variance."""

    name = cause = "pump_noise"
    quantity, per = "the r.m.s. share by which r varies from shot to shot", "device"
    lowest, highest, spread = 0.0, 0.25, 0.03


PUMP_NOISE = PumpNoise()


class Drift(NamedTuple):
    variance: float  #: of the mean total over time, without its shot noise
    error: float  #: of that variance
    log_p: float  #: of a steady device


class Timeline:
    """The total count in equal intervals of the run. They double in length as it goes on, so their number is small."""

    def __init__(self) -> None:
        self._length, self._squares = 1, 0.0
        self._shots, self._sums = np.zeros(_MOST_INTERVALS), np.zeros(_MOST_INTERVALS)

    def add(self, totals: NDArray[Any]) -> None:
        places = int(self._shots.sum()) + np.arange(len(totals))
        while places[-1] >= self._length * _MOST_INTERVALS:
            self._length *= 2
            for own in self._shots, self._sums:
                own[:] = np.pad(own[::2] + own[1::2], (0, _MOST_INTERVALS // 2))
        self._shots += np.bincount(places // self._length, minlength=_MOST_INTERVALS)
        self._sums += np.bincount(places // self._length, totals, _MOST_INTERVALS)
        self._squares += float(totals @ totals)

    @property
    def shots(self) -> Real:
        """In each interval."""
        return self._shots[self._shots > 0]

    @property
    def means(self) -> Real:
        return self._sums[self._shots > 0] / self.shots

    @property
    def mean(self) -> float:
        return self._sums.sum() / self._shots.sum()

    @property
    def variance(self) -> float:
        """Of one shot's total."""
        return max(self._squares / self._shots.sum() - self.mean**2, 1 / self._shots.sum())

    def drift(self) -> Drift:
        """Without drift the cosine transform of the intervals' residuals is white, and its power is χ²-distributed."""
        residuals = (self.means - self.mean) * np.sqrt(self.shots / self.variance)
        powers = np.cumsum(dct(residuals, norm="ortho")[1:] ** 2)[_COSINES - 1]
        log_p = log_p_value(powers, _COSINES, self.shots.sum()).min() + np.log(len(_COSINES))
        best, unit = np.argmax(powers - _COSINES), self.variance / self.shots.sum()
        excess = max(powers[best] - _COSINES[best], 0)
        return Drift(excess * unit, np.sqrt(2 * _COSINES[best] + 4 * excess) * unit, log_p)


def mixed(brighter: Moments, dimmer: Moments) -> Moments:
    """The moments of a device that spends half its time in each state. To second order, any unsteady pump does."""
    average = Moments(*((one + other) / 2 for one, other in zip(brighter, dimmer, strict=True)))
    swing = (brighter.means - dimmer.means) / 2
    shared = np.outer(swing, swing)[np.triu_indices(len(swing), 1)]
    return average._replace(variances=average.variances + swing**2, pairs=average.pairs + shared)
