"""Selected shots, whose moments no formula gives.

At each step of the fit they are compared with reference shots of the current circuit, matched as the referee matches
them. So the tests and the values need no approximation, beyond the reference sampler's own. The derivatives do: they
are those of unselected shots of the same brightness, less what a constraint on the total takes from them. They only
steer the steps and scale the errors.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from gbsmps.calibration.data import BeyondCalibration, observe_shots
from gbsmps.calibration.device import Device, Expectation
from gbsmps.calibration.effects import brightened
from gbsmps.calibration.moments import Moments
from gbsmps.circuits.model import Model
from gbsmps.gaussian.states import Real
from gbsmps.referee.condition import Condition
from gbsmps.referee.matching import JudgedShots, ReferenceSupply
from gbsmps.referee.protocol import FEWEST_SHOTS
from gbsmps.referee.stream import ShotSource

_PUMPS = 0.05, 2.0  #: the range of the factor on the pump that matches the brightness
_BISECTIONS = 8


class SelectedDevice(Device):
    rounds = 6
    settled_shift = np.inf  # each round has new noise, so its steps never shrink below the errors

    def __init__(self, circuit: Model, source: ShotSource, condition: Condition, threads: int) -> None:
        self._source, self._condition, self._threads = source, condition, threads
        held = JudgedShots(source, ReferenceSupply(circuit), condition).held
        super().__init__(circuit, observe_shots(circuit, [held]))
        self.timeline, self._totals = None, held.sum(axis=1)

    def expect(self, shifts: Real, drift_variance: float = 0.0) -> Expectation:
        circuit, bins = self.circuit(shifts), self.observed.bins
        matched = JudgedShots(self._source, ReferenceSupply(circuit, self._threads), self._condition).matched
        if matched is None or len(matched.own) < FEWEST_SHOTS:
            raise BeyondCalibration(
                f"selected shots need {FEWEST_SHOTS:,} reference shots with the same selection, and this circuit's "
                "are too rare or too costly. Widen the selection, or give all the shots."
            )
        own, reference = (observe_shots(circuit, [shots], bins) for shots in (matched.own, matched.reference))
        # The difference of two sets of shots has the noise of one set of half as many.
        self.observed = replace(own, shots=own.shots // 2)
        self.shots, self.references = own.shots, matched.source
        derivatives = partial(self._derivatives, shifts, reference.moments)
        return Expectation(reference.moments, derivatives, own.deviations - reference.deviations)

    def _derivatives(self, shifts: Real, expected: Moments) -> Moments:
        selection = self._condition.selection
        constrains_total = self._condition.observed or bool(selection and selection.total)
        pump = self._matching_pump(shifts) if constrains_total else 1.0
        prediction, settings = self.predict(shifts, pump), self.settings(shifts)
        pumped = brightened(self.light, {name: np.ones(len(own)) for name, own in settings.items()}, pump)
        derivatives = Moments(*(own * np.concatenate(list(pumped.values())) for own in prediction.derivatives()))
        if constrains_total:
            brighter = self.predict(shifts, 1.01 * pump).moments
            kept_variance = 0 if self._condition.observed else self._totals.var()
            derivatives = _given_total(prediction.moments, brighter, derivatives, kept_variance)
        if not self._condition.heralded:
            return derivatives
        varies, (i, j) = expected.variances[:, None] > 0, np.triu_indices(len(expected.means), 1)  # unless heralded
        histograms = derivatives.histograms * varies.repeat(self.observed.bins, axis=0)
        return derivatives._replace(histograms=histograms, pairs=derivatives.pairs * varies[i] * varies[j])

    def _matching_pump(self, shifts: Real) -> float:
        """The factor on the pump at which unselected shots have the mean total of these."""
        low, high = _PUMPS
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            too_dim = self.predict(shifts, middle).moments.means.sum() < self._totals.mean()
            low, high = (middle, high) if too_dim else (low, middle)
        return (low + high) / 2


def _given_total(moments: Moments, brighter: Moments, derivatives: Moments, kept_variance: float) -> Moments:
    """The derivatives if the selection leaves the total only `kept_variance`, by the rule for normal variables.

    It takes the share ρ = 1 - `kept_variance`/V of the total's variance V. So it undoes that share of any change of
    the mean total, as a change of brightness would, and takes ρ·cᵢcⱼ/V from each covariance, with cᵢ = Cov(nᵢ, total).
    """
    i, j = np.triu_indices(len(moments.means), 1)

    def with_total(own: Moments) -> Real:
        sums = own.variances.astype(float)
        np.add.at(sums, i, own.pairs)
        np.add.at(sums, j, own.pairs)
        return sums

    c = with_total(moments)[:, None]
    variance = c.sum()
    share = max(1 - kept_variance / variance, 0)
    undone = share * derivatives.means.sum(axis=0) / (brighter.means - moments.means).sum()
    along_brightness = (more - own for more, own in zip(brighter, moments, strict=True))
    given = Moments(*(own - np.outer(axis, undone) for own, axis in zip(derivatives, along_brightness, strict=True)))
    dc = with_total(given)
    of_products = (dc[i] * c[j] + c[i] * dc[j] - c[i] * c[j] * dc.sum(axis=0) / variance) / variance
    return given._replace(pairs=given.pairs - share * of_products)
