"""The fit: linearise the moments, let the search choose and solve, and repeat until the parameters settle."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, chdtri

from gbsmps.calibration.data import BeyondCalibration, Observed
from gbsmps.calibration.drift import Timeline, mixed
from gbsmps.calibration.effects import EFFECTS, Effect, Settings, brightened, with_effects
from gbsmps.calibration.light import Light
from gbsmps.calibration.moments import Moments, Prediction
from gbsmps.calibration.search import THRESHOLD, LinearModel, Lookalike, Score, Term
from gbsmps.circuits.model import Model
from gbsmps.gaussian.states import Real
from gbsmps.referee.protocol import FALSE_ALARMS

MOST_MODES = 400
MOST_PHOTONS = 50  #: in one mode, on average

_SLOWEST_PACE = 0.25  #: the least share of a step that is taken, where the steps go back and forth
_SEARCHES = 8  #: the terms are chosen anew in so many rounds, and then only fitted
_SETTLED_CHI2 = 10  #: so short a step is linear, and so is the last
_PUMP_STEP = 1e-3
_ROWS_AT_ONCE = 4096
_COARSE_GROUPS = 64


class Parameter(NamedTuple):
    effect: str
    number: int  #: of its source or output, from 0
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


@dataclass(frozen=True)
class DeviceFit:
    circuit: Model  #: as fitted, without any drift
    shots: int
    causes: list[Cause]  #: the strongest first
    parameters: list[Parameter]
    before: Residuals
    after: Residuals
    misfit: float  #: the factor by which unexplained residuals have widened every variance
    settled: bool
    timeline: Timeline | None
    references: str | None  #: the reference shots that selected ones were compared with, in words


class Expectation(NamedTuple):
    """What the data should be, for some settings of the effects."""

    moments: Moments
    derivatives: Callable[[], Moments]
    deviations: np.ndarray  #: of the residuals, like `Observed.deviations`


class Device:
    """A circuit's moments as its effects change. Selected shots have a subclass."""

    rounds = 24
    settled_shift = 0.1  #: a step of less than this share of each effect's spread can be the last
    references: str | None = None  #: the reference shots that stand in for exact moments, in words

    def __init__(self, circuit: Model, observed: Observed) -> None:
        self.light, self.observed = Light.of(circuit), observed
        self.shots, self.timeline = observed.shots, observed.timeline
        self.sizes = {own: own.size(self.light) for own in EFFECTS if circuit.sources or not own.needs_sources}
        self.spreads = np.repeat([effect.spread for effect in self.sizes], list(self.sizes.values()))

    def settings(self, shifts: Real) -> Settings:
        parts = np.split(shifts, np.cumsum(list(self.sizes.values()))[:-1])
        return {effect.name: effect.nominal + own for effect, own in zip(self.sizes, parts, strict=True)}

    def circuit(self, shifts: Real) -> Model:
        settings = self.settings(shifts)
        moved = {own.name: settings[own.name] for own in self.sizes if (settings[own.name] != own.nominal).any()}
        return with_effects(self.light, moved).as_circuit() if moved else self.light.nominal

    def predict(self, shifts: Real, pump: float = 1.0) -> Prediction:
        return Prediction(self.light, brightened(self.light, self.settings(shifts), pump), self.observed.bins)

    def pump_slope(self, shifts: Real) -> float:
        """The derivative of the mean total by the factor on the pump."""
        more, less = (self.predict(shifts, 1 + step).moments.means.sum() for step in (_PUMP_STEP, -_PUMP_STEP))
        return max((more - less) / (2 * _PUMP_STEP), 1 / self.observed.shots)

    def expect(self, shifts: Real, drift_variance: float = 0.0) -> Expectation:
        prediction = self.predict(shifts)
        moments = prediction.moments
        if drift_variance:
            swing = min(np.sqrt(drift_variance) / self.pump_slope(shifts), 0.9)
            moments = mixed(self.predict(shifts, 1 + swing).moments, self.predict(shifts, 1 - swing).moments)
        return Expectation(moments, prediction.derivatives, self.observed.deviations)


