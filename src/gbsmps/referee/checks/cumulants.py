"""Measured against exact cumulants: is the slope of the line through them 1, and their distance only shot noise?"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import fdtrc, ndtr, stdtr, stdtrit

from gbsmps.gaussian.states import Indices, Real
from gbsmps.referee.matching import JudgedShots, MatchedShots
from gbsmps.referee.measurement import UNCHECKED_MARGIN, CumulantComparison, Measurement, error_of_root, varies
from gbsmps.referee.protocol import ABOVE_LIMIT, FEWEST_SHOTS, Comparison, Finding, Test, paired_finding
from gbsmps.referee.second_look import SumShape, second_look
from gbsmps.referee.shot_scores import Products, ProductSums, products_of, slope_weights, strongest
from gbsmps.referee.statistics import GROUPS, HIGHEST_ORDER, LOW_ORDERS
from gbsmps.truth.reference import Truth

_NAMES = {2: "two_point", 3: "three_point", 4: "four_point", 5: "five_point", 6: "six_point"}
_FREEDOM = GROUPS - 1  # the degrees of freedom of the jackknife's errors
_ERRORS_TO_LIMIT = float(stdtrit(_FREEDOM, 1 - ABOVE_LIMIT / 2))
_NOISE_MARGIN = 1.1  # on a modelled sum of variances that no shots check. It is known far better than an error.
_MANY_EVENTS = 1000  # joint events among all the shots, from which the groups show the noise well
_MODEL_MARGIN = 1.5  # on the modelled noise, before a distance that passed is looked at again
_HIGHEST_MODELLED = 4  # above this order, the model of independent modes says little of the noise
# In dim light, a shot with a count in every mode of a subset has about this product, and outweighs all the others.
_JOINT_EVENT = 1.0
_SURELY_SEEN = 20  # the changes expected of a mode's count
_MOST_NAMED_MODES = 8
_NO_SLOPE = "the exact cumulants are all alike, so there is no slope"


class CumulantTests(NamedTuple):
    """The names of one order's tests."""

    slope: str | None
    distance: str

    @classmethod
    def of(cls, order: int) -> "CumulantTests":
        return cls(f"{_NAMES[order]}_slope", f"{_NAMES[order]}_distance") if order > 1 else cls(None, "means")


class LowOrders(Test):
    orders = range(1, LOW_ORDERS + 1)

    def findings(self, measurement: Measurement) -> Iterator[Finding]:
        for order in self.orders:
            names = CumulantTests.of(order)
            if measurement.condition and (exact := self._exact(order, measurement)):
                yield from self._selected(names, *exact, measurement)
            elif comparison := measurement.cumulants.get(order):
                yield from self._unselected(names, comparison, measurement.judged)
            else:
                yield from (Finding(name, "these cumulants were not measured") for name in names if name)

    def _exact(self, order: int, measurement: Measurement) -> tuple[Indices, Real] | None:
        """The subsets of this order and their cumulants without any condition, if the circuit has any."""
        subsets, cumulants = self.truth.subsets[order - 1], self.truth.cumulants[order - 1]
        return (subsets, cumulants) if len(subsets) else None

    def _unselected(
        self, names: CumulantTests, comparison: CumulantComparison, judged: JudgedShots | None
    ) -> Iterator[Finding]:
        look = _ShotsOfOrder(self.truth, comparison, judged) if judged else None
        for name, test, look_again in (
            (names.slope, _test_slope, _ShotsOfOrder.at_slope),
            (names.distance, _test_distance, _ShotsOfOrder.at_distance),
        ):
            if name is None:
                continue
            finding = test(name, comparison)
            if finding.value is not None and finding.shots < FEWEST_SHOTS:
                finding = finding._replace(basis=f"under {FEWEST_SHOTS:,} shots", p_value=None, upper=None)
            elif look and finding.p_value is not None:
                finding = look_again(look, finding)
            yield finding._replace(advice=self._advice_if_heralded(comparison))

    def _selected(
        self, names: CumulantTests, subsets: Indices, exact: Real, measurement: Measurement
    ) -> Iterator[Finding]:
        """The central moments against those of reference shots. The exact cumulants only give the slope its axis."""
        chosen, by_total = strongest(exact), bool(measurement.condition and measurement.condition.observed)
        what = f"{len(chosen):,} central moments"

        def products(matched: MatchedShots) -> Products:
            pooled_means = (matched.own.mean(axis=0) + matched.reference.mean(axis=0)) / 2
            return products_of(subsets[chosen], pooled_means, self.truth.variances, by_total)

        if names.slope and varies(exact[chosen]):
            weights = slope_weights(exact[chosen])
            yield paired_finding(names.slope, what, measurement, lambda m: products(m).compare_along(m, weights), 1)
        elif names.slope:
            yield Finding(names.slope, _NO_SLOPE)
        square = paired_finding(names.distance, what, measurement, lambda m: products(m).compare_anywhere(m))
        if square.value is not None and square.error is not None:
            bias, upper = max(square.value, 0), square.upper and math.sqrt(square.upper)
            square = square._replace(value=math.sqrt(bias), error=error_of_root(bias, square.error), upper=upper)
        yield square

    def _advice_if_heralded(self, comparison: CumulantComparison) -> str:
        measured = comparison.measured
        if comparison.order > 1 or measured.deviations is None or measured.variances is None:
            return ""
        should_vary = np.minimum(self.truth.variances, 1) * comparison.shots > _SURELY_SEEN
        constant = np.flatnonzero((measured.variances < 1e-24) & should_vary).tolist()
        if not 0 < len(constant) < self.truth.modes:
            return ""
        herald = {mode: round(measured.values[mode]) for mode in constant[:_MOST_NAMED_MODES]}
        return f"some modes have one count in every shot: if the shots were heralded, judge them with {herald=}"


