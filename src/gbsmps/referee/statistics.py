"""What a sampler shows, gathered in one pass over its shots or from published moments."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from gbsmps.circuits.model import Detector
from gbsmps.gaussian.states import Indices, Real
from gbsmps.referee.products import BITS_PER_TILE, Tile, add_product_tables, add_products, padded, shots_per_tile, tiles
from gbsmps.referee.stream import Shots, detected, half_totals, slabs
from gbsmps.runtime.threads import thread_map
from gbsmps.truth.cumulants import cumulant_table
from gbsmps.truth.reference import FACES, Truth, TruthByOrder
from gbsmps.truth.subsets import all_subsets, positions
from gbsmps.truth.totals.distributions import Distribution

#: The shots are dealt into this many equal groups, whose scatter gives the errors.
GROUPS = 16

_COUNTS_PER_SLAB = 2**26


@dataclass(frozen=True)
class MeasuredCumulants:
    """Measured cumulants of one order, and their noise. Too few shots leave the noise unknown."""

    values: Real
    variances: Real | None = None
    deviations: Real | None = None  #: D, where DᵀD is the values' covariance; without it they count as independent

    def error_of(self, gradient: Real) -> float | None:
        """The standard error of a function of the values that has this gradient."""
        if self.deviations is not None:
            return float(np.linalg.norm(self.deviations @ gradient))
        return None if self.variances is None else float(np.sqrt(self.variances @ gradient**2))


class Cumulants(NamedTuple):
    """Those of one order, measured and exact."""

    order: int
    shots: int
    exact: Real
    variances: Real  #: the product of each subset's modes' exact variances
    measured: MeasuredCumulants


@dataclass(frozen=True)
class Statistics:
    shots: int
    cumulants: list[MeasuredCumulants]  #: on the truth's subsets, from order 1 up to order 3 or the last known
    totals: Real | None  #: relative frequencies
    halves: Real | None


def measure(
    truth: Truth, chunks: Iterable[Shots], threads: int = 1, watchers: Sequence[Callable[[Shots], None]] = ()
) -> Statistics:
    """Statistics of shots, with errors by the jackknife over the groups. The `watchers` see all the shots too."""
    modes, nothing = truth.modes, np.empty((1, 0), np.int64)
    triples = np.concatenate([padded(rows, modes) for rows in (nothing, *truth.subsets)])
    sums = np.zeros((GROUPS, len(triples)))  # the first column counts the shots
    totals, halves = histogram_for(truth.totals), histogram_for(truth.halves)
    origin = None if truth.detector.binary else truth.cumulants[0].round().astype(np.int64)
    for slab in _add_up(add_products, triples, sums, chunks, modes, truth.detector, origin, threads, BITS_PER_TILE):
        first, second = half_totals(slab)
        count_into(totals, truth.totals, first + second)
        count_into(halves, truth.halves, first, second)
        for watcher in watchers:
            watcher(slab)

    edges = np.cumsum([len(rows) for rows in truth.subsets])[:2]
    shots, convert = int(sums[:, 0].sum()), _cumulant_formula(truth.subsets)
    estimates = _jackknife(sums[:, 1:], sums[:, 0], convert, edges, sums[:, 1:])
    if origin is not None:
        estimates[0].values[:] += origin
    return Statistics(shots, estimates, *(None if h is None else h / shots for h in (totals, halves)))


def _jackknife(
    sums: Real, shots: Real, convert: Callable[[Real], Real], edges: Indices, room: Real
) -> list[MeasuredCumulants]:
    """`convert` of the groups' `sums` over their `shots`, cut at `edges`. The deviations go to `room`."""
    whole, count = sums.sum(axis=0), shots.sum()
    values = np.split(convert(whole / count), edges)
    if count < 2 * GROUPS:
        return [MeasuredCumulants(part) for part in values]
    for group, own, row in zip(sums, shots, room, strict=True):
        row[:] = convert((whole - group) / (count - own))
    room -= room.mean(axis=0)
    room *= np.sqrt((GROUPS - 1) / GROUPS)
    return [
        MeasuredCumulants(own, np.einsum("gs,gs->s", part, part), part)
        for own, part in zip(values, np.hsplit(room, edges), strict=True)
    ]


def from_moments(
    truth: Truth, shots: int, moments: Sequence[Real | None], totals: Real | None, halves: Real | None
) -> Statistics:
    """Statistics from the raw moments of all modes, pairs and triples, as far as those are known.

    Their noise was not recorded, so it is modelled on weakly correlated modes: a cumulant's variance is the
    product of its modes' exact variances over the number of shots.
    """
    estimates = [
        MeasuredCumulants(values, truth.variances[truth.subsets[index]].prod(axis=1) / shots)
        for index, values in enumerate(cumulants_of_moments(truth.modes, moments, truth.subsets))
    ]
    return Statistics(shots, estimates, totals, halves)


