"""The order in which the faults are looked for. Each that is found is mended, and the fit starts afresh.

The detectors' memory comes first, since it needs no fit. Then come the wiring, saturation and crosstalk between distant
outputs, which show in what a fit leaves. The entries of T come last, since they can mimic the others.
"""

from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import log_ndtr

from gbsmps.calibration.crosstalk import Crosstalk, between, between_neighbours
from gbsmps.calibration.data import Observed, Portion, observe_published, observe_shots
from gbsmps.calibration.device import Device
from gbsmps.calibration.effects import CAUSES, OF_SOURCES
from gbsmps.calibration.entries import Prior
from gbsmps.calibration.findings import Cause, DeviceFit, Parameter, Residuals
from gbsmps.calibration.fit import Solution, described, residuals_of, solve
from gbsmps.calibration.light import Light
from gbsmps.calibration.memory import Ages, Memory, rested
from gbsmps.calibration.moments import Prediction
from gbsmps.calibration.saturation import likely_saturation
from gbsmps.calibration.search import THRESHOLD
from gbsmps.calibration.selected import SelectedDevice
from gbsmps.calibration.suspicion import suspicion, unexplained_log_p
from gbsmps.calibration.transfer import MOST_ENTRIES, refine
from gbsmps.calibration.triples import Triples, measured_triples, published_triples
from gbsmps.calibration.wiring import likely_wiring
from gbsmps.circuits.model import Model
from gbsmps.gaussian.detectors import MOST_SATURATION
from gbsmps.gaussian.states import Indices, Real
from gbsmps.referee.condition import Condition
from gbsmps.referee.protocol import FALSE_ALARMS
from gbsmps.referee.statistics import PublishedStatistics
from gbsmps.referee.stream import Shots, detected

_OF_ORDER = ("drift", "afterpulses", "dead_time")
_OF_PAIRS = ("transfer", "pump_noise", "wiring", "crosstalk")
_MOST_FAR_LINKS = 4
_PRICE = 4  #: of a fitted parameter, in χ², where two wirings are compared


def fit_device(
    circuit: Model,
    data: Portion | PublishedStatistics,
    condition: Condition | None,
    effects: Collection[str] | None,
    transfer_errors: Real | None,
    threads: int,
) -> DeviceFit:
    """Look for the named `effects`, or for all."""
    inquiry = _Inquiry(circuit, effects, threads)
    if isinstance(data, PublishedStatistics):
        inquiry.skip([*_OF_ORDER, "saturation"], "there are no shots")
        return inquiry.findings(observe_published(circuit, data), data, transfer_errors)
    if condition:
        inquiry.skip([*_OF_ORDER, *_OF_PAIRS, "saturation"], "the shots are selected")
        device = SelectedDevice(circuit, data, condition, threads)
        nominal = device.expect(0 * device.spreads)  # which also matches the shots with their references
        before = residuals_of(device.observed, nominal)
        return replace(described(solve(device, inquiry.allowed), before), skipped=inquiry.skipped)
    shots, ages = _FittedShots(circuit, data), Ages(circuit.modes)
    with data.source.read() as chunks:
        observed = observe_shots(circuit, data.of(ages.watch(detected(chunks, circuit.modes, circuit.detector))))
    if not (data.ordered and ages.in_order):
        if data.ordered:  # Sorted shots give groups that are too much alike to hold any out.
            inquiry.skip([*_OF_ORDER, "transfer"], "the shots repeat as if they were sorted")
        inquiry.skip(_OF_ORDER, "a histogram has no order")
        observed, shots = replace(observed, timeline=None), replace(shots, in_order=False)
    elif not {"afterpulses", "dead_time"}.isdisjoint(inquiry.allowed):
        shots = replace(shots, memory=ages.memory(observed.moments, inquiry.allowed))
    return inquiry.findings(observed, shots, transfer_errors)


