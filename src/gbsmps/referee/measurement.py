"""A sampler's statistics beside the exact ones: slopes, distances and their errors.

The scores and the tests both read these records, and compute none of these numbers themselves.

A slope or a distance has two errors. The *standard error* is that of the sampler's own shots. The *test error* is
never less than the truth's model of the noise, since an event that is too rare to have been seen leaves no scatter
between the groups of shots. Verdicts rest on the test error.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

import numpy as np

from gbsmps.gaussian.states import Indices, Real
from gbsmps.referee.condition import Condition
from gbsmps.referee.matching import JudgedShots
from gbsmps.referee.sectors.measurement import SamplerInSector
from gbsmps.referee.statistics import (
    DistributionDistance,
    MeasuredCumulants,
    PublishedStatistics,
    Statistics,
    count_into,
    cumulants_of_moments,
    distribution_distance,
    estimate_by_order,
    from_moments,
    histogram_for,
    measure,
)
from gbsmps.referee.stream import Shots, ShotSource, half_totals
from gbsmps.runtime.device import CPU, Device
from gbsmps.runtime.slabs import slabs
from gbsmps.truth.cumulants import ROUNDING
from gbsmps.truth.reference import Truth, TruthByOrder
from gbsmps.truth.totals.distributions import Distribution

#: What is known of a sampler: its shots, or only the statistics that were published.
SamplerData: TypeAlias = ShotSource | PublishedStatistics

#: The factor on a modelled error, where there are no groups of shots to check the model with.
UNCHECKED_MARGIN = 2

_COUNTS_PER_SLAB = 2**21


class LineFit(NamedTuple):
    """The least-squares line of measured against exact cumulants. What is undefined or unknown is None."""

    slope: float | None = None
    slope_error: float | None = None
    slope_test_error: float | None = None
    pearson: float | None = None
    pearson_error: float | None = None


class SquaredDistance(NamedTuple):
    """|measured − exact|². On average it is the bias² plus the sum of the cumulants' variances."""

    value: float
    noise: float  #: that sum of the variances: measured if it can be, and otherwise modelled
    error: float | None  #: the standard error of `value`, if the noise is known
    test_error: float

    @property
    def bias(self) -> float:
        """What is left without the shot noise."""
        return max(self.value - self.noise, 0.0)


class CumulantComparison(NamedTuple):
    """The cumulants of one order, measured and exact."""

    order: int
    shots: int
    subsets: Indices
    exact: Real
    measured: MeasuredCumulants
    modelled_variances: Real  #: of each measured cumulant, by the truth's model of the noise
    line: LineFit
    squared_distance: SquaredDistance


@dataclass(frozen=True)
class Measurement:
    """What one pass over a sampler's shots found. It leaves the fields of the other passes empty."""

    shots: int = 0
    cumulants: dict[int, CumulantComparison] = field(default_factory=dict)  #: by order; from either pass over orders
    statistics: Statistics = field(default_factory=lambda: Statistics(0, [], None, None))  #: low orders
    totals: DistributionDistance | None = None  #: low orders
    halves: DistributionDistance | None = None  #: low orders
    exact_totals: Distribution | None = None  #: what `totals` is the distance from, given any condition
    exact_halves: Distribution | None = None  #: likewise
    by_order: TruthByOrder | None = None  #: high orders
    sectors: Sequence[SamplerInSector] = ()
    judged: JudgedShots | None = None  #: the shots themselves, for a test that looks at them again
    condition: Condition | None = None  #: under one, no cumulants are measured, as their exact values are unknown


def measure_low_orders(
    truth: Truth,
    data: SamplerData,
    threads: int = 1,
    watchers: Sequence[Callable[[Shots], None]] = (),
    device: Device = CPU,
) -> Measurement:
    """Orders 1 to 3, the totals and the halves. The `watchers` are shown all the shots, if there are any."""
    if isinstance(data, PublishedStatistics):
        return compare_low_orders(truth, from_moments(truth, data))
    with data.read() as chunks:
        return compare_low_orders(truth, measure(truth, chunks, threads, watchers, device))


def compare_low_orders(truth: Truth, statistics: Statistics) -> Measurement:
    shots = statistics.shots
    return Measurement(
        shots,
        _compare_orders(truth, truth.subsets, truth.cumulants, statistics.cumulants, shots),
        statistics,
        totals=distribution_distance(truth.totals, statistics.totals, shots),
        halves=distribution_distance(truth.halves, statistics.halves, shots),
        exact_totals=truth.totals,
        exact_halves=truth.halves,
    )


