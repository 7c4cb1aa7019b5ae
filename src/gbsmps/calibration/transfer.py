"""The cause `transfer`: errors in the entries of T.

They can mimic almost anything, so they are tried only on what the other effects leave unexplained, and kept only if
they predict data that they were not fitted to. Those data choose the width of their prior too. The other effects are
then tested again, on what such errors cannot account for.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gbsmps.calibration.data import Observed
from gbsmps.calibration.effects import Distinguishable
from gbsmps.calibration.entries import Entries, Prior
from gbsmps.calibration.findings import Refinement
from gbsmps.calibration.fit import Solution, linearised, without_nominal
from gbsmps.calibration.refinement import Point, Refiner, Targets
from gbsmps.calibration.search import THRESHOLD, LinearModel, Term
from gbsmps.calibration.triples import Triples
from gbsmps.gaussian.states import Real

MOST_ENTRIES = 25_000

_SECOND_WIDTHS = (
    0.1,
    0.4,
    1.6,
)  #: of the prior, as shares of each entry, for a second Schmidt mode's T around the first's
_FIRST_SHARE = 0.03  #: of the photons, with which such a mode starts
_SECOND_MARGIN = 2 * THRESHOLD  #: by which that T must change the held-out χ²
_STEPS, _LAST_STEPS = 100, 300  #: of L-BFGS, in a trial and in the final fit
_SEARCHES = 4
_MOST_MOVED = 0.5  #: a T that is further off than this share of its norm is no mismeasured one
_HELD_OUT_PAIRS, _HELD_OUT_TRIPLES = 0.1, 0.5  #: of published statistics
_SEED = 2306


class Fold(NamedTuple):
    fitted: Targets
    held_out: Targets


class Refined(NamedTuple):
    solution: Solution
    refinement: Refinement


def refine(solution: Solution, prior: Prior, terms: list[Term], triples: Triples | None) -> Refined | None:
    """None if the held-out data are no better for it. Of the other effects, it starts with these `terms`."""
    refiner, (folds, final) = Refiner(solution), _divided(solution, triples)
    point = Point(replace(prior, widths=(0.0,)), np.zeros((1, *prior.shape.shape), complex), terms, solution.shifts)
    simple = _trial(refiner, [point] * len(folds), folds)
    best, point, model = _searched(refiner, simple, folds, final)
    if not best.chi2 < simple.chi2 or point.moved[0] > _MOST_MOVED:
        return None
    if starts := _with_second_mode(refiner, best.points, folds):
        apart = _with_second_transfer(refiner, starts, folds)
        if apart.chi2 < best.chi2 + _SECOND_MARGIN * model.misfit:
            best = _widest(refiner, apart.points, folds, _ladder(apart.points[0].prior))
            point = best.points[0]
    point = refiner.fitted(point, final, _LAST_STEPS)
    while (terms := without_nominal(model, point.terms, point.shifts)) != point.terms:
        if not any(isinstance(term.effect, Distinguishable) for term in terms):  # and so no second T either
            point = point._replace(prior=replace(point.prior, widths=point.prior.widths[:1]), change=point.change[:1])
        point = refiner.fitted(point._replace(terms=terms), final, _STEPS)

    # The last fit has seen all the pairs, but no held-out triple.
    reached = _scored(refiner, [point] * len(folds), folds).by_kind | {"pair": best.by_kind["pair"]}
    held_out = {name: (own, reached[name]) for name, own in simple.by_kind.items()}
    moved, *second = point.moved
    device = refiner.device(point)
    expected = device.expect(point.shifts, solution.drift_variance)
    solution = replace(solution, device=device, shifts=point.shifts, terms=terms, model=model, expected=expected)
    return Refined(solution, Refinement(point.change[0], moved, point.prior.widths[0], held_out, *second))


class _Trial(NamedTuple):
    points: list[Point]  #: for each fold
    chi2: float  #: of all that was held out
    by_kind: dict[str, float]  #: for each of the held-out pairs, and for each of the triples


def _trial(refiner: Refiner, starts: list[Point], folds: list[Fold]) -> _Trial:
    points = [refiner.fitted(start, fold.fitted, _STEPS) for start, fold in zip(starts, folds, strict=True)]
    return _scored(refiner, points, folds)


def _scored(refiner: Refiner, points: list[Point], folds: list[Fold]) -> _Trial:
    found = [refiner.residuals(point, fold.held_out) for point, fold in zip(points, folds, strict=True)]
    values, triples = (np.array(own) ** 2 for own in zip(*found, strict=True))
    modes = points[0].prior.circuit.modes
    is_pair = (np.arange(values.shape[1])[::-1] < modes * (modes - 1) // 2) & (folds[0].held_out.weights > 0)
    kinds = {"pair": values[:, is_pair], "triple": triples}
    by_kind = {name: float(own.mean()) for name, own in kinds.items() if own.size}
    return _Trial(points, values.sum() + triples.sum() if points[0].moved[0] < _MOST_MOVED else np.inf, by_kind)


def _ladder(prior: Prior) -> list[tuple[float, ...]]:
    """The widths to try for the first T, from the rung below its present one."""
    first, *second = prior.widths
    return [(float(own), *second) for own in prior.choices if own >= first / 2]


def _widest(refiner: Refiner, starts: list[Point], folds: list[Fold], widths: Sequence[tuple[float, ...]]) -> _Trial:
    """Widen the prior for as long as the held-out data gain by it."""
    best = None
    for own in widths:
        trial = _trial(refiner, [start._replace(prior=replace(start.prior, widths=own)) for start in starts], folds)
        if best and not trial.chi2 <= best.chi2:
            break
        best, starts = trial, trial.points
    assert best
    return best


def _searched(refiner: Refiner, best: _Trial, folds: list[Fold], final: Targets) -> tuple[_Trial, Point, LinearModel]:
    """Choose the width and the other effects' terms in turn, until they agree."""
    point = best.points[0]
    for search in range(_SEARCHES):
        starts = [own._replace(terms=point.terms, shifts=point.shifts) for own in best.points]
        best = _widest(refiner, starts, folds, _ladder(point.prior))
        point = refiner.fitted(best.points[0], final, _STEPS)
        model = _beside_entries(refiner, point, final)
        terms = without_nominal(model, model.choose(refiner.effects))
        if set(terms) == set(point.terms) or search == _SEARCHES - 1:
            break
        point = point._replace(
            terms=terms, shifts=point.shifts + refiner.device(point).reined(model.solve(terms) - point.shifts)
        )
    return best, point, model