@dataclass(frozen=True)
class _FittedShots:
    circuit: Model
    portion: Portion
    memory: Memory | None = None
    in_order: bool = True

    @property
    def has_gaps(self) -> bool:
        return bool(self.memory and self.memory.causes)

    @contextmanager
    def read(self) -> Iterator[Iterable[Shots]]:
        with self.portion.source.read() as chunks:
            counts = detected(chunks, self.circuit.modes, self.circuit.detector)
            yield self.portion.of(rested(counts, self.memory.rests) if self.memory and self.has_gaps else counts)

    def observe(self, ceilings: Indices | None = None) -> Observed:
        with self.read() as chunks:
            observed = observe_shots(self.circuit, chunks, ceilings=ceilings, has_gaps=self.has_gaps)
        return observed if self.in_order else replace(observed, timeline=None)


class _Inquiry:
    """It keeps the causes that are found outside the fit, and those that cannot be looked for."""

    def __init__(self, circuit: Model, effects: Collection[str] | None, threads: int) -> None:
        self._circuit, self._threads = circuit, threads
        self._causes, self._parameters, self.skipped = list[Cause](), list[Parameter](), dict[str, str]()
        self.skip([name for name in CAUSES if effects is not None and name not in effects], "they were not asked for")
        if not circuit.sources:
            self.skip(OF_SOURCES, "the circuit has no sources")
        if circuit.modes == 1:
            self.skip(["transfer", "wiring", "crosstalk"], "there is one output")
        if circuit.modes * circuit.inputs > MOST_ENTRIES:
            self.skip(["transfer"], f"T has over {MOST_ENTRIES:,} entries")

    @property
    def allowed(self) -> list[str]:
        return [name for name in CAUSES if name not in self.skipped]

    def skip(self, causes: Iterable[str], reason: str) -> None:
        self.skipped = dict.fromkeys(causes, reason) | self.skipped

    def findings(self, observed: Observed, data: _FittedShots | PublishedStatistics, errors: Real | None) -> DeviceFit:
        if "pairs" not in observed.fitted:
            self.skip(_OF_PAIRS, "no pairs were published")
        nominal = Device(self._circuit, observed)
        before = residuals_of(observed, nominal.expect(0 * nominal.spreads))
        if isinstance(data, _FittedShots) and data.memory:
            self._causes += data.memory.causes
            self._parameters += data.memory.parameters
            observed = data.observe() if data.has_gaps else observed

        solution, outputs = self._rewired(self._solve(self._circuit, observed))
        solution = self._unsaturated(solution, data) if isinstance(data, _FittedShots) else solution
        solution = self._with_far_crosstalk(solution)
        fit = self._with_transfer(solution, before, data, None if errors is None else errors[outputs])
        return replace(
            fit,
            circuit=_with_ceilings(fit.circuit, solution.device.observed.ceilings),
            causes=sorted(fit.causes + self._causes, key=lambda cause: cause.log_p),
            parameters=fit.parameters + self._parameters,
            skipped={name: self.skipped[name] for name in CAUSES if name in self.skipped},
        )

    def _solve(self, circuit: Model, observed: Observed, far: Sequence[Crosstalk] = ()) -> Solution:
        crosstalk = [*between_neighbours(circuit.modes), *far] if "crosstalk" in self.allowed else []
        return solve(Device(circuit, observed, "pump_noise" in self.allowed, crosstalk), self.allowed)

    def _rewired(self, solution: Solution) -> tuple[Solution, Indices]:
        """Wrong cables bend the fitted circuit, and other faults the nominal one. So both get to suggest an order."""
        device, same = solution.device, np.arange(self._circuit.modes)
        if "wiring" not in self.allowed:
            return solution, same
        models = [device.predict(0 * device.spreads).moments, *[solution.expected.moments] * bool(solution.terms)]
        for wiring in filter(None, (likely_wiring(device.observed, own) for own in models)):
            other = self._solve(self._circuit.marginal(wiring.outputs), device.observed)
            if _cost(other) < _cost(solution):
                self._causes.append(Cause("wiring", wiring.log_p, [], []))
                self._parameters += [
                    Parameter("wiring", k, float(own), 0.0, bool(own != k)) for k, own in enumerate(wiring.outputs)
                ]
                return other, wiring.outputs
        return solution, same

    def _unsaturated(self, solution: Solution, shots: _FittedShots) -> Solution:
        """Saturation bends a fit towards itself. So a hint of it is enough for a second fit, which decides."""
        observed, circuit = solution.device.observed, solution.device.light.nominal
        if "saturation" not in self.allowed or circuit.detector.binary:
            return solution
        if not (hint := likely_saturation(observed, solution.expected.moments.histograms, np.log(FALSE_ALARMS))):
            return solution
        most = circuit.detector.most
        other = self._solve(circuit, shots.observe(np.where(hint.ceilings, hint.ceilings, most)))
        sound = Prediction(other.device.light, other.device.settings(other.shifts), observed.bins)
        if not (found := likely_saturation(observed, sound.moments.histograms)):
            return solution
        if (found.ceilings != hint.ceilings).any():
            other = self._solve(circuit, shots.observe(np.where(found.ceilings, found.ceilings, most)))
        self._causes.append(Cause("saturation", found.log_p, [], []))
        self._parameters += [
            Parameter("saturation", k, float(own), 0.0, True) for k, own in enumerate(found.ceilings) if own
        ]
        return other

    def _with_far_crosstalk(self, solution: Solution) -> Solution:
        """A few pairs that stand out are crosstalk only if nothing else is then left."""
        device, residuals = solution.device, solution.residuals.pairs
        if "crosstalk" not in self.allowed:
            return solution
        i, j = np.triu_indices(self._circuit.modes, 1)
        log_p = log_ndtr(-residuals * (j > i + 1) / solution.model.misfit**0.5) + np.log(len(i))
        pairs = [pair for pair in np.argsort(log_p)[:_MOST_FAR_LINKS] if log_p[pair] < THRESHOLD]
        if not pairs:
            return solution
        other = self._solve(device.light.nominal, device.observed, [between(i[pair], j[pair]) for pair in pairs])
        return other if unexplained_log_p(other) > np.log(FALSE_ALARMS) else solution

    def _with_transfer(
        self, solution: Solution, before: Residuals, data: _FittedShots | PublishedStatistics, errors: Real | None
    ) -> DeviceFit:
        """If errors in T do not win, they may still be a lookalike of the terms that they could replace."""
        if "transfer" not in self.allowed:
            return described(solution, before)
        prior = Prior.of(solution.device.light.nominal, errors)
        log_p, terms, is_rival = suspicion(solution, prior)
        if log_p < THRESHOLD and (refined := refine(solution, prior, terms, self._triples(data))):
            self._causes.append(Cause("transfer", log_p, [], []))
            return replace(described(refined.solution, before), refinement=refined.refinement)
        fit = described(solution, before)
        for cause in fit.causes:
            if is_rival and not set(cause.terms) <= set(terms):
                cause.lookalikes.append("transfer")
        return fit

    def _triples(self, data: _FittedShots | PublishedStatistics) -> Triples | None:
        circuit = self._circuit
        if circuit.modes < 3 or Light.of(circuit).displacement.any():
            return None
        if isinstance(data, PublishedStatistics):
            return published_triples(circuit, data)
        if data.has_gaps:
            return None
        with data.read() as chunks:
            return measured_triples(circuit.modes, chunks, self._threads)


def _with_ceilings(circuit: Model, ceilings: Indices | None) -> Model:
    """A circuit can hold only one saturation, for all its photon counters."""
    if ceilings is None or np.ptp(ceilings) or ceilings[0] > MOST_SATURATION or circuit.detector.fanout > 1:
        return circuit
    return replace(circuit, detector=circuit.detector.with_saturation(int(ceilings[0])))


def _cost(solution: Solution) -> float:
    free = solution.model.basis(solution.terms)[0].shape[1]
    return solution.residuals.chi2 * len(solution.device.observed.values) + _PRICE * free
