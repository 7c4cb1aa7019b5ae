"""What a device is fitted to, with its noise: the moments of its shots, or those that an experiment published."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gbsmps.calibration.drift import Timeline
from gbsmps.calibration.light import Light
from gbsmps.calibration.moments import BIN_EDGES, Moments, Prediction, bin_of
from gbsmps.circuits.model import Model
from gbsmps.gaussian.states import Indices, Real
from gbsmps.referee.protocol import FEWEST_SHOTS
from gbsmps.referee.statistics import PublishedStatistics
from gbsmps.referee.stream import Shots, ShotSource, is_ordered
from gbsmps.runtime.errors import InputError
from gbsmps.runtime.jit import kernel
from gbsmps.runtime.slabs import slabs

#: The shots are dealt in turn into this many groups, whose scatter gives the noise and all its correlations.
GROUPS = 1024

_SHOTS_PER_GROUP = 32  #: in one slab
_PRODUCTS_AT_ONCE = 2**16
_RARE_COUNTS = 5  #: added to the events expected of a statistic, so that a rare one gets no great weight
RUN = 100  #: shots are held out in runs of this many, so that the referee still sees neighbours
_SEED = 1147

#: Stands in a shot for a count that is not to be fitted.
MISSING = -1


class BeyondCalibration(InputError):
    """The input is sound, but past a limit of the calibration."""


@dataclass(frozen=True)
class Observed:
    """Measured moments. Only the `fitted` ones need be known."""

    shots: int
    moments: Moments
    fitted: tuple[str, ...]  #: fields of Moments, or "halves" for the covariance matrix of the two halves' totals
    values: Real  #: of those statistics, end to end
    deviations: NDArray[np.float32]  #: D, statistics × groups, where D·Dᵀ is the values' covariance
    exposure: Real  #: the share of the shots that each value is measured on
    timeline: Timeline | None = None
    ceilings: Indices | None = None  #: where the detectors saturate. All moments but the histograms are then of clicks.

    @property
    def bins(self) -> int:
        return len(self.moments.histograms) // len(self.moments.means)

    def select(self, moments: Moments) -> NDArray[Any]:
        """The counterpart of `values` in a model's moments, or in their derivatives."""
        return np.concatenate([_halves(moments) if own == "halves" else getattr(moments, own) for own in self.fitted])

    def modelled_noise(self, expected: Moments) -> Real:
        """The variance of each value if the modes were nearly independent. It sets the weights, and not the errors."""
        floor = _RARE_COUNTS / self.shots
        variances, (i, j) = expected.variances + floor, np.triu_indices(len(expected.means), 1)
        first, between, second = _halves(expected._replace(variances=variances))
        of_one_shot = {
            "histograms": expected.histograms.clip(min=0) + floor,
            "means": variances,
            "pairs": variances[i] * variances[j] + abs(expected.pairs) + floor,
            "halves": np.array([2 * first**2, first * second + between**2, 2 * second**2]),
        }
        return np.concatenate([of_one_shot[name] for name in self.fitted]) / (self.shots * self.exposure)

    def pair_noise(self, moments: Moments) -> Real:
        """The variance of each pair's covariance: as it was measured, but no less than for independent modes."""
        variances, (i, j) = moments.variances + 1 / self.shots, np.triu_indices(len(moments.means), 1)
        modelled = variances[i] * variances[j] / self.shots
        if "histograms" not in self.fitted:
            return modelled
        pairs = slice(len(self.moments.histograms), None)
        return np.maximum(modelled / self.exposure[pairs], variances_of(self.deviations[pairs]))


@dataclass(frozen=True)
class Portion:
    """The share of a source's shots that is held out from the fit, or else the rest. Both span the whole run."""

    source: ShotSource
    share: float
    held_out: bool

    @property
    def ordered(self) -> bool:
        return is_ordered(self.source)

    @contextmanager
    def read(self) -> Iterator[Iterable[Shots]]:
        with self.source.read() as chunks:
            yield self.of(chunks)

    def of(self, chunks: Iterable[Shots]) -> Iterator[Shots]:
        done = 0
        for chunk in chunks:
            runs = (done + np.arange(len(chunk))) // RUN
            is_held_out = np.floor((runs + 1) * self.share) > np.floor(runs * self.share)
            done += len(chunk)
            yield chunk[is_held_out == self.held_out]


