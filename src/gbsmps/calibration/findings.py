"""What a fit finds."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from gbsmps.calibration.drift import Timeline
from gbsmps.calibration.search import Term
from gbsmps.circuits.model import Model
from gbsmps.gaussian.states import Complex, Real


class Parameter(NamedTuple):
    effect: str
    number: int  #: of its source, output or link, from 0
    value: float
    error: float
    fitted: bool  #: if not, the circuit keeps the nominal value, and `value` is what it would be if it were freed too


class Cause(NamedTuple):
    """A fault that the data call for."""

    name: str
    log_p: float  #: of the device without it, but with the other causes
    terms: list[Term]
    lookalikes: list[str]  #: the other causes that could stand in its place


class Residuals(NamedTuple):
    """Measured minus expected, in standard deviations of the shot noise."""

    means: Real
    pairs: Real  #: in `triu_indices` order; empty if they were not published
    pair_share: float | None  #: the r.m.s. of the pairs' residuals beyond the noise, over that of the measured values
    chi2: float  #: for each of the fitted statistics, so that shot noise alone gives 1
    p_value: float  #: of that χ²

    @property
    def pair_chi2(self) -> float | None:
        return float(np.mean(self.pairs**2)) if len(self.pairs) else None


class Refinement(NamedTuple):
    """How the entries of T moved, and what that gained."""

    change: Complex  #: of the user's T, outputs × inputs, apart from the efficiencies and the phases
    moved: float  #: its norm, as a share of T's
    width: float  #: of the prior, as a share of each entry, or as a factor on the user's errors
    held_out: dict[str, tuple[float, float]]  #: χ² for each of some statistics that it did not see, without and with it
    second_moved: float = 0.0  #: how far the T of a second Schmidt mode is from the first's, likewise


@dataclass(frozen=True)
class DeviceFit:
    circuit: Model  #: as fitted, without the faults that no circuit can hold
    shots: int
    causes: list[Cause]  #: the strongest first
    parameters: list[Parameter]
    before: Residuals
    after: Residuals
    misfit: float  #: the factor by which unexplained residuals have widened every variance
    settled: bool
    timeline: Timeline | None
    references: str | None  #: the reference shots that selected ones were compared with, in words
    refinement: Refinement | None = None
    skipped: dict[str, str] = field(default_factory=dict)  #: the causes that were not looked for, with the reasons
