"""The totals of a large circuit, found from its sources by whichever method states the least error.

Photon totals are exact, and so are the joint totals of two groups where that is affordable. Clicks are estimated in
up to three ways:

- In phase space, by `binned.count_batches`.
- As the exact photon totals. A shot's clicks and photons differ only if two photons collide in one detector, so the
  mean number of such collisions bounds the error.
- As the exact photon totals, plus the effect of the collisions in phase space, by `binned.collision_batches`.
"""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from gbsmps.circuits.model import Model
from gbsmps.gaussian.states import Real
from gbsmps.truth.cumulants import uncounted_photons
from gbsmps.truth.totals.binned import GroupPoints, SeriesError, collision_batches, count_batches, draw_points
from gbsmps.truth.totals.clicks import CHEAPLY_ENUMERATED, ROUGH, average_batches, click_totals, unseen_weight
from gbsmps.truth.totals.distributions import Distribution, Totals, in_bins, padded_alike
from gbsmps.truth.totals.photons import compressed, photon_halves, photon_parity, photon_totals

# A wide distribution is put in bins, so that some thousands of shots can test it. These are by its number of axes.
_WIDEST_WITHOUT_BINS = {1: 30.0, 2: 15.0}  #: as a standard deviation
_BINS_PER_DEVIATION = {1: 3.0, 2: 1.2}

_MOST_EXACT_INPUTS = 2048  #: beyond this, the eigenvalue problem of the photon total costs more than phase space
_NEGLIGIBLE_COLLISIONS = 1e-6  #: in a shot. With fewer, phase space has nothing to add.
_MOST_COLLISIONS = 2.0  #: in a shot. With more, the photon totals are no guide to the clicks.
_SINGLE_PRECISION_ERROR = 1e-6


def large_totals(circuit: Model, cut: int, halves: bool = True) -> Totals:
    """The distribution of the total and, with `halves`, that of the totals before and from the mode `cut`."""
    lit = circuit.photons().sum(axis=0) != 0
    lit[[0, -1]] = True  # so that neither group is empty
    lit_modes, lit_cut = circuit.marginal(np.flatnonzero(lit)), int(lit[:cut].sum())
    if circuit.detector.clicks and lit_modes.modes * circuit.detector.fanout <= CHEAPLY_ENUMERATED:
        return click_totals(lit_modes, lit_cut)
    methods = _Methods(circuit, cut)
    with np.errstate(all="ignore"):  # with little loss, phase space can diverge
        try:
            return Totals(methods.best(joint=False), methods.best(joint=True) if halves else None)
        except SeriesError:
            # Some detectors are nearly saturated. Each can be followed on its own, if not too many are lit.
            return click_totals(lit_modes, lit_cut, least_unseen=methods.missed_click_parity())


