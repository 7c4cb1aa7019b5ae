"""A trial of `total` and `herald`: how many shots pass, how long the rest will take, and whether to refuse.

The clock decides only whether a request is refused. What is not refused gives the same shots on any machine.
"""

import math
import statistics
import time
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

from gbsmps.circuits.model import Model
from gbsmps.decomposition.split import decompose_circuit
from gbsmps.runtime.device import CPU
from gbsmps.runtime.errors import InputError
from gbsmps.runtime.threads import serial_blas
from gbsmps.runtime.units import format_seconds
from gbsmps.samplers.exact import CHEAP_SECONDS, QUICK_TABLE, cost_if_possible
from gbsmps.samplers.postselected import Postselected, Tally, round_size, rounds
from gbsmps.samplers.protocol import Sampler, ignore_progress
from gbsmps.samplers.registry import SAMPLERS, make_sampler
from gbsmps.samplers.selection import Selection
from gbsmps.samplers.tilt import Tilt

#: The time that a selection's rejected shots may take, unless `max_hours` says otherwise.
MAX_HOURS = 1.0

_ENOUGH_PASSED = 50  # shots, which measure the share that is kept to about 14%
_PLENTY_PASSED = 2000  # for a `success_rate`, if the time allows
_TRIAL_SECONDS_PER_HOUR = 3  # of max_hours
_UNLIMITED_TRIAL_SECONDS = 10  # in which a first shot must pass, if max_hours is infinite
# At least so many rounds or so many seconds are timed, so that one pause of the machine refuses nothing.
_STEADY_ROUNDS, _STEADY_SECONDS = 5, 1.0
_ADVICE_MARGIN = 3  # an advised max_hours is so many times the estimate, so that it is not refused in its turn
_SURELY_SEEN = 20  # if so many shots should have passed, it is the sampler that lacks them
_HARMLESS_LOSS = 0.05  # of the share that is kept. A sampler that may be further off cannot measure that share.


class Measurement(NamedTuple):
    """A short run of a sampler."""

    passed: int  #: the shots that the selection kept
    drawn: int
    passed_first: int  #: in the first round
    shot_seconds: float  #: of one thread, for each shot that was drawn

    @property
    def share(self) -> float:
        return self.passed / self.drawn

    def least_share(self, selection: Selection, max_hours: float) -> float:
        """The share less two standard errors.

        A run that the clock cut short is refused, since its share would differ from one machine to another.
        """
        if self.passed < _ENOUGH_PASSED:
            hours = _rounded_up(_ADVICE_MARGIN * max_hours * _ENOUGH_PASSED / self.passed)
            raise InputError(
                f"Only {self.passed} of {self.drawn:,} shots had {selection}, too few to vouch for a tvd. "
                f"Set max_hours = {hours:g}, or name a method or a chi."
            )
        relative_error = math.sqrt((1 - self.share) / self.passed)
        return self.share * (1 - 2 * relative_error)


@dataclass(frozen=True)
class Trial:
    """What a short run found out about a selection."""

    sampler: Postselected  #: ready to draw the selected shots
    tilt: Tilt
    measured: Measurement
    true_share: float | None  #: that is kept, where it is known better than the sampler itself can measure it
    max_hours: float

    @property
    def kept_share(self) -> float:
        """Of the shots that the sampler draws, which are those of the tilted state."""
        return self.true_share or self.sampler.kept_share

    @property
    def success_rate(self) -> float:
        """The selection's probability in the user's own state."""
        return self.tilt.probability(self.kept_share)

    def require_affordable(self, shots: int, threads: int) -> None:
        """Refuse so many selected `shots` if the ones thrown away on the way would take more than `max_hours`."""
        blocks = math.ceil(shots / self.sampler.block_size)
        workers = max(1, min(threads, blocks)) if self.sampler.device is CPU else 1
        rejected = shots * (1 / self.measured.share - 1)
        seconds = rejected * self.measured.shot_seconds / workers
        if seconds > 3600 * self.max_hours:
            hours, one_in = _rounded_up(_ADVICE_MARGIN * seconds / 3600), float(f"{1 / self.measured.share:.2g}")
            of_what = " of the tilted state" if self.tilt.factors else ""
            raise InputError(
                f"About one shot in {one_in:,.12g}{of_what} has {self.tilt.selection}, so {shots:,} would take about "
                f"{format_seconds(seconds)}, but max_hours is {self.max_hours:g}. Set max_hours = {hours:g}, or ask "
                f"for fewer shots or a likelier outcome. {self.tilt.obstacle}".strip()
            )


def tilt_for(circuit: Model, selection: Selection, method: str | None) -> Tilt:
    """How a method samples a selection. One that the state cannot give is refused."""
    if method and SAMPLERS[method].baseline:
        return Tilt.untilted(selection, circuit, "A classical stand-in is no Gaussian state, so it is not tilted.")
    return Tilt.towards(selection, circuit)


