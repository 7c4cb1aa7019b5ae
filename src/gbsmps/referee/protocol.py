"""What a test of a sampler is given, and what it answers."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import ClassVar, Literal, NamedTuple

from gbsmps.circuits.model import Model
from gbsmps.referee.sectors.evidence import SectorEvidence
from gbsmps.referee.statistics import Cumulants, Statistics
from gbsmps.referee.stream import Shots
from gbsmps.truth.reference import Truth

#: The passes over a sampler's shots: for orders 1 to 3 and the totals, for the higher orders, and for the sectors.
Stage = Literal["shots", "orders", "sectors"]

#: The chance that a true sampler is rejected by any of its tests.
FALSE_ALARMS = 0.01
#: The chance that a discrepancy is above its upper limit.
ABOVE_LIMIT = 0.01
#: Below this, no p-value may rest on a normal approximation, and no sampler is ranked.
FEWEST_SHOTS = 1000


class Finding(NamedTuple):
    """One row of the table, before the verdict. Without a value it is "no data", and without a p-value "undecided"."""

    test: str
    basis: str  #: what it rests on, or what is missing
    shots: int = 0
    value: float | None = None
    error: float | None = None
    ideal: float | None = None
    p_value: float | None = None
    upper: float | None = None  #: a limit on the discrepancy. Samplers are ranked on the tests that give one.
    premise: bool = False  #: whether the other tests' errors hold only if this one is passed


@dataclass(frozen=True)
class Evidence:
    """What one pass found. A test reads the fields of its own stage."""

    statistics: Statistics = field(default_factory=lambda: Statistics(0, [], None, None))
    cumulants: Sequence[Cumulants] = ()
    sectors: Sequence[SectorEvidence] = ()


class Test(ABC):
    """One is made for each sampler. It should use the circuit only for what the truth does not hold."""

    stage: ClassVar[Stage] = "shots"

    def __init__(self, circuit: Model, truth: Truth) -> None:
        self.circuit, self.truth = circuit, truth

    def see(self, shots: Shots) -> None:  # noqa: B027
        """Called with all the shots in order, a reused buffer at a time, if the stage is "shots"."""

    @abstractmethod
    def findings(self, evidence: Evidence) -> Iterator[Finding]: ...
