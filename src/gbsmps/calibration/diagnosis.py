"""The whole of a calibration: fit on some shots, and judge on the others."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from gbsmps.calibration.data import RUN, BeyondCalibration, Portion
from gbsmps.calibration.effects import CAUSES, OF_SOURCES
from gbsmps.calibration.findings import DeviceFit
from gbsmps.calibration.fit import require_calibratable
from gbsmps.calibration.inquiry import fit_device
from gbsmps.calibration.sentences import findings_in_words
from gbsmps.circuits.model import Model
from gbsmps.gaussian.checks import numbers, shape_of
from gbsmps.gaussian.states import Real
from gbsmps.referee.checks.dependence import Dependence
from gbsmps.referee.checks.repeats import Repeats
from gbsmps.referee.condition import Condition
from gbsmps.referee.judging import Referee
from gbsmps.referee.matching import JudgedShots, ReferenceSupply
from gbsmps.referee.measurement import Measurement, SamplerData
from gbsmps.referee.protocol import Finding
from gbsmps.referee.statistics import PublishedStatistics
from gbsmps.referee.stream import ShotSource
from gbsmps.referee.verdicts import verdict_table
from gbsmps.runtime.errors import InputError, blame, require_one_of
from gbsmps.runtime.slabs import slabs
from gbsmps.truth.reference import ground_truth

if TYPE_CHECKING:
    from pandas import DataFrame

#: The share of the shots that the fit does not see. The fit's own noise must be small beside theirs, or the referee
#: would reject a circuit for that alone.
HELD_OUT = 0.1

_SHOTS_AT_ONCE = 2**16


@dataclass(frozen=True)
class Diagnosis:
    fit: DeviceFit
    verdicts: "DataFrame | None"  #: of the shots that were held out, against the fitted circuit

    @cached_property
    def causes(self) -> list[str]:
        """The strongest first, and then those that the data cannot tell from one of these."""
        named = [cause.name for cause in self.fit.causes]
        return list(dict.fromkeys([*named, *(name for cause in self.fit.causes for name in cause.lookalikes)]))

    @property
    def sentences(self) -> list[str]:
        sentences = findings_in_words(self.fit)
        if self.verdicts is not None:
            overall = self.verdicts.iloc[0]
            failed = ", ".join(self.verdicts["test"][1:][self.verdicts["verdict"][1:] == "rejected"])
            verdict = f"rejected by {failed}" if failed else overall["verdict"]
            sentences.append(f"On {overall['shots']:,} shots that the fit did not see, the verdict is: {verdict}.")
        return sentences


def checked_effects(effects: Sequence[str] | None, circuit: Model) -> list[str] | None:
    if effects is None:
        return None
    names = list(effects) if isinstance(effects, Iterable) and not isinstance(effects, str) else [effects]
    for name in names:
        require_one_of("each of the effects", name, CAUSES)
        if not circuit.sources and name in OF_SOURCES:
            raise InputError(f"effects: {name} is a fault of the sources, so it needs a Circuit that has them.")
    return names


def checked_transfer_errors(errors: ArrayLike | None, circuit: Model) -> Real | None:
    """The error of each entry of T, from a table like T or from one number for all."""
    if errors is None:
        return None
    with blame("transfer_error"):
        if not circuit.sources:
            raise InputError("it needs a Circuit that has a transfer matrix.")
        table, shape = numbers(errors, real=True), (circuit.modes, circuit.inputs)
        if table.size > 1 and table.shape != shape:
            raise InputError(f"it is {shape_of(table)}, but must be one number, or {shape[0]} × {shape[1]} like T.")
        if table.min() < 0 or not 0 < table.max() <= 1:
            raise InputError("the errors of T's entries must be from 0 to 1, and not all 0.")
    return np.broadcast_to(table if table.size > 1 else table.item(), shape).astype(float)


def diagnose(
    circuit: Model,
    data: SamplerData,
    condition: Condition | None = None,
    effects: list[str] | None = None,
    held_out: float = HELD_OUT,
    threads: int = 1,
    transfer_errors: Real | None = None,
) -> Diagnosis:
    """Fit the `effects`, or all. The referee then makes its first pass over the shots that were held out."""
    require_calibratable(circuit)
    if isinstance(data, PublishedStatistics):
        if condition:
            raise BeyondCalibration("published statistics are of all the shots, so total and herald need raw shots.")
        return Diagnosis(fit_device(circuit, data, None, effects, transfer_errors, threads), None)
    if condition and condition.selection:
        condition.selection.require_possible(circuit)
    fit = fit_device(circuit, Portion(data, held_out, held_out=False), condition, effects, transfer_errors, threads)
    if held_out * fit.shots < RUN:
        return Diagnosis(fit, None)
    referee = Referee(fit.circuit, ground_truth(fit.circuit), threads, condition)
    findings = {own.test: own for own in referee.assess_low_orders(Portion(data, held_out, held_out=True)).findings}
    of_all_shots = {own.test: own for own in _without_a_fit(referee, data)}
    table = verdict_table({"held out": list((findings | of_all_shots).values())}, given=condition)
    table.loc[0, "shots"] = max(own.shots for own in findings.values())
    return Diagnosis(fit, table)


def _without_a_fit(referee: Referee, source: ShotSource) -> list[Finding]:
    """No fit can flatter the tests of whether the shots are independent, so those see all the shots."""
    circuit, condition = referee.circuit, referee.condition
    tests = [test(circuit, referee.truth) for test in (Repeats, Dependence)]
    judged = JudgedShots(source, ReferenceSupply(circuit), condition)
    for slab in slabs(
        judged.chunks(), _SHOTS_AT_ONCE, circuit.modes, np.uint8 if circuit.detector.binary else np.int32
    ):
        for test in tests:
            test.see(slab)
    return [own for test in tests for own in test.findings(Measurement(judged=judged, condition=condition))]