def measure_selected(
    truth: Truth, condition: Condition, chunks: Iterable[Shots], watchers: Sequence[Callable[[Shots], None]] = ()
) -> Measurement:
    """The totals and the halves of shots that meet the `condition`, against the exact ones given it."""
    totals, halves, shots = histogram_for(truth.totals), histogram_for(truth.halves), 0
    for slab in slabs(chunks, max(1, _COUNTS_PER_SLAB // truth.modes), truth.modes, np.int32):
        first, second = half_totals(slab)
        count_into(totals, truth.totals, first + second)
        count_into(halves, truth.halves, first, second)
        shots += len(slab)
        for watcher in watchers:
            watcher(slab)
    if not shots:
        return Measurement()
    seen = Statistics(shots, [], *(None if counts is None else counts / shots for counts in (totals, halves)))
    exact_totals = None if condition.fixes_total else condition.applied_to(truth.totals, seen.totals)
    exact_halves = condition.applied_to(truth.halves, seen.totals)
    return Measurement(
        shots,
        statistics=seen,
        totals=distribution_distance(exact_totals, seen.totals, shots),
        halves=distribution_distance(exact_halves, seen.halves, shots),
        exact_totals=exact_totals,
        exact_halves=exact_halves,
    )


def measure_high_orders(
    truth: Truth, by_order: TruthByOrder, data: SamplerData, threads: int = 1, device: Device = CPU
) -> Measurement:
    """Every order up to the highest, on the random subsets of `by_order`. Published moments end at order 3."""
    subsets = [by_order.subsets.of_order(order) for order in range(1, len(by_order.cumulants) + 1)]
    if isinstance(data, PublishedStatistics):
        shots = data.shots
        measured = [MeasuredCumulants(own) for own in cumulants_of_moments(truth.modes, data.moments, subsets)]
    else:
        with data.read() as chunks:
            shots, measured = estimate_by_order(by_order, chunks, threads, device)
    return Measurement(shots, _compare_orders(truth, subsets, by_order.cumulants, measured, shots))


def varies(values: Real) -> bool:
    """Whether finite `values` differ by more than rounding."""
    return len(values) > 1 and bool(np.ptp(values) > 1e-13 * max(1.0, np.abs(values).max()))


def error_of_root(square: float, error: float) -> float:
    """How far √square moves as the square rises by its error. Unlike a derivative, this holds at 0."""
    return math.sqrt(square + error) - math.sqrt(square)


def _compare_orders(
    truth: Truth, subsets: Sequence[Indices], exact: Sequence[Real], measured: Sequence[MeasuredCumulants], shots: int
) -> dict[int, CumulantComparison]:
    """The orders that were measured, and of which the circuit has any subset."""
    return {
        rows.shape[1]: _compare_order(truth, rows, values, estimate, shots)
        for rows, values, estimate in zip(subsets, exact, measured, strict=False)
        if len(rows)
    }


def _compare_order(
    truth: Truth, subsets: Indices, exact: Real, measured: MeasuredCumulants, shots: int
) -> CumulantComparison:
    # One shot's variance is that of a product of independent modes or, if it is larger, that of a rare joint event.
    of_independent_modes = truth.variances[subsets].prod(axis=1)
    margin = UNCHECKED_MARGIN if measured.deviations is None else 1
    modelled = margin**2 * np.maximum(of_independent_modes, abs(exact)) / shots + ROUNDING**2
    noise = of_independent_modes.sum() / shots if measured.variances is None else measured.variances.sum()
    line = _fit_line(exact, measured, modelled)
    distance = _squared_distance(exact, measured, modelled, float(noise))
    return CumulantComparison(subsets.shape[1], shots, subsets, exact, measured, modelled, line, distance)


def _fit_line(exact: Real, measured: MeasuredCumulants, modelled_variances: Real) -> LineFit:
    """The slope and Pearson's correlation, with errors from their gradients."""
    if not varies(exact):
        return LineFit()
    x, y = exact - exact.mean(), measured.values - measured.values.mean()
    slope, gradient = float(x @ y / (x @ x)), x / (x @ x)
    error = measured.error_of(gradient)
    test_error = max(error or 0, math.sqrt(modelled_variances @ gradient**2))
    if not varies(measured.values):
        return LineFit(slope, error, test_error)
    scale = np.sqrt((x @ x) * (y @ y))
    pearson = float(np.clip(x @ y / scale, -1, 1))
    return LineFit(slope, error, test_error, pearson, measured.error_of(x / scale - pearson * y / (y @ y)))


def _squared_distance(
    exact: Real, measured: MeasuredCumulants, modelled_variances: Real, noise: float
) -> SquaredDistance:
    residuals = measured.values - exact
    error = measured.error_of(2 * residuals)
    # For a normal residual with the mean r and the variance σ², the variance of its square is 4r²σ² + 2σ⁴.
    modelled_error = 2 * math.sqrt(modelled_variances @ (residuals**2 + modelled_variances / 2))
    return SquaredDistance(float(residuals @ residuals), noise, error, max(error or 0, modelled_error))
