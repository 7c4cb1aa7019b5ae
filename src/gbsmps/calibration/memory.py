"""Afterpulses and dead time: a detector's memory of its own last count.

Independent shots give a detector one chance to fire, however long ago it last did so. So its shots are tallied by that
*age*. Where the young ones differ, the fit keeps only the counts of rested detectors, which are the light's own. That
needs no model of the fault.
"""

from collections.abc import Collection, Iterable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtrc, log_ndtr, xlog1py

from gbsmps.calibration.data import MISSING
from gbsmps.calibration.effects import Effect
from gbsmps.calibration.findings import Cause, Parameter
from gbsmps.calibration.moments import Moments
from gbsmps.calibration.search import MOST_SINGLES, THRESHOLD, Term
from gbsmps.gaussian.states import Indices, Real
from gbsmps.referee.protocol import FALSE_ALARMS
from gbsmps.referee.stream import Shots
from gbsmps.runtime.jit import kernel

LONGEST_MEMORY = 8  #: in shots

_STRETCH = 128  #: shots. The rate in the stretch before the last follows any drift, and is independent of the age.
_MOST_AFTERPULSES = 0.5  #: more repeats than this are those of shots that were sorted, or listed from a histogram
_FEWEST_FIRINGS = 100  #: that can show such repeats


class Afterpulses(Effect):
    name = cause = "afterpulses"
    quantity, per = "the chance that a count sets off another in a later shot", "output"


class DeadTime(Effect):
    name = cause = "dead_time"
    quantity, per = "the number of shots for which a count blinds its detector", "output"


AFTERPULSES, DEAD_TIME = Afterpulses(), DeadTime()


class Memory(NamedTuple):
    causes: list[Cause]
    parameters: list[Parameter]
    rests: Indices  #: the shots after a count in which each output is not to be trusted


class _Excess(NamedTuple):
    """The firings at each age beyond those of older detectors, ages × outputs, as in Fisher's exact test."""

    value: Real
    variance: Real
    shots: Real  #: the value over this is the difference of the two chances
    rested: Real  #: the older detectors' chance to fire


class Ages:
    """Each output's shots by their age, from 1 to `LONGEST_MEMORY` and then all older ones."""

    def __init__(self, modes: int) -> None:
        self._tallies = np.zeros((modes, LONGEST_MEMORY + 1, 3))  # the shots, the firings, and the local rates' sum
        self._ages, self._counts = np.full(modes, LONGEST_MEMORY), np.zeros(modes)
        self._stretches, self._done = np.zeros((3, modes)), 0

    def watch(self, chunks: Iterable[Shots]) -> Iterator[Shots]:
        for chunk in chunks:
            counts = np.ascontiguousarray(chunk, np.int32)
            _tally(counts, self._done, self._ages, self._stretches, self._counts, self._tallies)
            self._done += len(chunk)
            yield chunk

    @property
    def in_order(self) -> bool:
        """Whether the shots can be in the order of time."""
        shots, fired, _ = self._tallies.T
        older = fired[1:].sum(axis=0) / shots[1:].sum(axis=0).clip(min=1)
        repeats = fired[0] / shots[0].clip(min=1) - older > _MOST_AFTERPULSES * (1 - older)
        return not (repeats & (np.minimum(shots[0], shots[1:].sum(axis=0) * (1 - older)) > _FEWEST_FIRINGS)).any()

    def memory(self, moments: Moments, allowed: Collection[str]) -> Memory:
        """An output's rest is the oldest age that differs from all older ones. Those then measure the younger."""
        modes, ages = len(self._ages), np.arange(1, LONGEST_MEMORY + 1)[:, None]
        scales, (i, j) = np.sqrt(moments.variances.clip(min=1e-12)), np.triu_indices(modes, 1)
        overlaps = np.eye(modes)  # the correlations between two outputs' excesses are at most these
        overlaps[i, j] = overlaps[j, i] = (moments.pairs / scales[i] / scales[j]) ** 2

        excess = self._excess(ages.repeat(modes, axis=1))
        differs = np.minimum(*(_log_p_values(sign * excess.value, excess.variance, overlaps) for sign in (1, -1)))
        rests = np.max(ages * (differs < THRESHOLD), axis=0)
        excess = self._excess(np.maximum(ages, rests))
        per_firing = (self._counts / self._tallies[:, :, 1].sum(axis=1).clip(min=1)).clip(min=1)
        units = {AFTERPULSES: (1 - excess.rested) * per_firing, DEAD_TIME: -excess.rested}

        causes, parameters, is_faulty = [], [], np.zeros(modes, bool)
        for (effect, unit), sign in zip(units.items(), (1, -1), strict=True):
            log_p = np.where(ages <= rests, _log_p_values(sign * excess.value, excess.variance, overlaps), 0)
            found = (log_p < THRESHOLD) & (effect.cause in allowed)
            fitted, scale = found.any(axis=0), sign / (excess.shots * abs(unit)).clip(min=1)
            summed = found | (ages == 1) & ~fitted
            values = np.sum(summed * scale * excess.value, axis=0)
            errors = np.sqrt(np.sum(summed * scale**2 * excess.variance.clip(min=1), axis=0))
            terms, values, errors = _simplest(effect, fitted, values, errors, overlaps)
            parameters += [
                Parameter(effect.name, k, float(values[k]), float(errors[k]), bool(fitted[k])) for k in range(modes)
            ]
            causes += [Cause(effect.cause, log_p.min(), terms, [])] if terms else []
            is_faulty |= fitted
        # A memory of several shots may have a tail that is too faint to see, and yet pulls the fit.
        return Memory(causes, parameters, (rests + (rests > 1)) * is_faulty)

    def _excess(self, beyond: Indices) -> _Excess:
        """Each age is compared with those `beyond` the given one."""
        tallies = self._tallies.T
        shots, fired, local = tallies[:, :-1]
        old_shots, old_fired, old_local = np.take_along_axis(tallies[:, ::-1].cumsum(axis=1)[:, ::-1], beyond[None], 1)
        both = (shots + old_shots).clip(min=1)
        chance, paired = (fired + old_fired) / both, shots * old_shots / both
        value = ((fired - local) * old_shots - (old_fired - old_local) * shots) / both
        return _Excess(value, paired * chance * (1 - chance), paired, old_fired / old_shots.clip(min=1))


