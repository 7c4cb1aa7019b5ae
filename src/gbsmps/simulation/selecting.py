"""A trial of `total` and `herald`: how many shots pass, how long the rest will take, and whether to refuse.

The clock decides only whether a request is refused. What is not refused gives the same shots on any machine.
"""

import math
import statistics
import time
from dataclasses import dataclass

from gbsmps.circuits.model import Model
from gbsmps.runtime.errors import InputError
from gbsmps.runtime.threads import serial_blas
from gbsmps.runtime.units import format_seconds
from gbsmps.samplers.protocol import Sampler
from gbsmps.samplers.selection import Postselected, Selection, rounds

MAX_HOURS = 1.0

_ENOUGH_HITS = 50
_TRIAL_SECONDS_AN_HOUR = 3
_STEADY_ROUNDS, _STEADY_SECONDS = 5, 1.0  # either is timed, so that one pause of the machine refuses nothing
_RESOLVED = 1e-12  # the least chance that the exact totals tell from zero
_MOST_MODES_FOR_TOTALS = 512


@dataclass(frozen=True)
class Trial:
    sampler: Postselected
    selection: Selection
    hits: int
    drawn: int
    seconds: float  #: of one thread, for each shot that was drawn
    max_hours: float

    def __str__(self) -> str:
        return f"About one shot in {float(f'{self.drawn / self.hits:.2g}'):,.12g} has {self.selection}"

    @property
    def least_rate(self) -> float:
        """Two standard errors under the measured one. It is the same on every machine, or else refused."""
        if self.hits < _ENOUGH_HITS:
            raise InputError(
                f"Only {self.hits} of {self.drawn:,} shots had {self.selection}, too few to vouch for a tvd. "
                f"Set max_hours = {_rounded_up(3 * self.max_hours * _ENOUGH_HITS / self.hits):g}, or leave tvd out."
            )
        return self.hits / self.drawn * (1 - 2 * math.sqrt((1 - self.hits / self.drawn) / self.hits))

    def require_affordable(self, shots: int, threads: int) -> None:
        """Only the time of the shots that are thrown away counts."""
        rate, workers = self.hits / self.drawn, max(1, min(threads, math.ceil(shots / self.sampler.block_size)))
        if (seconds := shots * (1 / rate - 1) * self.seconds / workers) > 3600 * self.max_hours:
            raise InputError(
                f"{self}, so {shots:,} would take about "
                f"{format_seconds(seconds)}, but max_hours is {self.max_hours:g}. "
                f"Set max_hours = {_rounded_up(3 * seconds / 3600):g}, or ask for fewer shots or a likelier outcome."
            )


def try_selection(circuit: Model, sampler: Sampler, selection: Selection, max_hours: float = MAX_HOURS) -> Trial:
    """Draw until enough shots have passed, or for a few seconds. If none has, the request is refused."""
    selection.require_possible(circuit)
    with serial_blas():
        passing = (selection.holds(counts) for counts, _ in rounds(sampler, [], float))
        first, laps = next(passing), []  # may have had to load the kernels, so it is not timed

        def timed_round() -> int:
            start = time.perf_counter()
            passed = int(next(passing).sum())
            laps.append(time.perf_counter() - start)
            return passed

        hits, spent = int(first.sum()) + timed_round(), laps[0]
        while hits < _ENOUGH_HITS and spent <= _TRIAL_SECONDS_AN_HOUR * max_hours:
            hits, spent = hits + timed_round(), spent + laps[-1]
        drawn = (1 + len(laps)) * len(first)
        while len(laps) < _STEADY_ROUNDS and sum(laps) < _STEADY_SECONDS:
            timed_round()
    seconds = statistics.median(laps) / len(first)
    if not hits:
        raise InputError(_why_none(circuit, selection, drawn, seconds, max_hours))
    wrapped = Postselected(sampler, selection, int(first.sum()))
    wrapped.tallies.append((hits, drawn))
    return Trial(wrapped, selection, hits, drawn, seconds, max_hours)


def _why_none(circuit: Model, selection: Selection, drawn: int, seconds: float, max_hours: float) -> str:
    exact, found = _chance_of_total(circuit, selection), f"None of {drawn:,} shots had {selection}"
    if exact < _RESOLVED:
        return f"{found}. Its probability is zero, or below {_RESOLVED:g}. Ask for a likelier outcome."
    if exact * drawn > 20 and exact < 1 and not selection.herald:
        return f"{found}, though its probability is {exact:.2g}. Ask for error = {exact / 100:.1g}, by an MPS."
    rate = min(exact, 3 / drawn)
    return (
        f"{found}. Its probability is at most {rate:.1g}, so 1,000 such shots would take "
        f"{format_seconds(1000 * seconds / rate)} of one core or more. Ask for a likelier outcome, or look for "
        f"longer with max_hours = {_rounded_up(max(10 * max_hours, 10 * seconds / rate / _TRIAL_SECONDS_AN_HOUR)):g}."
    )


def _chance_of_total(circuit: Model, selection: Selection) -> float:
    """Exactly, where that is quick, and else 1."""
    from gbsmps.truth.totals.photons import photon_totals

    quick = not circuit.detector.clicks and circuit.modes <= _MOST_MODES_FOR_TOTALS
    if not (quick and selection.total and (totals := photon_totals(circuit))):
        return 1.0
    return float(totals.probabilities[selection.total[0] : selection.total[1] + 1].sum())


def _rounded_up(value: float) -> float:
    unit = 10 ** math.floor(math.log10(value))
    return math.ceil(value / unit) * unit
