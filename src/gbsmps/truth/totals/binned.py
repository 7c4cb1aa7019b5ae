"""The totals of thousands of modes, in bins, from their characteristic function at points in phase space.

At a point of the positive-P representation the detectors are independent, so with u = e^{iθ} - 1

    log E e^{iθN} = Σ_detectors log(1 + p·u) = Σ_r -(-u)^r/r · Σ_detectors p^r,        p = 1 - e^{-n/k}.

For photon numbers it is just u·Σn. A bright point's distribution is smooth, so only small θ matter. A dim point needs
every θ, but its p are small. Either way the series is short, and a point is summed up by a few *power sums* Σp^r.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from gbsmps.circuits.model import Model
from gbsmps.gaussian.states import Complex, Real
from gbsmps.runtime.progress import progress
from gbsmps.truth.totals.clicks import PhaseSpaceBatches
from gbsmps.truth.totals.positive_p import positive_p_photons, positive_p_roots

_SEED = 8176
_BATCHES = 32
_POINTS = 512  #: in each batch
_TERMS = 16  #: of the series

_NEGLIGIBLE_LOG = -14  #: where a point's log |E e^{iθN}| is below this, it is taken as zero
_MOST_LAST_TERM = 1e-3  #: with a larger last term, the series has not converged
_MOST_ANGLES = 2**13
_MOST_COUNTS = 2**22

# The bins reach this far beyond the mean of the brightest point, so that no count is folded back on to others.
_SPARE_DEVIATIONS = 6
_SPARE_COUNTS = 20


class SeriesError(Exception):
    """The series does not converge, as for light that saturates some detectors, or it needs too many angles."""


class GroupPoints(NamedTuple):
    """What one group of modes receives at each point."""

    power_sums: Complex  #: Σp^r over its detectors, batches × points × r. For photon counters, Σn alone.
    photons: Complex  #: Σn, batches × points × 1

    def joined(self, other: "GroupPoints") -> "GroupPoints":
        """The two groups as one."""
        return GroupPoints(self.power_sums + other.power_sums, self.photons + other.photons)

    def deviation(self) -> float:
        """The standard deviation of the group's total."""
        between_points = np.var(self.power_sums[..., 0].real) - np.var(self.power_sums[..., 0].imag)
        return math.sqrt(max(between_points + _variances(self.power_sums).mean(), 0))

    def parity(self) -> float:
        """The points' estimate of the mean of (-1)ⁿ, for the group's total photon number n."""
        return float(np.exp(-2 * self.photons).real.mean())


def draw_points(circuit: Model, cut: int) -> tuple[GroupPoints, GroupPoints]:
    """The same random points, for the modes before `cut` and for the others."""
    roots, rng, detector = positive_p_roots(circuit), np.random.default_rng(_SEED), circuit.detector
    in_group = np.zeros((2, circuit.modes), np.float32)
    in_group[0, :cut] = in_group[1, cut:] = 1

    def group_sums(values: np.ndarray) -> np.ndarray:
        return (in_group @ values.view(np.float32)).view(np.complex64)

    photons = np.zeros((2, _BATCHES, _POINTS, 1), complex)
    sums = np.zeros((2, _BATCHES, _POINTS, _TERMS), complex) if detector.clicks else photons
    with progress("totals", _BATCHES) as advance:
        for batch in range(_BATCHES):
            real, imag = positive_p_photons(roots, circuit.means, _POINTS, rng)
            photons[:, batch, :, 0] = group_sums(real + 1j * imag)
            if detector.clicks:
                chance = _click_chance(real / detector.fanout, imag / detector.fanout)
                power = chance.copy()
                for term in range(_TERMS):
                    sums[:, batch, :, term] = detector.fanout * group_sums(power)
                    power *= chance
                    power[abs(power.real) < 1e-12] = 0  # subnormal numbers are slow
            advance(1)
    return GroupPoints(sums[0], photons[0]), GroupPoints(sums[1], photons[1])


def count_batches(groups: Sequence[GroupPoints], width: int) -> PhaseSpaceBatches:
    """Estimates of the distribution of one group's total, or jointly of two groups', in bins of `width`."""
    by_group = [_distributions(group.power_sums, _bins(group.power_sums, width), width) for group in groups]
    estimates, sizes = [], []
    for batch in zip(*by_group, strict=True):
        estimates.append(_average(batch))
        sizes.append(np.prod([_sizes(group) for group in batch], axis=0))
    return PhaseSpaceBatches(np.array(estimates), np.concatenate(sizes))