def rested(chunks: Iterable[Shots], rests: Indices) -> Iterator[Shots]:
    """The shots, with `MISSING` wherever a detector has fired within its rest."""
    before = np.ones((rests.max(), len(rests)), bool)
    for chunk in chunks:
        fired, counts = np.concatenate([before, chunk > 0]), chunk.astype(np.int32)
        for age in range(1, len(before) + 1):
            counts[fired[len(before) - age : -age] & (age <= rests)] = MISSING
        before = fired[len(chunk) :]
        yield counts


def _log_p_values(excess: Real, variance: Real, overlaps: Real) -> Real:
    """Of each age and output, on its own or else with all the others, and allowing for the number of tests."""
    modes, tests = excess.shape[1], np.log(2 * LONGEST_MEMORY)
    alone = _log_tail(excess, variance) + tests + np.log(modes)
    stands_out = alone < THRESHOLD
    pooled = ~stands_out | (stands_out.sum(axis=1, keepdims=True) > min(MOST_SINGLES, modes // 2))
    errors = np.sqrt(variance) * pooled
    independent = (errors**2).sum(axis=1)
    clumps = ((errors @ overlaps * errors).sum(axis=1) / independent.clip(min=1e-12)).clip(min=1)
    together = _log_tail((excess * pooled).sum(axis=1) / clumps, independent / clumps) + tests
    return np.minimum(alone, together[:, None])


def _log_tail(excess: Real, variance: Real) -> Real:
    """The chance of so large an excess of a count with this variance. The tail is Poisson's, as firings may be rare."""
    excess, variance = (excess - 0.5).clip(min=0), variance.clip(min=0.1)
    return log_ndtr(-np.sqrt(2 * (xlog1py(variance + excess, excess / variance) - excess).clip(min=0)))


def _simplest(
    effect: Effect, fitted: NDArray[np.bool_], values: Real, errors: Real, overlaps: Real
) -> tuple[list[Term], Real, Real]:
    """The terms of the `fitted` outputs. If those are all, and they agree, they get one value."""
    if not fitted.all():
        return [Term(effect, "single", int(number)) for number in np.flatnonzero(fitted)], values, errors
    weights = errors**-2 / np.sum(errors**-2)
    mean, error = weights @ values, np.sqrt(weights * errors @ overlaps @ (weights * errors))
    if chdtrc(max(len(values) - 1, 1), np.sum(((values - mean) / errors) ** 2)) < FALSE_ALARMS:
        return [Term(effect, "each")], values, errors
    return [Term(effect, "common")], np.full(len(values), mean), np.full(len(values), error)


@kernel
def _tally(shots: Shots, done: int, ages: Indices, stretches: Real, counts: Real, tallies: Real) -> None:
    """`ages` count from 0 here. The firings of the last three `stretches` take turns in its rows."""
    for shot in range(len(shots)):
        stretch, place = divmod(done + shot, _STRETCH)
        now, earlier = stretch % 3, (stretch + 1) % 3
        for mode in range(shots.shape[1]):
            fired, age = shots[shot, mode] > 0, ages[mode]
            stretches[now, mode] = stretches[now, mode] * (place > 0) + fired
            ages[mode] = (not fired) * min(age + 1, LONGEST_MEMORY)
            if stretch >= 2:
                counts[mode] += shots[shot, mode]
                tallies[mode, age, 0] += 1
                tallies[mode, age, 1] += fired
                tallies[mode, age, 2] += stretches[earlier, mode] / _STRETCH