def require_calibratable(circuit: Model) -> None:
    if max(circuit.modes, circuit.inputs) > MOST_MODES:
        raise BeyondCalibration(
            f"the circuit has {circuit.modes:,} modes and {circuit.inputs:,} inputs, but a calibration takes at most "
            f"{MOST_MODES} of each. Calibrate a marginal."
        )
    if (photons := circuit.photons().sum(axis=0).max()) > MOST_PHOTONS:
        raise BeyondCalibration(
            f"a mode holds {photons:.3g} photons, but a calibration takes at most {MOST_PHOTONS} in each."
        )


def fit_device(device: Device, allowed: Collection[str] | None = None) -> DeviceFit:
    """Gauss-Newton steps from the nominal circuit. If the `allowed` causes are named, no others are tried."""
    drift = device.timeline.drift() if device.timeline else None
    drifts = drift is not None and drift.log_p < THRESHOLD and (allowed is None or "drift" in allowed)
    drift_variance = drift.variance if drift and drifts else 0.0
    effects = [effect for effect in device.sizes if allowed is None or effect.cause in allowed]

    shifts = step = np.zeros(len(device.spreads))
    choices, pace = list[list[Term]](), 1.0
    nominal = device.expect(shifts)
    before = _residuals(device.observed, nominal)
    for turn in range(device.rounds):
        expected = device.expect(shifts, drift_variance) if turn or drifts else nominal
        model = _linearised(device, expected, shifts)
        if not _wavers(choices):
            choices.append(model.choose(effects))
        terms = _union(choices[-2:]) if _wavers(choices) else choices[-1]
        last_step, step = step, model.solve(terms) - shifts
        # No parameter moves by more than its spread at once, since the moments are linear only nearby.
        reach, gain = abs(step / device.spreads).max(), step @ model.score.information @ step
        if settled := bool(reach < device.settled_shift and gain < _SETTLED_CHI2 + np.count_nonzero(step)):
            shifts = shifts + step
            break
        overshot = turn > 1 and (step / device.spreads) @ (last_step / device.spreads) < 0
        pace = max(pace / 2, _SLOWEST_PACE) if overshot else min(1.5 * pace, 1)
        shifts = shifts + step * pace / max(reach, 1)

    lookalikes = {term: model.lookalikes(terms, term, effects) for term in terms}
    causes = _causes(model.evidence(terms), lookalikes)
    parameters = _parameters(model, terms, [rival for rivals in lookalikes.values() for rival in rivals], shifts)
    if drift:
        # From the variance of the total to the r.m.s. of the pump, whose error is the wider of its two sides.
        slope, size = device.pump_slope(shifts), np.sqrt(drift.variance)
        error = max(np.sqrt(size**2 + drift.error) - size, size - np.sqrt(max(size**2 - drift.error, 0)))
        parameters.append(Parameter("drift", 0, size / slope, error / slope, drifts))
        causes += [Cause("drift", drift.log_p, [], [])] if drifts else []
    causes.sort(key=lambda cause: cause.log_p)
    expected = device.expect(shifts, drift_variance) if causes else expected
    return DeviceFit(
        circuit=device.circuit(shifts),
        shots=device.shots,
        causes=causes,
        parameters=parameters,
        before=before,
        after=_residuals(device.observed, expected),
        misfit=model.misfit,
        settled=settled,
        timeline=device.timeline,
        references=device.references,
    )


def _wavers(choices: list[list[Term]]) -> bool:
    """Whether the search has gone back to an earlier choice, or goes on too long. Its last two are then joined."""
    *earlier, previous, last = [None, None, *map(set, choices)]
    return len(choices) == _SEARCHES or (last != previous and last in earlier)


def _union(choices: list[list[Term]]) -> list[Term]:
    terms = dict.fromkeys(term for choice in choices for term in choice)
    return [term for term in terms if term.shape == "each" or Term(term.effect, "each") not in terms]


