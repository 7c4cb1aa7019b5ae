"""Measured against exact cumulants: is the slope of the line through them 1, and their distance only shot noise?"""

import math
from collections.abc import Callable, Iterator
from functools import cache

import numpy as np
from scipy.special import fdtrc, stdtr, stdtrit

from gbsmps.gaussian.states import Real
from gbsmps.referee.measurement import UNCHECKED_MARGIN, CumulantComparison, Measurement, error_of_root
from gbsmps.referee.protocol import ABOVE_LIMIT, FEWEST_SHOTS, Finding, Test
from gbsmps.referee.statistics import GROUPS, HIGHEST_ORDER, LOW_ORDERS

_NAMES = {2: "two_point", 3: "three_point", 4: "four_point", 5: "five_point", 6: "six_point"}
_FREEDOM = GROUPS - 1  # the degrees of freedom of the jackknife's errors
_ERRORS_TO_LIMIT = float(stdtrit(_FREEDOM, 1 - ABOVE_LIMIT / 2))
_NOISE_MARGIN = 1.1  # on a modelled sum of variances that no shots check. It is known far better than an error.
_MANY_EVENTS = 1000  # joint events among all the shots, from which the groups show the noise well


class LowOrders(Test):
    orders = range(1, LOW_ORDERS + 1)

    def findings(self, measurement: Measurement) -> Iterator[Finding]:
        for order in self.orders:
            comparison = measurement.cumulants.get(order)
            if order == 1:
                yield _finding("means", _test_distance, comparison)
            else:
                yield _finding(f"{_NAMES[order]}_slope", _test_slope, comparison)
                yield _finding(f"{_NAMES[order]}_distance", _test_distance, comparison)


class HighOrders(LowOrders):
    of_pass = "high orders"
    orders = range(LOW_ORDERS + 1, HIGHEST_ORDER + 1)


def _finding(
    name: str, test: Callable[[str, CumulantComparison], Finding], comparison: CumulantComparison | None
) -> Finding:
    if comparison is None:
        return Finding(name, "these cumulants were not measured")
    finding = test(name, comparison)
    if finding.value is not None and finding.shots < FEWEST_SHOTS:
        return finding._replace(basis=f"under {FEWEST_SHOTS:,} shots", p_value=None, upper=None)
    return finding


def _test_slope(name: str, comparison: CumulantComparison) -> Finding:
    slope, error = comparison.line.slope, comparison.line.slope_test_error
    if slope is None or error is None:
        return Finding(name, "the exact cumulants are all alike, so there is no slope")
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