class HighOrders(LowOrders):
    of_pass = "high orders"
    orders = range(LOW_ORDERS + 1, HIGHEST_ORDER + 1)

    def _exact(self, order: int, measurement: Measurement) -> tuple[Indices, Real] | None:
        by_order = measurement.by_order
        if by_order is None or order > len(by_order.cumulants):
            return None
        return by_order.subsets.of_order(order), by_order.cumulants[order - 1]


@dataclass
class _ShotsOfOrder:
    """The single shots behind one order's slope and distance, for a second look at those."""

    truth: Truth
    comparison: CumulantComparison
    judged: JudgedShots

    def at_slope(self, finding: Finding) -> Finding:
        comparison, gradient = self.comparison, slope_weights(self.comparison.exact)
        modelled_variance = comparison.modelled_variances @ gradient**2 + (self._collective_noise @ gradient) ** 2
        z = abs((finding.value or 0) - 1) / (UNCHECKED_MARGIN * math.sqrt(modelled_variance))

        def shape() -> SumShape:
            of_chosen = np.zeros_like(gradient)
            of_chosen[self._chosen] = self._weights
            error = comparison.measured.error_of(of_chosen) or 0
            scores, unseen = self._sums.scores, _JOINT_EVENT * abs(self._weights).max()
            return SumShape.of(scores - scores.mean(), comparison.shots, error, unseen)

        return self._look(
            finding, 2 * ndtr(-z), shape, lambda pairs: self._products.compare_along(pairs, self._weights)
        )

    def at_distance(self, finding: Finding) -> Finding:
        comparison, variances = self.comparison, self.comparison.measured.variances
        spectrum = _MODEL_MARGIN * np.append(comparison.modelled_variances, (self._collective_noise**2).sum())
        by_model = _f_test(comparison.squared_distance.value, float(spectrum.sum()), float(spectrum @ spectrum))

        def shape() -> SumShape:
            error = 0 if variances is None else math.sqrt(variances[self._chosen].sum())
            return SumShape.of(self._sums.lengths, comparison.shots, error, _JOINT_EVENT)

        return self._look(finding, by_model, shape, lambda pairs: self._products.compare_anywhere(pairs))

    def _look(self, finding: Finding, by_model: float, shape: Callable[[], SumShape], compare: Comparison) -> Finding:
        modelled_p_value = float(by_model) if self.comparison.order <= _HIGHEST_MODELLED else 1.0
        return second_look(finding, modelled_p_value, shape, self.judged, compare)

    @cached_property
    def _collective_noise(self) -> Real:
        """How far all the cumulants move together, in one standard error, as the total N fluctuates.

        With few sources this is most of the noise. A shot's deviations are then about N − ⟨N⟩ times the modes' shares.
        """
        totals, means, comparison = self.truth.totals, self.truth.cumulants[0], self.comparison
        if totals is None or not means.sum() > 0:
            return np.zeros(len(comparison.exact))
        powers = (np.arange(len(totals.probabilities)) * totals.width - means.sum()) ** comparison.order
        variance = totals.probabilities @ (powers - totals.probabilities @ powers) ** 2
        return (means / means.sum())[comparison.subsets].prod(axis=1) * math.sqrt(variance / comparison.shots)

    @cached_property
    def _chosen(self) -> Indices:
        return strongest(self.comparison.exact)

    @cached_property
    def _weights(self) -> Real:
        return slope_weights(self.comparison.exact)[self._chosen]

    @cached_property
    def _products(self) -> Products:
        return products_of(self.comparison.subsets[self._chosen], self.truth.cumulants[0], self.truth.variances)

    @cached_property
    def _sums(self) -> ProductSums:
        return self._products.of(self.judged.held, self._weights)


