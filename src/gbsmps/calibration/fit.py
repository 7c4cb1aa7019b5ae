"""The fit: linearise the moments, let the search choose and solve, and repeat until the parameters settle."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtrc, chdtri

from gbsmps.calibration.data import BeyondCalibration, Observed, variances_of
from gbsmps.calibration.device import Device, Expectation
from gbsmps.calibration.drift import PUMP_NOISE, Drift
from gbsmps.calibration.effects import Effect
from gbsmps.calibration.entries import Entries
from gbsmps.calibration.findings import Cause, DeviceFit, Parameter, Residuals
from gbsmps.calibration.search import THRESHOLD, Estimates, LinearModel, Lookalike, Score, Term
from gbsmps.circuits.model import Model
from gbsmps.gaussian.states import Real
from gbsmps.referee.protocol import FALSE_ALARMS

MOST_MODES = 400
MOST_PHOTONS = 50  #: in one mode, on average

_SLOWEST_PACE = 0.25  #: the least share of a step that is taken, where the steps go back and forth
_SEARCHES = 8  #: the terms are chosen anew in so many rounds, and then only fitted
_SETTLED_CHI2 = 10  #: so short a step is linear, and so is the last
_CLEAR = 2  #: a value is nominal if it is within so many errors of that
_ROWS_AT_ONCE = 4096
_COARSE_GROUPS = 64


@dataclass(frozen=True)
class Solution:
    """Where the steps ended."""

    device: Device
    effects: list[Effect]  #: those that were tried
    drift: Drift | None  #: if it was tested
    shifts: Real
    terms: list[Term]
    model: LinearModel
    expected: Expectation
    settled: bool

    @property
    def drift_variance(self) -> float:
        return _variance_of(self.drift)

    @property
    def residuals(self) -> Residuals:
        return residuals_of(self.device.observed, self.expected)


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


def solve(device: Device, allowed: Collection[str]) -> Solution:
    """Gauss-Newton steps from the nominal circuit, with the effects of the `allowed` causes."""
    drift = device.timeline.drift() if device.timeline else None
    drift = drift._replace(log_p=0.0) if drift and "drift" not in allowed else drift
    effects = [effect for effect in device.sizes if effect.cause in allowed]
    shifts = step = np.zeros(len(device.spreads))
    choices, pace = list[list[Term]](), 1.0
    for turn in range(device.rounds):
        expected = device.expect(shifts, _variance_of(drift))
        model = linearised(device, expected, shifts)
        if not _wavers(choices):
            choices.append(model.choose(effects))
            terms = _union(choices[-2:]) if _wavers(choices) else choices[-1]
        terms = without_nominal(model, terms)
        last_step, step = step, model.solve(terms) - shifts
        reach, gain = abs(step / device.spreads).max(), step @ model.score.information @ step
        if settled := bool(reach < device.settled_shift and gain < _SETTLED_CHI2 + np.count_nonzero(step)):
            shifts = shifts + step
            break
        overshot = turn > 1 and (step / device.spreads) @ (last_step / device.spreads) < 0
        pace = max(pace / 2, _SLOWEST_PACE) if overshot else min(1.5 * pace, 1)
        shifts = shifts + pace * device.reined(step)
    terms = terms if settled else without_nominal(model, terms, shifts)
    shifts = model.within(terms, shifts)
    expected = device.expect(shifts, _variance_of(drift)) if turn or terms else expected
    return Solution(device, effects, drift, shifts, terms, model, expected, settled)


def without_nominal(model: LinearModel, terms: list[Term], shifts: Real | None = None) -> list[Term]:
    """Drop terms, the weakest first, until each moves some value clearly. The `shifts` are by default the best."""
    while terms:
        clarity = _clarity(model, terms, model.estimates(terms, [], model.solve(terms) if shifts is None else shifts))
        if clarity[weakest := min(clarity, key=clarity.__getitem__)] > _CLEAR:
            break
        terms = [term for term in terms if term != weakest]
    return terms


def described(solution: Solution, before: Residuals) -> DeviceFit:
    """The causes and the parameters, with their errors."""
    device, model, terms, drift = solution.device, solution.model, solution.terms, solution.drift
    lookalikes = {term: model.lookalikes(terms, term, solution.effects) for term in terms}
    causes = _causes(model.evidence(terms), lookalikes)
    parameters = list(_parameters(solution, [rival for rivals in lookalikes.values() for rival in rivals]))
    if drift:
        slope, drifts = device.pump_slope(solution.shifts), bool(solution.drift_variance)
        parameters.append(Parameter("drift", 0, *_root(drift.variance / slope**2, drift.error / slope**2), drifts))
        causes += [Cause("drift", drift.log_p, [], [])] if drifts else []
    return DeviceFit(
        circuit=device.circuit(solution.shifts),
        shots=device.shots,
        causes=sorted(causes, key=lambda cause: cause.log_p),
        parameters=parameters,
        before=before,
        after=solution.residuals,
        misfit=model.misfit,
        settled=solution.settled,
        timeline=device.timeline,
        references=device.references,
    )


def _variance_of(drift: Drift | None) -> float:
    return drift.variance if drift and drift.log_p < THRESHOLD else 0.0


def _root(variance: float, error: float) -> tuple[float, float]:
    """From a variance to an r.m.s., whose error is the wider of its two sides."""
    size = max(variance, 0) ** 0.5
    return size, max((size**2 + error) ** 0.5 - size, size - max(size**2 - error, 0) ** 0.5)


def _clarity(model: LinearModel, terms: list[Term], estimates: Estimates) -> dict[Term, float]:
    """By how many errors each term moves a value, at the most."""
    pulls = np.split(abs(estimates.values) / estimates.errors, np.cumsum(list(model.sizes.values()))[:-1])
    by_effect, found = dict(zip(model.sizes, pulls, strict=True)), {}
    for term in terms:
        if term.shape != "single":
            singles = [own.number for own in terms if own.effect == term.effect and own.shape == "single"]
            found[term] = np.delete(by_effect[term.effect], singles).max(initial=0)
        else:  # It may be the one value that is sound.
            found[term] = np.inf if Term(term.effect, "common") in terms else by_effect[term.effect][term.number]
    return found


def _wavers(choices: list[list[Term]]) -> bool:
    """Whether the search has gone back to an earlier choice, or goes on too long. Its last two are then joined."""
    *earlier, previous, last = [None, None, *map(set, choices)]
    return len(choices) == _SEARCHES or (last != previous and last in earlier)


def _union(choices: list[list[Term]]) -> list[Term]:
    terms = dict.fromkeys(term for choice in choices for term in choice)
    return [term for term in terms if term.shape == "each" or Term(term.effect, "each") not in terms]


def linearised(
    device: Device, expected: Expectation, shifts: Real, refined: tuple[Entries, Real, Real] | None = None
) -> LinearModel:
    """With the `refined` entries of T, the weights and the entries' coordinates, an effect has only what they leave."""
    observed = device.observed
    weights = refined[1] if refined else observed.modelled_noise(expected.moments) ** -0.5
    residuals = weights * (observed.values - observed.select(expected.moments))
    jacobian = observed.select(expected.derivatives())
    jacobian *= weights[:, None]
    information, score, of_prior = np.zeros((len(shifts), len(shifts))), np.zeros(len(shifts)), 0.0
    if refined:  # The prior of each entry is one more measurement, with a noise of its own.
        jacobian, moves = refined[0].absorb(jacobian)
        information, score = moves.T.astype(float) @ moves, refined[2].ravel() @ moves
        of_prior = float(np.sum(refined[2] ** 2))
    covariance, deviations = information.copy(), np.zeros((len(shifts), expected.deviations.shape[1]))
    for start in range(0, len(weights), _ROWS_AT_ONCE):
        rows = slice(start, start + _ROWS_AT_ONCE)
        weighted = jacobian[rows].astype(float)
        information += weighted.T @ weighted
        score += weighted.T @ residuals[rows]
        deviations += (weights[rows, None] * weighted).astype(np.float32).T @ expected.deviations[rows]

    # What is left with every parameter free is beyond the effects. It widens the errors, as far as it is significant.
    variances = np.maximum(
        variances_of(expected.deviations), observed.modelled_noise(expected.moments) * (observed.values != 0)
    )
    inverse = np.linalg.inv(information + np.diag(device.spreads**-2))
    noise = weights**2 @ variances
    freedom = max(noise - np.sum(inverse * information), 1)
    misfit = (residuals @ residuals + of_prior - score @ inverse @ score) / chdtri(freedom, FALSE_ALARMS)
    at_nominal = Score(score + information @ shifts, information, covariance + deviations @ deviations.T)
    return LinearModel(device.sizes, at_nominal, groups=deviations.shape[1], misfit=max(misfit, 1.0))


