"""A fit in words, and the whole of a calibration: fit on some shots, judge on the others."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from gbsmps.calibration.data import RUN, BeyondCalibration, Portion, observe_published, observe_shots
from gbsmps.calibration.effects import EFFECTS, Distinguishable, Effect
from gbsmps.calibration.fit import Cause, Device, DeviceFit, Parameter, fit_device, require_calibratable
from gbsmps.calibration.search import Term
from gbsmps.calibration.selected import SelectedDevice
from gbsmps.circuits.model import Model
from gbsmps.referee.condition import Condition
from gbsmps.referee.judging import Referee
from gbsmps.referee.measurement import SamplerData
from gbsmps.referee.protocol import FALSE_ALARMS
from gbsmps.referee.statistics import PublishedStatistics
from gbsmps.referee.stream import detected
from gbsmps.referee.verdicts import verdict_table
from gbsmps.runtime.errors import InputError, require_one_of
from gbsmps.truth.reference import ground_truth

if TYPE_CHECKING:
    from pandas import DataFrame

#: The names that a diagnosis can give.
CAUSES = (*dict.fromkeys(effect.cause for effect in EFFECTS), "drift")

#: The share of the shots that the fit does not see. The fit's own noise must be small beside theirs, or the referee
#: would reject a circuit for that alone.
HELD_OUT = 0.1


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
        fit = self.fit
        found = ", ".join(cause.name for cause in fit.causes) or "none"
        sentences = [f"The causes that {fit.shots:,} shots call for, at {FALSE_ALARMS:.0%} false alarms: {found}."]
        sentences += [self._cause(cause) for cause in fit.causes]
        sentences.append(self._remainder())
        if not fit.settled:
            sentences.append("The fit did not settle, so its values are rough. Check the circuit's conventions.")
        if not len(fit.after.pairs) and fit.circuit.modes > 1:
            sentences.append("No pairs were published. The means and totals hardly check the fit, so it is tentative.")
        if fit.references:
            sentences.append(f"The selected shots were compared with {fit.references}, and the errors are approximate.")
        if fit.timeline is None:
            sentences.append("Drift was not tested, as it needs unselected shots in their order.")
        if self.verdicts is not None:
            overall = self.verdicts.iloc[0]
            failed = ", ".join(self.verdicts["test"][1:][self.verdicts["verdict"][1:] == "rejected"])
            verdict = f"rejected by {failed}" if failed else overall["verdict"]
            sentences.append(f"On {overall['shots']:,} shots that the fit did not see, the verdict is: {verdict}.")
        return sentences

    def _cause(self, cause: Cause) -> str:
        if cause.name == "drift":
            (drift,) = self._parameters("drift")
            changing = "the squeezing r" if self.fit.circuit.sources else "the transmission"
            return (
                f"drift: the counts change over the run as if {changing} varied by a share of {_measured(drift)}, "
                "r.m.s. The fitted circuit is the device at its average."
            )
        effects = dict.fromkeys(term.effect for term in cause.terms)
        text = "; ".join(self._effect(own, [term for term in cause.terms if term.effect == own]) for own in effects)
        if cause.lookalikes:
            text += f". The data cannot tell this from {' or '.join(cause.lookalikes)}"
        return f"{cause.name}: {text}."

    def _effect(self, effect: Effect, terms: list[Term]) -> str:
        parameters, unit = self._parameters(effect.name), effect.per
        if Term(effect, "each") in terms:
            least, *_, most = sorted(parameters, key=lambda own: own.value)
            values = np.array([own.value for own in parameters])
            return (
                f"{effect.quantity} differs between the {unit}s, with a mean of {round(values.mean(), 4) + 0:.3g} and "
                f"a spread of {values.std():.2g}, from {_measured(least)} at {unit} {least.number} "
                f"to {_measured(most)} at {unit} {most.number}"
            )
        singles = sorted(term.number for term in terms if term.shape == "single")
        pieces = [f"{_measured(parameters[number])} at {unit} {number}" for number in singles]
        if rest := [own for own in parameters if own.fitted and own.number not in singles]:
            where = f" at every other {unit}" if singles else f" at every {unit}" if len(rest) > 1 else ""
            pieces.append(_measured(rest[0]) + where)
        if isinstance(effect, Distinguishable):
            share, error = rest[0].value, rest[0].error
            schmidt = 1 / (share**2 + (1 - share) ** 2)
            pieces.append(f"the Schmidt number is {_rounded(schmidt, schmidt**2 * (2 - 4 * share) * error)}")
        return f"{effect.quantity} is {', and '.join(pieces)}"

    def _remainder(self) -> str:
        before, after = self.fit.before, self.fit.after
        change = f"goes from {before.chi2:.3g} to" if self.fit.causes else "is"
        text = f"χ² for each statistic {change} {after.chi2:.3g}, where shot noise gives 1"
        if after.p_value > FALSE_ALARMS:
            return f"{text}. What is left is no more than that noise."
        text += ". The rest is unexplained"
        if after.pair_share:
            text += f": the pairs' covariances are still off by {after.pair_share:.1%}, r.m.s"
        if self.fit.misfit > 1.1:
            text += f". The errors are widened by a factor of {self.fit.misfit**0.5:.2g} for it"
        if self.fit.causes:
            text += ". A named cause may stand in for a fault that is not modelled"
        return f"{text}."

    def _parameters(self, effect: str) -> list[Parameter]:
        return [own for own in self.fit.parameters if own.effect == effect]


def checked_effects(effects: Sequence[str] | None, circuit: Model) -> list[str] | None:
    if effects is None:
        return None
    names = list(effects) if isinstance(effects, Iterable) and not isinstance(effects, str) else [effects]
    for name in names:
        require_one_of("each of the effects", name, CAUSES)
        if not circuit.sources and name != "drift" and all(own.needs_sources for own in EFFECTS if own.cause == name):
            raise InputError(f"effects: {name} is a fault of the sources, so it needs a Circuit that has them.")
    return names


def diagnose(
    circuit: Model,
    data: SamplerData,
    condition: Condition | None = None,
    effects: list[str] | None = None,
    held_out: float = HELD_OUT,
    threads: int = 1,
) -> Diagnosis:
    """Fit the `effects`, or all. The referee then makes its first pass over the shots that were held out."""
    require_calibratable(circuit)
    if isinstance(data, PublishedStatistics):
        if condition:
            raise BeyondCalibration("published statistics are of all the shots, so total and herald need raw shots.")
        return Diagnosis(fit_device(Device(circuit, observe_published(circuit, data)), effects), None)
    to_fit, to_judge = Portion(data, held_out, held_out=False), Portion(data, held_out, held_out=True)
    if condition:
        if condition.selection:
            condition.selection.require_possible(circuit)
        device: Device = SelectedDevice(circuit, to_fit, condition, threads)
    else:
        with to_fit.read() as chunks:
            device = Device(circuit, observe_shots(circuit, detected(chunks, circuit.modes, circuit.detector)))
    fit = fit_device(device, effects)
    if held_out * fit.shots < RUN:
        return Diagnosis(fit, None)
    findings = Referee(fit.circuit, ground_truth(fit.circuit), threads, condition).assess_low_orders(to_judge).findings
    return Diagnosis(fit, verdict_table({"held out": findings}, given=condition))


def _measured(parameter: Parameter) -> str:
    return _rounded(parameter.value, parameter.error)


def _rounded(value: float, error: float) -> str:
    """To two digits of the error."""
    decimals = int(np.clip(1 - np.floor(np.log10(max(error, 1e-12))), 0, 7))
    return f"{value:.{decimals}f} ± {error:.{decimals}f}"