def _test_slope(name: str, comparison: CumulantComparison) -> Finding:
    slope, error = comparison.line.slope, comparison.line.slope_test_error
    if slope is None or error is None:
        return Finding(name, _NO_SLOPE)
    return Finding(
        name,
        _basis(comparison, "t test", error_is_modelled=error != comparison.line.slope_error),
        comparison.shots,
        value=slope,
        error=error,
        ideal=1,
        p_value=float(2 * stdtr(_FREEDOM, -abs(slope - 1) / error)),
        upper=abs(slope - 1) + _ERRORS_TO_LIMIT * error,
    )


def _test_distance(name: str, comparison: CumulantComparison) -> Finding:
    square = comparison.squared_distance
    method = "F test" if comparison.measured.deviations is None else "F and sign-flip tests"
    return Finding(
        name,
        _basis(comparison, method, error_is_modelled=square.test_error != square.error),
        comparison.shots,
        value=math.sqrt(square.bias),
        error=error_of_root(square.bias, square.test_error),
        ideal=0,
        p_value=_distance_p_value(comparison),
        upper=math.sqrt(square.bias + _ERRORS_TO_LIMIT * square.test_error),
    )


def _distance_p_value(comparison: CumulantComparison) -> float:
    """The largest of the p-values that apply: by the modelled noise, by the measured noise, and by sign flips."""
    square, modelled = comparison.squared_distance, comparison.modelled_variances
    modelled_noise, deviations = float(modelled.sum()), comparison.measured.deviations
    if deviations is None:
        noise = modelled_noise / UNCHECKED_MARGIN**2 * _NOISE_MARGIN
        return _f_test(square.value, noise, float(modelled @ modelled))

    gram = deviations @ deviations.T
    # The unbiased estimate of Tr Σ² from a Wishart matrix.
    trace_of_square = (np.sum(gram**2) - square.noise**2 / _FREEDOM) * _FREEDOM**2 / ((_FREEDOM - 1) * (_FREEDOM + 2))
    overlaps = deviations @ (comparison.measured.values - comparison.exact)
    p_values = [_f_test(square.value, square.noise, trace_of_square), _sign_flip_test(square.value, overlaps, gram)]
    # Where the groups show the noise well, a model that is a little high would hide a real bias.
    groups_show_noise = square.noise > modelled_noise / 4 and modelled_noise * comparison.shots**2 > _MANY_EVENTS
    if not groups_show_noise:
        p_values.append(_f_test(square.value, modelled_noise, float(modelled @ modelled)))
    return max(p_values)


def _f_test(square: float, trace: float, trace_of_square: float) -> float:
    """Satterthwaite's test of the squared length of residuals whose covariance Σ has these Tr Σ and Tr Σ²."""
    if not trace > 0:
        return 0.0
    freedom = max(1.0, trace**2 / max(trace_of_square, 1e-7 * trace**2))
    return float(fdtrc(freedom, _FREEDOM * freedom, square / trace))


def _sign_flip_test(square: float, overlaps: Real, gram: Real) -> float:
    """The share of the ways to flip the groups' residuals that give as long a sum. It holds for any covariance.

    With the residuals r and the jackknife's deviations D, `square` is r·r, `overlaps` is Dr and `gram` is DDᵀ.
    """
    scale = -math.sqrt(GROUPS * _FREEDOM)  # from a jackknife's deviation to that of its group
    group_products = square + scale * (overlaps + overlaps[:, None]) + scale**2 * gram
    lengths = np.einsum("sg,sg->s", _sign_patterns() @ group_products, _sign_patterns())
    return float(np.mean(lengths >= lengths[0] * (1 - 1e-9)))


@cache
def _sign_patterns() -> Real:
    """Every way to give the groups signs, up to an overall one. The first has no flip."""
    return 1.0 - 2 * (np.arange(2**_FREEDOM)[:, None] >> np.arange(GROUPS) & 1)


def _basis(comparison: CumulantComparison, method: str, error_is_modelled: bool) -> str:
    if comparison.measured.deviations is None:
        errors = "modelled errors, doubled"
    elif error_is_modelled:
        errors = f"modelled error, which is above that of the jackknife over {GROUPS} groups"
    else:
        errors = f"jackknife over {GROUPS} groups"
    return f"{len(comparison.exact):,} exact cumulants; {errors}; {method}"