def _causes(evidence: dict[Term, float], lookalikes: dict[Term, list[Lookalike]]) -> list[Cause]:
    causes = []
    for name in dict.fromkeys(term.effect.cause for term in evidence):
        terms = [term for term in evidence if term.effect.cause == name]
        rivals = dict.fromkeys(rival.term.effect.cause for term in terms for rival in lookalikes[term])
        causes.append(Cause(name, sum(evidence[term] for term in terms), terms, list(rivals)))
    return causes


def _parameters(solution: Solution, lookalikes: list[Lookalike]) -> Iterator[Parameter]:
    """The errors allow for the lookalikes, unless the data leave just a choice between them and a term."""
    model, terms, shifts = solution.model, solution.terms, solution.shifts
    estimates = model.estimates(terms, lookalikes, shifts)
    owners: list[tuple[Effect, int]] = [(effect, k) for effect, size in model.sizes.items() for k in range(size)]
    if unclear := {term.effect for term, own in _clarity(model, terms, estimates).items() if own <= _CLEAR}:
        alone = model.estimates(terms, [], shifts).errors
        estimates = estimates._replace(errors=np.where([own in unclear for own, _ in owners], alone, estimates.errors))
    for (effect, number), shift, error, fitted in zip(owners, *estimates, strict=True):
        value = effect.nominal + float(shift), float(error)
        yield Parameter(effect.name, number, *(_root(*value) if effect is PUMP_NOISE else value), bool(fitted))


