"""One fit of the entries of T together with the other effects, by L-BFGS.

The gradient comes from one pass back through the covariance, so its cost does not grow with the parameters.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gbsmps.calibration.device import Device
from gbsmps.calibration.drift import PUMP_NOISE
from gbsmps.calibration.entries import Entries, Prior
from gbsmps.calibration.fit import Solution
from gbsmps.calibration.moments import Gradient, Moments
from gbsmps.calibration.search import Term
from gbsmps.calibration.triples import TripleModel, Triples
from gbsmps.gaussian.states import Complex, Real

_LEAST_SWING = 1e-3  #: of the pump, in a difference quotient
_BRIGHTER, _FAR_OFF = 4, 1e15  #: a trial step to light so many times as bright is not worked out, but gets this χ²
_CORRECTIONS = 20  #: the steps that L-BFGS remembers
_PATIENCE, _SETTLED = 8, 2e-4  #: it stops once so many steps lower χ² by less than this share, or by less than 1


@dataclass(frozen=True)
class Targets:
    """Some of the data."""

    values: Real  #: like `Observed.values`
    weights: Real  #: one over their errors, or 0 for those that are left out
    triples: Triples | None = None

    @cached_property
    def triple_model(self) -> TripleModel:
        assert self.triples
        return TripleModel(int(self.triples.subsets.max()) + 1, self.triples.subsets)


class Point(NamedTuple):
    """All that is fitted."""

    prior: Prior
    change: Complex  #: of T
    terms: list[Term]
    shifts: Real

    @property
    def moved(self) -> list[float]:
        """The norm of each layer's change, as a share of T's."""
        assert self.prior.circuit.sources
        return [float(np.linalg.norm(own) / np.linalg.norm(self.prior.circuit.sources.transfer)) for own in self.change]


class Refiner:
    """Fits that start from the `solution` without any change of T."""

    def __init__(self, solution: Solution) -> None:
        self._solution, self.effects, self.drift_variance = solution, solution.effects, solution.drift_variance
        self._too_bright = _BRIGHTER * (1 + solution.device.brightest(solution.shifts))

    def device(self, point: Point) -> Device:
        device = self._solution.device
        return device.with_light(point.prior.light(device.light, point.change))

    def residuals(self, point: Point, targets: Targets) -> tuple[Real, Real]:
        """Those of the values and those of the triples, each over its error."""
        device = self.device(point)
        expected = device.observed.select(device.expect(point.shifts, self.drift_variance).moments)
        of_values = targets.weights * (targets.values - expected)
        if not targets.triples:
            return of_values, np.empty(0)
        steady = targets.triple_model.cumulants(targets.triple_model.chances(device.predict(point.shifts)))
        variance, by_variance = self._unsteady_triples(point, targets)
        return of_values, (targets.triples.values - steady - variance * by_variance) / targets.triples.errors

    def fitted(self, start: Point, targets: Targets, steps: int) -> Point:
        """The faults that act on the counts are small, and are taken as linear around the `start`."""
        from scipy.optimize import Bounds, OptimizeResult, minimize

        prior, device, weights, triples = start.prior, self.device(start), targets.weights, targets.triples
        observed, of_light = device.observed, device.of_light
        expected, prediction = device.expect(start.shifts, self.drift_variance), device.predict(start.shifts)
        values = targets.values - observed.select(expected.moments) + observed.select(prediction.moments)
        jacobian = observed.select(expected.derivatives()) * weights[:, None].astype(np.float32)
        by_counts = jacobian[:, of_light:].astype(float)
        variance, by_variance = self._unsteady_triples(start, targets) if triples else (0.0, np.empty(0))
        is_pump = device.is_of(PUMP_NOISE)

        # The variables are scaled so that χ² is about as steep in every direction.
        basis, owners = self._solution.model.basis(start.terms)
        free = start.shifts @ basis / (basis**2).sum(axis=0).clip(min=1)
        lowest = np.array([effect.lowest - effect.nominal for effect in owners])
        highest = np.array([effect.highest - effect.nominal for effect in owners])
        precisions = np.array([effect.spread**-2 for effect in owners])
        scales = (np.sum((jacobian @ basis.astype(np.float32)) ** 2, axis=0) + precisions) ** -0.5
        roots, origin = Entries(prediction, observed, weights, prior).roots, prior.coordinates(start.change)
        del jacobian

        def unpacked(variables: Real) -> tuple[Point, Real, Real]:
            own = (free + scales * variables[: len(free)]).clip(lowest, highest)  # which rounding could pass
            coordinates = origin + (roots @ variables[len(free) :].reshape(len(roots), -1, 1))[..., 0]
            return Point(prior, prior.change(coordinates), start.terms, basis @ own), own, coordinates

        def half_chi2(variables: Real) -> tuple[float, Real]:
            point, own, coordinates = unpacked(variables)
            if (there := self.device(point)).brightest(point.shifts) > self._too_bright:
                return _FAR_OFF, np.zeros(len(variables))
            prediction, moved = there.predict(point.shifts), point.shifts - start.shifts
            excess = weights * (observed.select(prediction.moments) - values) + by_counts @ moved[of_light:]
            chi2 = excess @ excess + precisions @ own**2 + np.sum(coordinates**2)
            gradient = prediction.gradient(_as_moments(weights * excess, prediction.moments))
            by_shifts = np.concatenate([np.zeros(of_light), excess @ by_counts])
            if triples:
                cumulants, gradient_of = targets.triple_model.with_gradient(prediction)
                excess = (cumulants + (variance + moved @ is_pump) * by_variance - triples.values) / triples.errors
                if np.isnan(chi2 := chi2 + excess @ excess):  # so much gain leaves no physical state
                    return _FAR_OFF, np.zeros(len(variables))
                gradient = Gradient(*map(np.add, gradient, gradient_of(excess / triples.errors)))
                by_shifts += is_pump * (excess / triples.errors @ by_variance)
            by_shifts[:of_light], by_parts = prediction.pulled_back(gradient)
            by_entries = (
                prior.by_coordinates(np.array([by_parts[own].sum(axis=0) for own in prior.parts])) + coordinates
            )
            by_free = scales * (by_shifts @ basis + precisions * own)
            return chi2 / 2, np.concatenate([by_free, (by_entries[:, None] @ roots).ravel()])

        unbounded = np.full(origin.size, np.inf)
        bounds = Bounds(np.r_[(lowest - free) / scales, -unbounded], np.r_[(highest - free) / scales, unbounded])
        history: list[float] = []

        def stop_if_settled(intermediate_result: OptimizeResult) -> None:
            history.append(2 * intermediate_result.fun)
            if len(history) > _PATIENCE and history[-1 - _PATIENCE] - history[-1] < max(_SETTLED * history[-1], 1):
                raise StopIteration

        options, zeros = {"maxiter": steps, "maxcor": _CORRECTIONS}, np.zeros(len(free) + origin.size)
        found = minimize(half_chi2, zeros, jac=True, bounds=bounds, callback=stop_if_settled, options=options)
        return unpacked(found.x)[0]

    def _unsteady_triples(self, point: Point, targets: Targets) -> tuple[float, Real]:
        """The variance of the factor on the pump, and the triples' derivative by that."""
        device, model = self.device(point), targets.triple_model
        variance = device.pump_variance(point.shifts, self.drift_variance)
        swing = max(variance**0.5, _LEAST_SWING)
        steady, *swung = (model.chances(device.predict(point.shifts, 1 + own)) for own in (0, swing, -swing))
        return variance, (model.cumulants(np.mean(swung, axis=0)) - model.cumulants(steady)) / swing**2


def _as_moments(factors: Real, like: Moments) -> Moments:
    """Factors on the histograms, or else on the means, and then on the pairs."""
    first, pairs = np.split(factors, [len(factors) - len(like.pairs)])
    histograms, means = (first, 0 * like.means) if len(like.histograms) else (like.histograms, first)
    return Moments(histograms, means, 0 * means, pairs)
