"""Which parameters the data call for, in a model that is linear in them.

The fit is weighted least squares. The weights ignore most correlations, but the tests and the errors do not: they
take the covariance of the score JᵀW·r from the groups of shots. A *term* frees some parameters of one effect. It is
tested by the score that is left for it once the other terms are fitted, with Hotelling's T².
"""

from collections.abc import Collection, Sequence
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.linalg import block_diag, cho_factor, cho_solve
from scipy.special import betainc, betaln

from gbsmps.calibration.effects import CAUSES, Effect
from gbsmps.gaussian.states import Indices, Real
from gbsmps.referee.protocol import FALSE_ALARMS

#: A test must reach this logarithm of its p-value. The causes share the false alarms equally, but `thermal` has
#: two shares and `crosstalk` three, for their other forms.
THRESHOLD = np.log(FALSE_ALARMS / (len(CAUSES) + 3))

_SHAPES = ("common", "single", "each")  #: they share their effect's false alarms equally
MOST_SINGLES = 8  #: more parameters of one effect than this are freed all together
_MOST_SIMPLIFIED = 5  #: the price of the dearest terms for which simpler ones are sought
_MOST_PIVOTS = 30  #: in the search for the values that rest on their bounds


class Term(NamedTuple):
    """One value that is `common` to an effect's parameters, a `single` one of them, or `each` on its own."""

    effect: Effect
    shape: Literal["common", "single", "each"]
    number: int = 0  #: of the source or the output, for a single one


class Lookalike(NamedTuple):
    """A term that explains the data as well as a chosen one."""

    term: Term
    companions: list[Term]  #: those that it needs beside it


class Score(NamedTuple):
    """χ² as a quadratic along some directions in the space of the parameters, around their nominal values."""

    value: Real  #: JᵀW·r, for the residuals r
    information: Real  #: JᵀWJ
    covariance: Real  #: of the value

    def along(self, directions: Real) -> "Score":
        """`directions` has one in each column."""
        return Score(self.value @ directions, *(directions.T @ own @ directions for own in self[1:]))

    def whitened(self, directions: Real) -> "Score":
        """With the weights that suit the noise along a few `directions`, where it is well measured."""
        values, vectors = np.linalg.eigh(self.along(directions).information)
        seen = values > max(1e-9 * values[-1], 1)
        axes = directions @ vectors[:, seen] / np.sqrt(values[seen])
        variances, turn = np.linalg.eigh(self.along(axes).covariance)
        axes = axes @ turn
        reweigh = np.eye(len(axes)) + axes * (1 / variances.clip(min=0.5) - 1) @ (axes.T @ self.information)
        return Score(self.value @ reweigh, self.information @ reweigh, reweigh.T @ self.covariance @ reweigh)


class Estimates(NamedTuple):
    """Every parameter, as a shift from its nominal value."""

    values: Real  #: for one that no term frees, what it would be if it alone were freed too
    errors: Real
    fitted: NDArray[np.bool_]  #: whether a term frees it


def log_p_value(t_squared: ArrayLike, freedom: ArrayLike, groups: float) -> Real:
    """Hotelling's T², from so many groups. Where the tail underflows, its leading term takes over."""
    a, b = (groups - np.asarray(freedom)) / 2, np.asarray(freedom) / 2
    x = 1 / (1 + np.asarray(t_squared) / groups)
    with np.errstate(divide="ignore"):
        leading = a * np.log(x) + b * np.log1p(-x) - np.log(a) - betaln(a, b)
        return np.maximum(np.log(betainc(a, b, x)), leading)


def _price(terms: list[Term]) -> float:
    return sum(2 if term.shape == "each" else 1.5 if term.effect.is_rare else 1 for term in terms)


