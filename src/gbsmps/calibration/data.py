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
from gbsmps.gaussian.states import Real
from gbsmps.referee.protocol import FEWEST_SHOTS
from gbsmps.referee.statistics import PublishedStatistics
from gbsmps.referee.stream import Shots, ShotSource
from gbsmps.runtime.errors import InputError
from gbsmps.runtime.slabs import slabs

#: The shots are dealt in turn into this many groups, whose scatter gives the noise and all its correlations.
GROUPS = 1024

_SHOTS_PER_GROUP = 32  #: in one slab
_PRODUCTS_AT_ONCE = 2**16
_RARE_COUNTS = 5  #: added to the events expected of a statistic, so that a rare one gets no great weight
RUN = 100  #: shots are held out in runs of this many, so that the referee still sees neighbours
_SEED = 1147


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
    timeline: Timeline | None = None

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
        return np.concatenate([of_one_shot[name] for name in self.fitted]) / self.shots


@dataclass(frozen=True)
class Portion:
    """The share of a source's shots that is held out from the fit, or else the rest. Both span the whole run."""

    source: ShotSource
    share: float
    held_out: bool

    @contextmanager
    def read(self) -> Iterator[Iterable[Shots]]:
        with self.source.read() as chunks:
            yield self._own(chunks)

    def _own(self, chunks: Iterable[Shots]) -> Iterator[Shots]:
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
        self.histograms = np.zeros((GROUPS, modes, bins), np.int64)
        self.counts, self.squares = np.zeros((2, GROUPS, modes))
        self.products = np.zeros((GROUPS, len(self.i)))
        self._bin_by_count = bin_of(np.arange(BIN_EDGES[-1] + 1))

    def add(self, slab: Shots) -> None:
        """Deal the shots in turn. The last round of the last slab may not reach every group."""
        (_, modes, bins), whole = self.histograms.shape, len(slab) // GROUPS * GROUPS
        at_once = max(1, _PRODUCTS_AT_ONCE // (modes * max(modes, _SHOTS_PER_GROUP)))
        for dealt in slab[:whole].reshape(-1, GROUPS, modes), slab[None, whole:]:
            for start in range(0, dealt.shape[1], at_once):
                own = dealt[:, start : start + at_once].swapaxes(0, 1)  # groups × shots × modes
                groups, first_cells = slice(start, start + len(own)), np.arange(len(own) * modes) * bins
                cells = first_cells.reshape(-1, 1, modes) + self._bin_by_count.take(own, mode="clip")
                in_bins = np.bincount(cells.ravel(), minlength=len(first_cells) * bins)
                self.histograms[groups] += in_bins.reshape(-1, modes, bins)
                gram = own.swapaxes(1, 2).astype(float, order="C") @ own.astype(float, order="C")
                self.counts[groups] += own.sum(axis=1)
                self.squares[groups] += gram.diagonal(axis1=1, axis2=2)
                self.products[groups] += gram.reshape(len(own), -1).take(self.i * modes + self.j, axis=1)


def observe_shots(circuit: Model, chunks: Iterable[Shots], bins: int | None = None) -> Observed:
    """One pass, in memory that does not grow with the shots. By default the `bins` reach past the largest count."""
    all_bins = min(len(BIN_EDGES), circuit.detector.most + 1)
    sums, timeline = _GroupSums(circuit.modes, all_bins), Timeline()
    for slab in slabs(chunks, GROUPS * _SHOTS_PER_GROUP, circuit.modes, np.int32):
        sums.add(slab)
        timeline.add(slab.sum(axis=1))
    sizes, i, j = sums.histograms[:, 0].sum(axis=1), sums.i, sums.j
    if (shots := int(sizes.sum())) < FEWEST_SHOTS:
        raise BeyondCalibration(f"a calibration needs {FEWEST_SHOTS:,} shots to fit, but there are {shots:,}.")

    bins = bins or min(all_bins, int(np.flatnonzero(sums.histograms.any(axis=(0, 1))).max()) + 2)
    histograms = np.add.reduceat(sums.histograms, np.arange(bins), axis=2).reshape(GROUPS, -1)
    means = sums.counts.sum(axis=0) / shots
    covariances = sums.products.sum(axis=0) / shots - means[i] * means[j]
    moments = Moments(histograms.sum(axis=0) / shots, means, sums.squares.sum(axis=0) / shots - means**2, covariances)
    values = np.concatenate([moments.histograms, covariances])
    deviations = np.empty((min(GROUPS, shots), len(values)), np.float32)
    for group, size in enumerate(sizes[: len(deviations)]):
        excess = sums.counts[group] - size * means / 2
        about_means = sums.products[group] - means[i] * excess[j] - excess[i] * means[j]  # Σ (nᵢ - ⟨nᵢ⟩)(nⱼ - ⟨nⱼ⟩)
        deviations[group] = (np.concatenate([histograms[group], about_means]) - size * values) / shots
    return Observed(shots, moments, ("histograms", "pairs"), values, deviations.T, timeline)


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
    moments = Moments(np.empty(0), means, np.empty(0), pairs)
    return Observed(published.shots, moments, ("means", name), np.concatenate([means, second_order]), deviations)


def _halves(moments: Moments) -> NDArray[Any]:
    """The variance of the total in the first half of the modes, its covariance with the second's, and that one's."""
    in_second = (np.arange(len(moments.means)) >= len(moments.means) // 2).astype(np.int64)
    i, j = np.triu_indices(len(in_second), 1)
    entries = np.arange(3)[:, None]
    of_pairs = (entries == in_second[i] + in_second[j]) * np.array([[2], [1], [2]], np.float32)
    return of_pairs.astype(moments.pairs.dtype) @ moments.pairs + (entries == 2 * in_second) @ moments.variances
