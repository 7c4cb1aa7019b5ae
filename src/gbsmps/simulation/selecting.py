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
from gbsmps.samplers.protocol import Sampler, ignore_progress
from gbsmps.samplers.selection import Postselected, Selection, Tally, rounds

#: The time that a selection's rejected shots may take, unless `max_hours` says otherwise.
MAX_HOURS = 1.0

_ENOUGH_PASSED = 50  # shots, which measure the success rate to about 14%
_TRIAL_SECONDS_PER_HOUR = 3  # of max_hours
# At least so many rounds or so many seconds are timed, so that one pause of the machine refuses nothing.
_STEADY_ROUNDS, _STEADY_SECONDS = 5, 1.0
_ADVICE_MARGIN = 3  # an advised max_hours is so many times the estimate, so that it is not refused in its turn

# When no shot passes, the exact distribution of the total may say why.
_MOST_MODES_FOR_TOTALS = 512
_LEAST_RESOLVED = 1e-12  # the least probability that it tells from zero
_SURELY_SEEN = 20  # if so many shots should have passed, it is the sampler that lacks them


@dataclass(frozen=True)
class Trial:
    """What a short run found out about a selection."""

    sampler: Postselected  #: ready to draw the selected shots
    selection: Selection
    passed: int  #: the trial's shots that the selection kept
    drawn: int  #: all of the trial's shots
    shot_seconds: float  #: of one thread, for each shot that was drawn
    max_hours: float

    def __str__(self) -> str:
        one_in = float(f"{self.drawn / self.passed:.2g}")
        return f"About one shot in {one_in:,.12g} has {self.selection}"

    @property
    def rate(self) -> float:
        """The share of the shots that passed."""
        return self.passed / self.drawn

    @property
    def least_rate(self) -> float:
        """The rate less two standard errors.

        A trial that the clock cut short is refused, since its rate would differ from one machine to another.
        """
        if self.passed < _ENOUGH_PASSED:
            hours = _rounded_up(_ADVICE_MARGIN * self.max_hours * _ENOUGH_PASSED / self.passed)
            raise InputError(
                f"Only {self.passed} of {self.drawn:,} shots had {self.selection}, too few to vouch for a tvd. "
                f"Set max_hours = {hours:g}, or leave tvd out."
            )
        relative_error = math.sqrt((1 - self.rate) / self.passed)
        return self.rate * (1 - 2 * relative_error)

    def require_affordable(self, shots: int, threads: int) -> None:
        """Refuse so many selected `shots` if the ones thrown away on the way would take more than `max_hours`."""
        blocks = math.ceil(shots / self.sampler.block_size)
        workers = max(1, min(threads, blocks))
        rejected = shots * (1 / self.rate - 1)
        seconds = rejected * self.shot_seconds / workers
        if seconds > 3600 * self.max_hours:
            hours = _rounded_up(_ADVICE_MARGIN * seconds / 3600)
            raise InputError(
                f"{self}, so {shots:,} would take about {format_seconds(seconds)}, but max_hours is "
                f"{self.max_hours:g}. Set max_hours = {hours:g}, or ask for fewer shots or a likelier outcome."
            )


def try_selection(circuit: Model, sampler: Sampler, selection: Selection, max_hours: float = MAX_HOURS) -> Trial:
    """Draw until enough shots have passed, or for a few seconds. If none has, the request is refused."""
    selection.require_possible(circuit)
    with serial_blas():
        verdicts = (selection.holds(shots.counts) for shots in rounds(sampler, [], ignore_progress))
        first_round = next(verdicts)  # it may have had to load the kernels, so it is not timed
        round_size, passed_first = len(first_round), int(first_round.sum())
        round_seconds: list[float] = []

        def timed_round() -> int:
            """Draw one more round, and return how many of its shots passed."""
            start = time.perf_counter()
            passed = int(next(verdicts).sum())
            round_seconds.append(time.perf_counter() - start)
            return passed

        passed = passed_first + timed_round()
        spent = round_seconds[0]
        while passed < _ENOUGH_PASSED and spent <= _TRIAL_SECONDS_PER_HOUR * max_hours:
            passed += timed_round()
            spent += round_seconds[-1]
        drawn = (1 + len(round_seconds)) * round_size
        # Further rounds only steady the timing. Their number depends on the clock, so their shots are not counted.
        while len(round_seconds) < _STEADY_ROUNDS and sum(round_seconds) < _STEADY_SECONDS:
            timed_round()
    shot_seconds = statistics.median(round_seconds) / round_size
    if not passed:
        raise InputError(_why_none_passed(circuit, selection, drawn, shot_seconds, max_hours))
    selected = Postselected(sampler, selection, passed_first)
    selected.tallies.append(Tally(passed, drawn))
    return Trial(selected, selection, passed, drawn, shot_seconds, max_hours)


def _why_none_passed(circuit: Model, selection: Selection, drawn: int, shot_seconds: float, max_hours: float) -> str:
    """The refusal's message: the outcome is impossible, or the sampler lacks it, or it is too rare."""
    found = f"None of {drawn:,} shots had {selection}"
    chance = _chance_of_total(circuit, selection)
    if chance < _LEAST_RESOLVED:
        return f"{found}. Its probability is zero, or below {_LEAST_RESOLVED:g}. Ask for a likelier outcome."
    if chance * drawn > _SURELY_SEEN and chance < 1 and not selection.herald:
        return f"{found}, though its probability is {chance:.2g}. Ask for error = {chance / 100:.1g}, by an MPS."
    rate = min(chance, 3 / drawn)  # the rule of three: a bound at 95% on what was never seen
    hours_to_see_ten = 10 * shot_seconds / rate / _TRIAL_SECONDS_PER_HOUR
    return (
        f"{found}. Its probability is at most {rate:.1g}, so 1,000 such shots would take "
        f"{format_seconds(1000 * shot_seconds / rate)} of one core or more. Ask for a likelier outcome, or look for "
        f"longer with max_hours = {_rounded_up(max(10 * max_hours, hours_to_see_ten)):g}."
    )


def _chance_of_total(circuit: Model, selection: Selection) -> float:
    """The exact probability of the selection's total, where that is quick to compute. Otherwise 1, which bounds it."""
    from gbsmps.truth.totals.photons import photon_totals

    quick = not circuit.detector.clicks and circuit.modes <= _MOST_MODES_FOR_TOTALS
    if not (quick and selection.total and (totals := photon_totals(circuit))):
        return 1.0
    least, most = selection.total
    return float(totals.probabilities[least : most + 1].sum())


def _rounded_up(value: float) -> float:
    """`value`, rounded up to one significant digit."""
    unit = 10 ** math.floor(math.log10(value))
    return math.ceil(value / unit) * unit