def _with_second_mode(refiner: Refiner, points: list[Point], folds: list[Fold]) -> list[Point]:
    """To the pairs, a second Schmidt mode with its own T looks like dark counts. Held-out triples can tell."""
    if any(isinstance(term.effect, Distinguishable) for term in points[0].terms):
        return points
    effect = next((own for own in refiner.effects if isinstance(own, Distinguishable)), None)
    if not (effect and folds[0].held_out.triples):
        return []
    share = _FIRST_SHARE * refiner.device(points[0]).is_of(effect)
    return [own._replace(terms=[*own.terms, Term(effect, "common")], shifts=own.shifts + share) for own in points]


def _with_second_transfer(refiner: Refiner, points: list[Point], folds: list[Fold]) -> _Trial:
    prior = points[0].prior
    whole = np.linalg.norm(Prior.of(prior.circuit).shape) / np.linalg.norm(prior.shape)  # errors as large as T itself
    starts = [own._replace(change=np.concatenate([own.change, 0 * own.change])) for own in points]
    return _widest(refiner, starts, folds, [(*prior.widths, float(width * whole)) for width in _SECOND_WIDTHS])


def _beside_entries(refiner: Refiner, point: Point, targets: Targets) -> LinearModel:
    """A width that the data chose may be too small by half a rung, and the tests allow for that."""
    device, prior = refiner.device(point), point.prior
    prior = replace(prior, widths=(np.sqrt(2) * prior.widths[0],)) if len(prior.choices) > 1 else prior
    entries = Entries(device.predict(point.shifts), device.observed, targets.weights, prior)
    expected = device.expect(point.shifts, refiner.drift_variance)
    return linearised(device, expected, point.shifts, (entries, targets.weights, prior.coordinates(point.change)))


def _divided(solution: Solution, triples: Triples | None) -> tuple[list[Fold], Targets]:
    """The folds, and what the last fit sees."""
    observed = solution.device.observed
    weights = observed.modelled_noise(solution.expected.moments) ** -0.5
    if observed.bins:
        return _halves_of_shots(observed, weights), Targets(observed.values, weights, triples)
    fold = _shares_of_statistics(observed, weights, triples)
    return [fold], replace(fold.fitted, weights=weights)


def _halves_of_shots(observed: Observed, weights: Real) -> list[Fold]:
    """The even and the odd groups of shots. Each half is fitted in turn, and judged on the other."""
    apart = observed.deviations[:, ::2].sum(axis=1) - observed.deviations[:, 1::2].sum(axis=1)
    even, odd = (Targets(observed.values + own, weights / np.sqrt(2)) for own in (apart, -apart))
    return [Fold(even, odd), Fold(odd, even)]


def _shares_of_statistics(observed: Observed, weights: Real, triples: Triples | None) -> Fold:
    """Published statistics are of all the shots, so some of the pairs and triples are held out."""
    rng, modes = np.random.default_rng(_SEED), len(observed.moments.means)
    unseen = np.append(np.zeros(modes, bool), rng.random(len(weights) - modes) < _HELD_OUT_PAIRS)
    fitted, held_out = (Targets(observed.values, weights * own) for own in (~unseen, unseen))
    if not triples:
        return Fold(fitted, held_out)
    unseen = rng.random(len(triples.values)) < _HELD_OUT_TRIPLES
    return Fold(replace(fitted, triples=triples.where(~unseen)), replace(held_out, triples=triples.where(unseen)))
