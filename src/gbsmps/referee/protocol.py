"""What a test of a sampler is given, and what it answers."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from statistics import NormalDist
from typing import ClassVar, Literal, NamedTuple

from gbsmps.circuits.model import Model
from gbsmps.referee.condition import Condition
from gbsmps.referee.matching import FEWEST_PAIRS, MatchedShots, PairedDifference
from gbsmps.referee.measurement import Measurement
from gbsmps.referee.stream import Shots
from gbsmps.truth.reference import Truth

#: The passes over a sampler's shots: for orders 1 to 3 and the totals, for orders 4 to 6, and for the sectors.
Pass = Literal["low orders", "high orders", "sectors"]

#: The chance that a true sampler is rejected by any of its tests.
FALSE_ALARMS = 0.01
#: The chance that a discrepancy is above its upper limit.
ABOVE_LIMIT = 0.01
#: A test is looked at again before it reports a smaller p-value. A larger one cannot reject among five tests or more.
SUSPICIOUS = FALSE_ALARMS / 5
#: Below this, no p-value may rest on a normal approximation, and no sampler is ranked.
FEWEST_SHOTS = 1000

_ERRORS_TO_LIMIT = NormalDist().inv_cdf(1 - ABOVE_LIMIT / 2)

#: A paired test of a sampler's shots against their references.
Comparison = Callable[[MatchedShots], PairedDifference]


class Finding(NamedTuple):
    """One row of the table, before the verdict. Without a value it is "no data", and without a p-value "undecided"."""

    test: str
    basis: str  #: what it rests on, or what is missing
    shots: int = 0
    value: float | None = None  #: the statistic
    error: float | None = None  #: its standard error, but no less than true shots would have
    ideal: float | None = None  #: what a true sampler would show
    p_value: float | None = None  #: of this test alone
    upper: float | None = None  #: a limit on the discrepancy. Samplers are ranked on the tests that give one.
    premise: bool = False  #: whether the other tests' errors hold only if this one is passed
    advice: str = ""  #: what to do if it rejects


def not_applicable(test: str, condition: Condition) -> Finding:
    return Finding(test, f"it does not apply given {condition}")


def paired_finding(test: str, what: str, measurement: Measurement, compare: Comparison, ideal: float = 0) -> Finding:
    """The row of a test against reference shots. Its value is `ideal` plus the difference of the mean scores."""
    if not (measurement.judged and measurement.shots):
        return Finding(test, "it needs raw shots that pass the selection")
    if (matched := measurement.judged.matched) is None:
        return Finding(test, "it needs reference shots that pass the selection, and those are out of reach")
    found, pairs = compare(matched), len(matched.own)
    return Finding(
        test,
        f"{what}; {matched.basis}",
        pairs,
        value=ideal + found.value,
        error=found.error,
        ideal=ideal,
        p_value=found.p_value if pairs >= FEWEST_PAIRS or found.p_value < SUSPICIOUS else None,
        upper=abs(found.value) + _ERRORS_TO_LIMIT * found.error + found.allowance or None,
    )


class Test(ABC):
    """One is made for each sampler. It should use the circuit only for what the truth does not hold."""

    of_pass: ClassVar[Pass] = "low orders"

    def __init__(self, circuit: Model, truth: Truth) -> None:
        self.circuit, self.truth = circuit, truth

    def see(self, shots: Shots) -> None:  # noqa: B027
        """In the pass for the low orders, this is called with all the shots in order, a reused buffer at a time."""

    @abstractmethod
    def findings(self, measurement: Measurement) -> Iterator[Finding]:
        """The test's rows, once its pass is over."""