def residuals_of(observed: Observed, expected: Expectation) -> Residuals:
    moments, variances = expected.moments, expected.moments.variances + 1 / observed.shots
    shots = observed.shots * observed.exposure[: len(variances) * max(observed.bins, 1) : max(observed.bins, 1)]
    means, pairs, share = (observed.moments.means - moments.means) * np.sqrt(shots / variances), np.empty(0), None
    if len(observed.moments.pairs):
        noise = replace(observed, deviations=expected.deviations).pair_noise(moments)
        differences = observed.moments.pairs - moments.pairs
        pairs = differences / np.sqrt(noise)
        beyond_noise, measured = np.sum(differences**2 - noise), np.sum(observed.moments.pairs**2)
        share = float(np.sqrt(max(beyond_noise, 0) / max(measured, noise.sum())))
    weights = observed.modelled_noise(moments) ** -0.5
    residuals = weights * (observed.values - observed.select(moments))
    return Residuals(means, pairs, share, *chi2_test(residuals, weights[:, None] * coarse_groups(expected.deviations)))


def coarse_groups(deviations: np.ndarray) -> Real:
    starts = np.linspace(0, deviations.shape[1], _COARSE_GROUPS, endpoint=False).astype(int)
    return np.add.reduceat(deviations, starts, axis=1)


def chi2_test(residuals: Real, deviations: Real) -> tuple[float, float]:
    """χ² over its mean, and its p-value.

    It is a sum of correlated squares. Its mean and variance follow from the groups, and fix a scaled χ² law.
    """
    chi2, overlaps = residuals @ residuals, deviations.T @ deviations
    mean = max(np.trace(overlaps), 1)
    variance = max(2 * (np.sum(overlaps**2) - np.sum(overlaps.diagonal() ** 2)), 2 * mean)
    return float(chi2 / mean), float(chdtrc(2 * mean**2 / variance, 2 * mean * chi2 / variance))