class _GroupSums:
    """Each group's histograms, and its sums of n, of n² and of the pairs' products."""

    def __init__(self, modes: int, bins: int) -> None:
        self.i, self.j = np.triu_indices(modes, 1)
        self.histograms = np.zeros((GROUPS, modes, bins + 1), np.int64)  # the first bin is for missing counts
        self.counts, self.squares = np.zeros((2, GROUPS, modes))
        self.products = np.zeros((GROUPS, len(self.i)))

    def add(self, slab: Shots, values: NDArray[Any]) -> None:
        """Deal the shots in turn: the `slab` to the histograms, and the `values` that stand for it to the sums."""
        _count_bins(slab, 1 + bin_of(np.arange(MISSING, BIN_EDGES[-1] + 1)), self.histograms)
        modes, whole = slab.shape[1], len(slab) // GROUPS * GROUPS
        at_once = max(1, _PRODUCTS_AT_ONCE // (modes * max(modes, _SHOTS_PER_GROUP)))
        for dealt in values[:whole].reshape(-1, GROUPS, modes), values[None, whole:]:  # the last round may be short
            for start in range(0, dealt.shape[1], at_once):
                own = dealt[:, start : start + at_once].swapaxes(0, 1)  # groups × shots × modes
                groups = slice(start, start + len(own))
                gram = own.swapaxes(1, 2).astype(float, order="C") @ own.astype(float, order="C")
                self.counts[groups] += own.sum(axis=1, dtype=float)
                self.squares[groups] += gram.diagonal(axis1=1, axis2=2)
                self.products[groups] += gram.reshape(len(own), -1).take(self.i * modes + self.j, axis=1)


@kernel
def _count_bins(slab: Shots, bins: Indices, histograms: Indices) -> None:
    for shot in range(len(slab)):
        for mode in range(slab.shape[1]):
            histograms[shot % GROUPS, mode, bins[min(slab[shot, mode] - MISSING, len(bins) - 1)]] += 1


class _Gaps:
    """Fills in for missing counts with their mode's mean, so that they add nothing to any covariance."""

    def __init__(self, first: NDArray[Any]) -> None:
        known = (first != MISSING).sum(axis=0).clip(min=1)
        self.means = (first.clip(min=0).sum(axis=0) / known).astype(np.float32)
        self._scales = (len(first) / known).astype(np.float32)
        self.together = np.zeros((first.shape[1], first.shape[1]))  #: the shots in which both of two modes are known

    def filled(self, values: NDArray[Any]) -> Real:
        known = (values != MISSING).astype(np.float32)
        self.together += known.T @ known
        return np.where(known, values.astype(np.float32), self.means)

    def totals(self, filled: Real) -> Real:
        """Each shot's, scaled so that they follow a drift in full."""
        return (filled @ self._scales).astype(float) + self.means @ (1 - self._scales)


def observe_shots(
    circuit: Model,
    chunks: Iterable[Shots],
    bins: int | None = None,
    ceilings: Indices | None = None,
    has_gaps: bool = False,
) -> Observed:
    """One pass, in memory that does not grow with the shots. By default the `bins` reach past the largest count."""
    all_bins = min(len(BIN_EDGES), circuit.detector.most + 1)
    if ceilings is None and circuit.detector.saturation:
        ceilings = np.full(circuit.modes, circuit.detector.saturation)
    sums, timeline, gaps = _GroupSums(circuit.modes, all_bins), Timeline(), None
    for slab in slabs(chunks, GROUPS * _SHOTS_PER_GROUP, circuit.modes, np.int32):
        values: NDArray[Any] = slab if ceilings is None else slab.clip(max=1)
        if has_gaps and not gaps:
            gaps = _Gaps(values)
        values = gaps.filled(values) if gaps else values
        sums.add(slab, values)
        timeline.add(gaps.totals(values) if gaps else values.sum(axis=1))
    sizes, i, j = sums.histograms[:, 0].sum(axis=1), sums.i, sums.j
    if (shots := int(sizes.sum())) < FEWEST_SHOTS:
        raise BeyondCalibration(f"a calibration needs {FEWEST_SHOTS:,} shots to fit, but there are {shots:,}.")

    bins = bins or min(all_bins, int(np.flatnonzero(sums.histograms.any(axis=(0, 1))).max()) + 1)
    histograms = np.add.reduceat(sums.histograms, 1 + np.arange(bins), axis=2)
    together = gaps.together.clip(min=1) if gaps else np.full((circuit.modes, circuit.modes), shots)
    known, exposed = together.diagonal(), np.concatenate([together.diagonal().repeat(bins), together[i, j]])
    means, chances = sums.counts.sum(axis=0) / shots, histograms.sum(axis=0) / known[:, None]
    products = sums.products.sum(axis=0) / shots - means[i] * means[j]
    deviations = np.empty((min(GROUPS, shots), len(exposed)), np.float32)
    for group, size in enumerate(sizes[: len(deviations)]):
        excess = sums.counts[group] - size * means / 2
        about_means = sums.products[group] - means[i] * excess[j] - excess[i] * means[j]  # Σ (nᵢ - ⟨nᵢ⟩)(nⱼ - ⟨nⱼ⟩)
        of_bins = histograms[group] - (size - sums.histograms[group, :, :1]) * chances
        deviations[group] = np.concatenate([of_bins.ravel(), about_means - size * products]) / exposed
    variances = (sums.squares.sum(axis=0) - shots * means**2) / known
    means = gaps.means + (means - gaps.means) * shots / known if gaps else means
    moments = Moments(chances.ravel(), means, variances, products * shots / together[i, j])
    values = np.concatenate([moments.histograms, moments.pairs])
    return Observed(shots, moments, ("histograms", "pairs"), values, deviations.T, exposed / shots, timeline, ceilings)


def observe_published(circuit: Model, published: PublishedStatistics) -> Observed:
    """The means and the pairs or, without those, the covariance of the halves' totals. Triples are left as a check.

    The noise was not recorded. It is modelled by normal counts with the circuit's covariance, one shot to a group.
    """
    means, raw_pairs = published.moments[:2]
    assert means is not None and published.halves is not None
    (i, j), nominal = np.triu_indices(circuit.modes, 1), Prediction(Light.of(circuit), {}, bins=0).moments
    covariance = np.diag(nominal.variances)
    covariance[i, j] = covariance[j, i] = nominal.pairs
    counts = np.random.default_rng(_SEED).multivariate_normal(0 * means, covariance, GROUPS).T.astype(np.float32)
    if raw_pairs is None:
        name, pairs = "halves", np.empty(0)
        totals = np.indices(published.halves.shape).reshape(2, -1)
        second_order = np.cov(totals, aweights=published.halves.ravel(), ddof=0)[np.triu_indices(2)]
        first, second = (half.sum(axis=0) for half in np.split(counts, [circuit.modes // 2]))
        products = np.array([first * first, first * second, second * second])
    else:
        name, pairs = "pairs", raw_pairs - means[i] * means[j]
        second_order, products = pairs, counts[i] * counts[j]
    deviations = np.vstack([counts, products - products.mean(axis=1, keepdims=True)])
    deviations /= np.sqrt(GROUPS * published.shots)
    moments = Moments(np.empty(0), means, nominal.variances, pairs)
    values = np.concatenate([means, second_order])
    return Observed(published.shots, moments, ("means", name), values, deviations, np.ones(len(values)))


def variances_of(deviations: NDArray[Any]) -> Real:
    return np.einsum("sg,sg->s", deviations, deviations)


def _halves(moments: Moments) -> NDArray[Any]:
    """The variance of the total in the first half of the modes, its covariance with the second's, and that one's."""
    in_second = (np.arange(len(moments.means)) >= len(moments.means) // 2).astype(np.int64)
    i, j = np.triu_indices(len(in_second), 1)
    entries = np.arange(3)[:, None]
    of_pairs = (entries == in_second[i] + in_second[j]) * np.array([[2], [1], [2]], np.float32)
    return of_pairs.astype(moments.pairs.dtype) @ moments.pairs + (entries == 2 * in_second) @ moments.variances