def cumulants_of_moments(modes: int, moments: Sequence[Real | None], subsets: Sequence[Indices]) -> list[Real]:
    """The cumulants of `subsets`, for each order up to the first whose raw moments are missing."""
    known: list[Real] = []
    for values in moments[: len(subsets)]:
        if values is None:
            break
        known.append(values)
    if not known:
        return []
    listed = [all_subsets(modes, order) if order <= len(known) else all_subsets(0, order) for order in (1, 2, 3)]
    parts = np.split(_cumulant_formula(listed)(np.concatenate(known)), np.cumsum([len(part) for part in known]))
    return [parts[k][positions(np.sort(subsets[k]), listed[k], modes)] for k in range(len(known))]


def estimate_by_order(
    truth: TruthByOrder, chunks: Iterable[Shots], threads: int = 1
) -> tuple[int, list[MeasuredCumulants]]:
    """The number of shots, and their cumulants on the truth's subsets of each order."""
    subsets, modes = padded(truth.subsets.parents, truth.modes), truth.modes
    origin = None
    if not truth.detector.binary:
        origin = np.zeros(modes, np.int64)
        origin[truth.subsets.of_order(1)[:, 0]] = truth.cumulants[0].round()
    sums, picks = np.zeros((GROUPS, len(subsets), 2 ** subsets.shape[1])), np.concatenate(truth.subsets.picks)
    run = shots_per_tile(origin)  # one tile, since these sums take most of the memory
    slabs_added = _add_up(add_product_tables, subsets, sums, chunks, modes, truth.detector, origin, threads, run)
    shots, edges = sum(len(slab) for slab in slabs_added), np.cumsum([len(own) for own in truth.subsets.picks])[:-1]

    def convert(moments: Real) -> Real:
        return cumulant_table(np.ascontiguousarray(moments.T)).ravel()[picks]

    estimates = _jackknife(sums, sums[:, 0, 0], convert, edges, np.empty((GROUPS, len(picks))))
    if origin is not None:
        estimates[0].values[:] += origin[truth.subsets.of_order(1)[:, 0]]
    return shots, estimates


def _add_up(
    add: Callable[[Tile, Indices, Real], None],
    subsets: Indices,
    sums: Real,
    chunks: Iterable[Shots],
    modes: int,
    detector: Detector,
    origin: Indices | None,
    threads: int,
    run: int,
) -> Iterator[Shots]:
    """Deal each slab of shots into equal groups of up to `run`, `add` each to its row of `sums`, and yield the slab."""

    def add_group(slab: Shots, group: int) -> None:
        for tile in tiles(np.array_split(slab, len(sums))[group], origin):
            add(tile, subsets, sums[group])

    rows = GROUPS * min(run, max(1, _COUNTS_PER_SLAB // (GROUPS * modes)))
    kind = np.uint8 if origin is None else np.int32
    for slab in slabs(detected(chunks, modes, detector), rows, modes, kind):
        list(thread_map(partial(add_group, slab), range(len(sums)), threads))
        yield slab


def _cumulant_formula(subsets: Sequence[Indices]) -> Callable[[Real], Real]:
    """The map from the raw moments of all modes, some pairs and some triples, end to end, to cumulants."""
    singles, pairs, triples = subsets
    faces = [positions(triples[:, face], pairs, len(singles)) for face in FACES]
    (i, j), (a, b, c) = pairs.T.copy(), triples.T.copy()

    def convert(moments: Real) -> Real:
        one, two, three = np.split(moments, [len(singles), len(singles) + len(pairs)])
        covariances = two - one[i] * one[j]
        third = three - two[faces[0]] * one[c] - covariances[faces[1]] * one[b] - covariances[faces[2]] * one[a]
        return np.concatenate([one, covariances, third])

    return convert


def histogram_for(truth: Distribution | None) -> Real | None:
    """Empty bins for the truth's counts, and one more along each axis for all larger counts."""
    return None if truth is None else np.zeros(np.add(truth.probabilities.shape, 1))


def count_into(histogram: Real | None, truth: Distribution | None, *counts: Indices) -> None:
    if histogram is not None and truth:
        cells = np.ravel_multi_index([each // truth.width for each in counts], histogram.shape, mode="clip")
        histogram += np.bincount(cells, minlength=histogram.size).reshape(histogram.shape)