class LinearModel:
    """The `score` of the effects, which have so many parameters each. The `misfit` is a factor on every variance."""

    def __init__(self, sizes: dict[Effect, int], score: Score, groups: int, misfit: float) -> None:
        self.sizes, self.groups, self.misfit = sizes, groups, misfit
        commons = block_diag(*(np.ones((size, 1)) for size in sizes.values()))
        self.score = Score(*(own / misfit for own in score.whitened(commons)))
        self._precisions = {effect: effect.spread**-2 for effect in sizes}
        # The tests need each parameter's direction, followed for each effect by the one that moves them all alike.
        self._all = self.score.along(block_diag(*(np.hstack([np.eye(n), np.ones((n, 1))]) for n in sizes.values())))
        self._owners = [effect for effect, size in sizes.items() for _ in range(size + 1)]
        self._places = {effect: self._owners.index(effect) + np.arange(size + 1) for effect, size in sizes.items()}
        self._prior = np.array([self._precisions[effect] for effect in self._owners])

    def choose(self, effects: list[Effect]) -> list[Term]:
        """The terms that the data call for: as few as will do, and single parameters if a few of those will."""
        terms: list[Term] = []
        tried: set[Term] = set()
        while best := self._best(terms, effects, _SHAPES, tried):
            tried.add(best)
            terms = self._pruned([own for own in terms if own.effect != best.effect or best.shape != "each"] + [best])
        for dense in [term for term in terms if term.shape == "each"]:
            sparse = [term for term in terms if term != dense]
            while best := self._best(sparse, [dense.effect], ("common", "single")):
                sparse.append(best)
            if self._log_p_values(sparse, dense.effect)[dense] > np.log(FALSE_ALARMS * len(_SHAPES)):
                terms = sparse
        terms = self._pruned(terms)
        return self._simplified(terms, effects) if 1 < _price(terms) <= _MOST_SIMPLIFIED else terms

    def evidence(self, terms: list[Term], beside: Sequence[Term] = ()) -> dict[Term, float]:
        """The logarithm of each term's p-value, given the others and allowing for the number of tests."""
        others = {term: [*beside, *(own for own in terms if own != term)] for term in terms}
        return {term: self._log_p_values(others[term], term.effect)[term] for term in terms}

    def lookalikes(self, terms: list[Term], term: Term, effects: list[Effect]) -> list[Lookalike]:
        """The terms of other causes that could stand in the place of `term`, which the data would then not need."""
        others = [own for own in terms if own != term]
        shapes = _SHAPES if term.shape == "each" else ("common", "single")
        brightness = [[Term(own, "common")] for own in effects if own.sets_brightness]
        found = []
        for effect in (own for own in effects if own.cause != term.effect.cause):
            # Each kind of noise brightens the light differently, so a rival may come with a change of brightness.
            for companions in [[], *brightness] if effect.is_noise and term.effect.is_noise else [[]]:
                rival = self._best([*others, *companions], [effect], shapes, threshold=THRESHOLD / 2)
                if rival and self._log_p_values([*others, *companions, rival], term.effect)[term] > THRESHOLD:
                    found.append(Lookalike(rival, companions))
                    break
        return found

    def solve(self, terms: list[Term]) -> Real:
        """The best shifts from the nominal values, within the effects' bounds."""
        basis, owners = self.basis(terms)
        score = self.score.along(basis)
        curvature = score.information + np.diag([self._precisions[effect] for effect in owners])
        lowest = np.array([effect.lowest - effect.nominal for effect in owners])
        highest = np.array([effect.highest - effect.nominal for effect in owners])
        values, held = np.zeros(len(owners)), np.zeros(len(owners), bool)
        for _ in range(_MOST_PIVOTS):
            free = ~held
            pull = score.value[free] - curvature[np.ix_(free, held)] @ values[held]
            values[free] = np.linalg.solve(curvature[np.ix_(free, free)], pull)
            # A value is held on its bound for as long as the fit pulls it beyond.
            wanted = values + (score.value - curvature @ values) / curvature.diagonal()
            values, held = np.where(free, values, wanted).clip(lowest, highest), (wanted < lowest) | (wanted > highest)
            if (held != free).all():
                break
        return basis @ values

    def within(self, terms: list[Term], shifts: Real) -> Real:
        """The nearest shifts that the `terms` allow."""
        basis, _ = self.basis(terms)
        return basis @ (shifts @ basis / (basis**2).sum(axis=0).clip(min=1))

    def estimates(self, terms: list[Term], lookalikes: list[Lookalike], shifts: Real) -> Estimates:
        """The errors are those with the `lookalikes` freed too, since the data do not rule those out."""
        basis, owners = self.basis(terms + [term for own in lookalikes for term in (own.term, *own.companions)])
        score, prior = self.score.along(basis), np.diag([self._precisions[effect] for effect in owners])
        response = basis @ np.linalg.inv(score.information + prior)
        variances = (response @ (score.covariance + prior) * response).sum(axis=1)
        # A dead detector leaves no scatter, so no error is put at less than half of the modelled one.
        variances = np.maximum(variances, (response * basis).sum(axis=1) / 4)

        values, others = [], []
        for effect in self.sizes:
            left, precision = self._left(terms, effect), self._precisions[effect]
            curvature = left.information.diagonal()[:-1] + precision
            values.append(left.value[:-1] / curvature)
            others.append((left.covariance.diagonal()[:-1].clip(min=0) + precision) / curvature**2)
        freed, _ = self.basis(terms)
        fitted = np.count_nonzero(freed, axis=1) > 0
        errors = np.sqrt(np.where(fitted, variances, np.concatenate(others)))
        return Estimates(np.where(fitted, shifts, np.concatenate(values)), errors, fitted)

    def _best(
        self,
        terms: list[Term],
        effects: list[Effect],
        shapes: Collection[str],
        tried: Collection[Term] = (),
        threshold: float = THRESHOLD,
    ) -> Term | None:
        """The most significant term that could be added, if any is significant."""
        candidates: dict[Term, float] = {}
        for effect in effects:
            present = [term.shape for term in terms if term.effect == effect]
            if "each" in present:
                continue
            is_open = {
                "common": not effect.relative,
                "single": present.count("single") < min(MOST_SINGLES, self.sizes[effect] - 1),
                # Noise can only be added. So it must be there on the whole, before it is fitted one by one.
                "each": not effect.is_noise or bool(present),
            }
            candidates |= {
                term: log_p
                for term, log_p in self._log_p_values(terms, effect).items()
                if log_p < threshold and term.shape in shapes and is_open[term.shape] and term not in {*terms, *tried}
            }
        return min(candidates, key=candidates.__getitem__, default=None)

    def _simplified(self, terms: list[Term], effects: list[Effect]) -> list[Term]:
        """One effect may do the work of several that were chosen before it."""
        rivals = [Term(effect, "common") for effect in effects if not effect.relative]
        others = [[*self._pruned(terms, [rival]), rival] for rival in rivals if rival not in terms]
        simpler = (own for own in sorted(others, key=_price) if _price(own) < _price(terms))
        return next((own for own in simpler if self._pruned(own) == own), terms)

    def _pruned(self, terms: list[Term], beside: Sequence[Term] = ()) -> list[Term]:
        while (evidence := self.evidence(terms, beside)) and max(evidence.values()) > THRESHOLD:
            weakest = max(evidence, key=evidence.__getitem__)
            terms = [term for term in terms if term != weakest]
        return terms

    def _log_p_values(self, terms: list[Term], effect: Effect) -> dict[Term, float]:
        """Of every term of `effect`, given `terms`. Each p-value is multiplied by the number of the effect's tests."""
        left, size, precision = self._left(terms, effect), self.sizes[effect], self._precisions[effect]
        # A variance is never less than the modelled one, since an event too rare to be seen leaves no scatter.
        variances = np.maximum(left.covariance.diagonal(), left.information.diagonal()).clip(min=0) + precision
        allowed = left.value.clip(min=0) if effect.is_noise else left.value
        *of_singles, of_common = log_p_value(allowed**2 / variances, 1, self.groups)
        if size == 1:
            return {Term(effect, "common"): of_common}
        seen = np.flatnonzero(left.information.diagonal()[:-1] > precision)
        covariance = left.covariance[np.ix_(seen, seen)]
        np.fill_diagonal(covariance, variances[seen])
        t_squared = float(left.value[seen] @ np.linalg.solve(covariance, left.value[seen]))
        found = {Term(effect, "single", number): log_p + np.log(size) for number, log_p in enumerate(of_singles)}
        found[Term(effect, "common")] = of_common
        found[Term(effect, "each")] = float(log_p_value(max(t_squared, 0), max(len(seen), 1), self.groups))
        return {term: log_p + np.log(len(_SHAPES)) for term, log_p in found.items()}

    def _left(self, terms: list[Term], effect: Effect) -> Score:
        """What is left for the effect's directions to explain, once the `terms` are fitted."""
        (value, information, covariance), own = self._all, self._places[effect]
        fitted = np.concatenate([own[:0], *(self._directions(term) for term in terms)])
        inner, across, outer = np.ix_(fitted, fitted), np.ix_(fitted, own), np.ix_(own, own)
        factor = cho_factor(information[inner] + np.diag(self._prior[fitted]), check_finite=False)
        absorbed = cho_solve(factor, information[across], check_finite=False).T
        shared = absorbed @ (covariance[across] - covariance[inner] @ absorbed.T / 2)
        return Score(
            value[own] - absorbed @ value[fitted],
            information[outer] - absorbed @ information[across],
            covariance[outer] - shared - shared.T,
        )

    def _directions(self, term: Term) -> Indices:
        places = self._places[term.effect]
        return {"common": places[-1:], "single": places[term.number : term.number + 1], "each": places[:-1]}[term.shape]

    def basis(self, terms: list[Term]) -> tuple[Real, list[Effect]]:
        """Parameters × free values, and each value's effect. A common one serves those not free on their own."""
        blocks = []
        for effect, size in self.sizes.items():
            numbers = {term.number for term in terms if term.effect == effect and term.shape == "single"}
            block = np.eye(size)[:, sorted(numbers)]
            if Term(effect, "each") in terms:
                block = np.eye(size) - (1 / size if effect.relative else 0)
            elif Term(effect, "common") in terms and len(numbers) < size:
                block = np.column_stack([block, 1 - block.sum(axis=1)])
            blocks.append(block)
        return block_diag(*blocks), [effect for effect, own in zip(self.sizes, blocks, strict=True) for _ in own.T]