def _linearised(device: Device, expected: Expectation, shifts: Real) -> LinearModel:
    observed = device.observed
    weights = observed.modelled_noise(expected.moments) ** -0.5
    residuals = weights * (observed.values - observed.select(expected.moments))
    jacobian = observed.select(expected.derivatives())
    information, score = np.zeros((len(shifts), len(shifts))), np.zeros(len(shifts))
    deviations = np.zeros((len(shifts), expected.deviations.shape[1]))
    for start in range(0, len(weights), _ROWS_AT_ONCE):
        rows = slice(start, start + _ROWS_AT_ONCE)
        weighted = weights[rows, None] * jacobian[rows]
        information += weighted.T @ weighted
        score += weighted.T @ residuals[rows]
        deviations += (weights[rows, None] * weighted).astype(np.float32).T @ expected.deviations[rows]

    # What is left with every parameter free is beyond the effects. It widens the errors, as far as it is significant.
    inverse = np.linalg.inv(information + np.diag(device.spreads**-2))
    noise = weights**2 @ np.maximum(_variances(expected.deviations), weights**-2 * (observed.values != 0))
    freedom = max(noise - np.sum(inverse * information), 1)
    misfit = (residuals @ residuals - score @ inverse @ score) / chdtri(freedom, FALSE_ALARMS)
    at_nominal = Score(score + information @ shifts, information, deviations @ deviations.T)
    return LinearModel(device.sizes, at_nominal, groups=deviations.shape[1], misfit=max(misfit, 1.0))


def _causes(evidence: dict[Term, float], lookalikes: dict[Term, list[Lookalike]]) -> list[Cause]:
    causes = []
    for name in dict.fromkeys(term.effect.cause for term in evidence):
        terms = [term for term in evidence if term.effect.cause == name]
        rivals = dict.fromkeys(rival.term.effect.cause for term in terms for rival in lookalikes[term])
        causes.append(Cause(name, sum(evidence[term] for term in terms), terms, list(rivals)))
    return causes


def _parameters(model: LinearModel, terms: list[Term], lookalikes: list[Lookalike], shifts: Real) -> list[Parameter]:
    estimates = model.estimates(terms, lookalikes, shifts)
    owners: list[tuple[Effect, int]] = [(effect, k) for effect, size in model.sizes.items() for k in range(size)]
    return [
        Parameter(effect.name, number, effect.nominal + float(value), float(error), bool(fitted))
        for (effect, number), value, error, fitted in zip(owners, *estimates, strict=True)
    ]


def _residuals(observed: Observed, expected: Expectation) -> Residuals:
    moments, deviations = expected.moments, expected.deviations
    variances, (i, j) = moments.variances + 1 / observed.shots, np.triu_indices(len(moments.means), 1)
    means = (observed.moments.means - moments.means) * np.sqrt(observed.shots / variances)
    pairs, share = np.empty(0), None
    if len(observed.moments.pairs):
        noise, differences = variances[i] * variances[j] / observed.shots, observed.moments.pairs - moments.pairs
        if observed.timeline:  # there are shots, and so the noise was measured
            noise = np.maximum(noise, _variances(deviations[-len(i) :]))
        pairs = differences / np.sqrt(noise)
        beyond_noise, measured = np.sum(differences**2 - noise), np.sum(observed.moments.pairs**2)
        share = float(np.sqrt(max(beyond_noise, 0) / max(measured, noise.sum())))

    # χ² is a sum of correlated squares. Its mean and variance follow from the groups, and fix a scaled χ² law.
    weights = observed.modelled_noise(moments) ** -0.5
    chi2 = np.sum((weights * (observed.values - observed.select(moments))) ** 2)
    starts = np.linspace(0, deviations.shape[1], _COARSE_GROUPS, endpoint=False).astype(int)
    coarse = weights[:, None] * np.add.reduceat(deviations, starts, axis=1)
    overlaps = coarse.T @ coarse
    mean = max(np.trace(overlaps), 1)
    variance = max(2 * (np.sum(overlaps**2) - np.sum(overlaps.diagonal() ** 2)), 2 * mean)
    p_value = chdtrc(2 * mean**2 / variance, 2 * mean * chi2 / variance)
    return Residuals(means, pairs, share, float(chi2 / mean), float(p_value))


def _variances(deviations: np.ndarray) -> Real:
    return np.einsum("sg,sg->s", deviations, deviations)