def try_selection(sampler: Sampler, tilt: Tilt, method: str, max_hours: float, lost_weight: float = 0.0) -> Trial:
    """Draw until enough shots have passed, or for a few seconds. If none has, the request is refused.

    `lost_weight` is what an MPS has truncated, or the cavity sampler's bound on all shots. If the selection may lie
    in it, a better sampler measures its share.
    """
    measured = measure(sampler, tilt, max_hours)
    true_share = None if SAMPLERS[method].baseline else tilt.exact_share
    is_doubtful = true_share is None and lost_weight > _HARMLESS_LOSS * measured.share
    if is_doubtful and (method == "mps" or _is_exact_cheap(tilt)):
        true_share = measure_untruncated(tilt, max_hours, _PLENTY_PASSED).share
    if not measured.passed:
        raise InputError(_why_none_passed(tilt, measured, max_hours, true_share))
    selected = Postselected(sampler, tilt, measured.passed_first)
    selected.tallies.append(Tally(measured.passed, measured.drawn))
    return Trial(selected, tilt, measured, true_share, max_hours)


def _is_exact_cheap(tilt: Tilt) -> bool:
    return cost_if_possible(tilt.sampled, tilt.ceiling).shot_seconds <= CHEAP_SECONDS


def measure_untruncated(tilt: Tilt, max_hours: float, enough: int = _ENOUGH_PASSED) -> Measurement:
    """By a sampler that drops no pattern: the exact one if it is cheap, and else the cavity sampler."""
    make = partial(make_sampler, circuit=tilt.sampled, decomposed=partial(decompose_circuit, tilt.sampled))
    sampler = make("exact", ceiling=tilt.ceiling, table=QUICK_TABLE) if _is_exact_cheap(tilt) else make("cavity")
    measured = measure(sampler, tilt, max_hours, enough)
    if not measured.passed:
        raise InputError(_why_none_passed(tilt, measured, max_hours))
    return measured


def measure(sampler: Sampler, tilt: Tilt, max_hours: float, enough: int = _ENOUGH_PASSED) -> Measurement:
    """Draw until enough shots have passed, or for a few seconds."""
    with serial_blas():
        passing = (len(kept.counts) for kept in rounds(sampler, tilt, [], ignore_progress))
        passed_first = next(passing)  # it may have had to load the kernels, so it is not timed
        round_seconds: list[float] = []

        def timed_round() -> int:
            """Draw one more round, and return how many of its shots passed."""
            start = time.perf_counter()
            passed = next(passing)
            round_seconds.append(time.perf_counter() - start)
            return passed

        passed = passed_first + timed_round()
        spent = round_seconds[0]
        while passed < enough and spent <= _trial_seconds(max_hours, passed):
            passed += timed_round()
            spent += round_seconds[-1]
        drawn = (1 + len(round_seconds)) * round_size(sampler)
        # Further rounds only steady the timing. Their number depends on the clock, so their shots are not counted.
        while len(round_seconds) < _STEADY_ROUNDS and sum(round_seconds) < _STEADY_SECONDS:
            timed_round()
    return Measurement(passed, drawn, passed_first, statistics.median(round_seconds) / round_size(sampler))


def _trial_seconds(max_hours: float, passed: int) -> float:
    """A selection that no shot has passed may be impossible, so the search for one always ends."""
    return _UNLIMITED_TRIAL_SECONDS if math.isinf(max_hours) and not passed else _TRIAL_SECONDS_PER_HOUR * max_hours


def _why_none_passed(tilt: Tilt, measured: Measurement, max_hours: float, true_share: float | None = None) -> str:
    """The refusal's message: the sampler lacks the outcome, or it is too rare."""
    found = f"None of {measured.drawn:,} shots had {tilt.selection}"
    if true_share and true_share * measured.drawn > _SURELY_SEEN:
        return (
            f"{found}, though its probability is {tilt.probability(true_share):.2g}. "
            f"Ask for error = {true_share / 100:.1g}, by an MPS."
        )
    share = true_share or 3 / measured.drawn  # the rule of three: a bound at 95% on what was never seen
    hours_to_see_ten = 10 * measured.shot_seconds / share / _TRIAL_SECONDS_PER_HOUR
    looked_hours = _trial_seconds(max_hours, passed=0) / _TRIAL_SECONDS_PER_HOUR
    sentences = [
        f"{found}. Its probability is {'about' if true_share else 'at most'} {tilt.probability(share):.1g}, and 1,000 "
        f"such shots would take {format_seconds(1000 * measured.shot_seconds / share)} of one core or more.",
        tilt.obstacle,
        "Ask for a likelier outcome, or look for longer with "
        f"max_hours = {_rounded_up(max(10 * looked_hours, hours_to_see_ten)):g}.",
    ]
    return " ".join(filter(None, sentences))


def _rounded_up(value: float) -> float:
    """`value`, rounded up to one significant digit."""
    unit = 10 ** math.floor(math.log10(value))
    return math.ceil(value / unit) * unit