class _Methods:
    """The ways to one circuit's totals. What they share is computed once, and only if it is needed."""

    def __init__(self, circuit: Model, cut: int) -> None:
        self._circuit, self._cut = circuit, cut

    def best(self, *, joint: bool) -> Distribution | None:
        """The distribution of the total, or the `joint` one of the two groups' totals."""
        photons = self._exact_photons(joint) if self._collisions < _MOST_COLLISIONS else None
        if photons is not None and self._collisions < _NEGLIGIBLE_COLLISIONS:
            return self._as_photons(photons, _bin_width(_deviations(photons)))
        first, second = self._points
        groups = [first, second] if joint else [first.joined(second)]
        deviations = [group.deviation() for group in groups]
        if not np.isfinite(deviations).all():
            return None
        best, width = None, _bin_width(deviations)
        # Nearly lossless light favours even totals, which phase space cannot resolve. Bins of two hide that.
        for bin_width in [width] if width > 1 else [1, 2]:
            found = [each for each in (best, *self._estimates(groups, photons, bin_width)) if each]
            best = min(found, key=lambda each: each.error, default=None)
            if best and best.error <= ROUGH:
                break
        return best

    def missed_click_parity(self) -> float:
        """As much of the photons' missed parity as may survive in the counts.

        Each collision flips the parity. A Poisson number of them, of mean C, would damp it by e^(-2C). Their real
        number varies more, so a quarter of that exponent is used.
        """
        damping = math.exp(-self._collisions / 2)
        return damping * self._missed_parity if damping > _SINGLE_PRECISION_ERROR else 0.0

    def _estimates(self, groups: list[GroupPoints], photons: Real | None, width: int) -> list[Distribution | None]:
        # In bins of even width, an alternation cancels but for its slope.
        smoothing = 1.0 if width == 1 else max(1.0, min(group.deviation() for group in groups))
        missed = self.missed_click_parity() / smoothing
        try:
            batches, sizes = count_batches(groups, width)
        except SeriesError:
            if self._circuit.detector.clicks:
                raise
            return []
        estimates = [average_batches(batches, max(unseen_weight(sizes), missed) + _SINGLE_PRECISION_ERROR, width)]
        if photons is None:
            return estimates

        if self._collisions <= ROUGH:
            estimates.append(self._as_photons(photons, width))
        corrections, sizes = collision_batches(groups, width)
        exact, _ = padded_alike(in_bins(photons, width), corrections[0])
        exact = exact[tuple(slice(bins) for bins in corrections[0].shape)]
        beyond_the_bins = abs(1 - exact.sum())
        # Here the photons' parity is exact, and what is missed is its loss by collisions, of up to 2C. That is
        # doubled, since the shots of many photons, whose parity is missed first, have more collisions.
        missed = self._missed_parity / smoothing * min(1.0, 4 * self._collisions)
        unseen = max(unseen_weight(sizes), missed) + beyond_the_bins + _SINGLE_PRECISION_ERROR
        return [*estimates, average_batches(exact + corrections, float(unseen), width)]

    def _exact_photons(self, joint: bool) -> Real | None:
        if self._circuit.inputs > _MOST_EXACT_INPUTS:
            return None
        exact = photon_halves(self._circuit, self._cut) if joint else photon_totals(self._circuit)
        return exact.probabilities if exact else None

    def _as_photons(self, photons: Real, width: int) -> Distribution:
        method = "collision-free" if self._collisions else "exact"
        return Distribution(in_bins(photons, width), method, self._collisions, width)

    @cached_property
    def _collisions(self) -> float:
        return uncounted_photons(self._circuit) if self._circuit.detector.clicks else 0.0

    @cached_property
    def _points(self) -> tuple[GroupPoints, GroupPoints]:
        return draw_points(self._circuit, self._cut)

    @cached_property
    def _missed_parity(self) -> float:
        """How far the points are from the exact parity of the photons, in either group or in both.

        With little loss, the parity comes from points so rare that none is drawn, and that leave no trace in the tail
        of the others. So it is checked against its closed form.
        """
        first, second = self._points
        modes = np.arange(self._circuit.modes)
        groups = [(first, modes[: self._cut]), (second, modes[self._cut :]), (first.joined(second), modes)]
        return max(abs(points.parity() - photon_parity(compressed(self._circuit, own))) for points, own in groups)


def _bin_width(deviations: Sequence[float]) -> int:
    """1 for totals of these standard deviations if they are narrow, and otherwise an even number."""
    axes, widest = len(deviations), max(deviations)
    if widest <= _WIDEST_WITHOUT_BINS[axes]:
        return 1
    return 2 * round(widest / _BINS_PER_DEVIATION[axes] / 2)


def _deviations(probabilities: Real) -> list[float]:
    """The standard deviation of the count along each axis."""
    deviations = []
    for counts in np.indices(probabilities.shape):
        mean = np.sum(probabilities * counts)
        deviations.append(float(np.sqrt(np.sum(probabilities * (counts - mean) ** 2))))
    return deviations