def collision_batches(groups: Sequence[GroupPoints], width: int) -> PhaseSpaceBatches:
    """Likewise, estimates of the clicks' distribution minus the photons'.

    The two differ only if photons collide in a detector. In dim light that is rare, so at each point they nearly
    cancel, and their difference has far less noise than either.
    """
    clicks, photons = [], []
    for group in groups:
        bins = _bins(group.photons, width)
        clicks.append(_distributions(group.power_sums, bins, width))
        photons.append(_distributions(group.photons, bins, width))
    estimates, sizes = [], []
    for of_clicks, of_photons in zip(zip(*clicks, strict=True), zip(*photons, strict=True), strict=True):
        estimates.append(_average(of_clicks) - _average(of_photons))
        # The size of a product changes by about the sum of its factors' relative changes.
        relative = sum(_sizes(a - b) / _sizes(b) for a, b in zip(of_clicks, of_photons, strict=True))
        sizes.append(relative * np.prod([_sizes(group) for group in of_photons], axis=0))
    return PhaseSpaceBatches(np.array(estimates), np.concatenate(sizes))


def _click_chance(real: np.ndarray, imag: np.ndarray) -> np.ndarray:
    """1 - e^(-n) for a complex n, in a form that keeps its digits in the dimmest light."""
    real_chance = -np.expm1(-real)
    dark = 1 - real_chance
    return real_chance + 2 * dark * np.sin(imag / 2) ** 2 + 1j * (dark * np.sin(imag))


def _variances(sums: Complex) -> Real:
    """The variance of the total at each point: Σp(1 - p), or Σn for photons."""
    return (sums[..., 0] - sums[..., 1] if sums.shape[-1] > 1 else sums[..., 0]).real


def _bins(sums: Complex, width: int) -> int:
    highest = (abs(sums[..., 0]) + _SPARE_DEVIATIONS * np.sqrt(abs(_variances(sums)))).max() + _SPARE_COUNTS
    if not highest < _MOST_COUNTS:
        raise SeriesError
    return math.ceil(highest / width)


def _distributions(sums: Complex, bins: int, width: int) -> Iterator[Complex]:
    """For each batch, every point's complex "probabilities", points × bins."""
    variances, drifts = _variances(sums), abs(sums[..., 0].imag)

    def matters(theta: Real, variance: Real, drift: Real) -> np.ndarray:
        """By the leading terms of log |E e^{iθN}|. The total's imaginary mean, the `drift`, makes it grow."""
        return drift * abs(theta) - variance * (1 - np.cos(theta)) > _NEGLIGIBLE_LOG

    theta = 2 * np.pi * np.fft.fftfreq(bins * width)
    theta = theta[matters(theta, variances.min(), drifts.max())]
    if len(theta) > _MOST_ANGLES:
        raise SeriesError
    orders = np.arange(1, sums.shape[-1] + 1)[:, None]
    series = -((1 - np.exp(1j * theta)) ** orders) / orders

    # The inverse Fourier transform, summed over each bin: a phase for the bin's centre, times Dirichlet's kernel.
    centres = width * np.arange(bins) + (width - 1) / 2
    kernel = np.sinc(width * theta / (2 * np.pi)) / np.sinc(theta / (2 * np.pi))
    to_bins = np.exp(-1j * np.outer(theta, centres)) * (kernel / bins)[:, None]

    for batch, variance, drift in zip(sums, variances, drifts, strict=True):
        needed = matters(theta, variance[:, None], drift[:, None])
        if len(orders) > 1 and (np.outer(abs(batch[:, -1]), abs(series[-1]))[needed] > _MOST_LAST_TERM).any():
            raise SeriesError
        yield np.exp(batch @ series, out=np.zeros(needed.shape, complex), where=needed) @ to_bins


def _average(groups: Sequence[Complex]) -> Real:
    """The mean over a batch's points. At each, two groups are independent."""
    if len(groups) == 1:
        return groups[0].mean(axis=0).real
    first, second = groups
    return (first.T @ second).real / len(first)


def _sizes(probabilities: Complex) -> Real:
    return abs(probabilities).sum(axis=1)
