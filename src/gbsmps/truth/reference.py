"""The exact values that every sampler of a circuit is compared with."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

import numpy as np

from gbsmps.circuits.model import Model
from gbsmps.gaussian.detectors import Detector
from gbsmps.gaussian.states import Indices, Real
from gbsmps.runtime.errors import InputError
from gbsmps.truth.cumulants import affordable_cumulants, exact_cumulants, exact_variances
from gbsmps.truth.subsets import NestedSubsets, choose_subsets, nested_subsets, sorted_distinct, strong_subsets
from gbsmps.truth.totals.clicks import click_totals
from gbsmps.truth.totals.distributions import Distribution, Totals
from gbsmps.truth.totals.large import large_totals
from gbsmps.truth.totals.photons import photon_halves, photon_totals
from gbsmps.truth.totals.saturated import saturated_totals

# A circuit with more subsets than these has a fixed random choice of them compared. Counts of 0 and 1 are
# multiplied as bits, which is cheaper.
_MOST_PAIRS = 600_000
_MOST_TRIPLES_OF_BITS = 600_000
_MOST_TRIPLES_OF_COUNTS = 60_000

# Cumulants of saturated counts are dear. Each order has about this CPU time, and is left out if that gives too few.
_SECONDS_FOR_PAIRS, _SECONDS_PER_ORDER = 60, 10
_FEWEST_SUBSETS = 100

#: The three pairs within a triple.
FACES = ([0, 1], [0, 2], [1, 2])

#: The user's splits of the modes, by name. Each is two groups of modes, or one that is set against the rest.
Splits: TypeAlias = Mapping[str, Sequence[int] | Sequence[Sequence[int]]]


class Split(NamedTuple):
    """Two groups of modes whose totals are compared jointly."""

    groups: tuple[Indices, Indices]
    distribution: Distribution | None  #: of the two totals, or None if it is out of reach


@dataclass(frozen=True)
class Truth:
    """A circuit's cumulants of orders 1 to 3, and the distributions of its totals where they are in reach."""

    detector: Detector
    subsets: list[Indices]  #: the modes, pairs and triples, each sorted. The pairs include those within the triples.
    cumulants: list[Real]  #: one for each of those subsets
    variances: Real  #: of each mode's count
    totals: Distribution | None  #: of the total count
    halves: Distribution | None  #: of the totals in the first and the second half of the modes
    splits: Mapping[str, Split] = field(default_factory=dict)

    @property
    def modes(self) -> int:
        return len(self.variances)


@dataclass(frozen=True)
class TruthByOrder:
    """A circuit's cumulants on random subsets of every order up to the highest."""

    detector: Detector
    modes: int
    subsets: NestedSubsets
    cumulants: list[Real]  #: for each order, from 1


def ground_truth(circuit: Model, splits: Mapping[str, tuple[Indices, Indices]] = {}) -> Truth:
    """All the exact values that the low-order tests need."""
    modes, detector = circuit.modes, circuit.detector
    if circuit.by_sources:
        pairs, triples = strong_subsets(circuit)
    else:
        triples = choose_subsets(modes, 3, _MOST_TRIPLES_OF_BITS if detector.binary else _MOST_TRIPLES_OF_COUNTS)
        pairs = choose_subsets(modes, 2, _MOST_PAIRS)
    pairs, triples = _thinned(circuit, pairs, _SECONDS_FOR_PAIRS), _thinned(circuit, triples, _SECONDS_PER_ORDER)
    if len(pairs) < math.comb(modes, 2):
        # A triple's cumulant is estimated from the moments of its pairs, so those must be measured too.
        pairs = sorted_distinct(np.concatenate([pairs, *(triples[:, face] for face in FACES)]))
    subsets = [np.arange(modes)[:, None], pairs, triples]
    cumulants = [exact_cumulants(circuit, rows) for rows in subsets]
    grouped = {name: Split(groups, grouped_distribution(circuit, groups)) for name, groups in splits.items()}
    totals, halves = total_distributions(circuit)
    return Truth(detector, subsets, cumulants, exact_variances(circuit), totals, halves, grouped)


def _thinned(circuit: Model, subsets: Indices, seconds: float) -> Indices:
    """As many of the `subsets`, evenly spaced, as have their cumulants in about so long."""
    most = int(min(len(subsets), affordable_cumulants(circuit, subsets.shape[1], seconds)))
    return subsets[np.arange(most) * len(subsets) // max(most, 1)]


def grouped_distribution(circuit: Model, groups: tuple[Indices, Indices]) -> Distribution | None:
    """The joint distribution of the totals in two groups of modes."""
    seen, cut = circuit.marginal(np.concatenate(groups)), len(groups[0])
    if circuit.detector.saturation:
        return saturated_totals(seen, cut).halves
    if seen.by_sources:
        return large_totals(seen, cut).halves
    return click_totals(seen, cut).halves if circuit.detector.clicks else photon_halves(seen, cut)


def checked_splits(splits: Splits, modes: int) -> dict[str, tuple[Indices, Indices]]:
    """The two groups of modes of each of the user's splits."""
    if not isinstance(splits, Mapping):
        raise InputError("splits: it must map a name to each split of the modes.")
    return {name: checked_groups(f"splits: {name}", given, modes) for name, given in splits.items()}


def checked_groups(name: str, given: Sequence[int] | Sequence[Sequence[int]], modes: int) -> tuple[Indices, Indices]:
    """Two disjoint groups of modes, from two lists or from one that is set against the rest."""
    try:
        groups = [np.array(group) for group in given] if np.ndim(given[0]) else [np.array(given)]
    except (TypeError, ValueError, LookupError):
        groups = []
    if len(groups) == 1 and groups[0].dtype.kind in "iu":
        groups.append(np.setdiff1d(np.arange(modes), groups[0]))
    if len(groups) != 2 or not all(group.ndim == 1 and len(group) and group.dtype.kind in "iu" for group in groups):
        raise InputError(f"{name}: it must be two lists of modes, or one that leaves some out.")
    both = np.concatenate(groups)
    if both.min() < 0 or both.max() >= modes or len(set(both.tolist())) < len(both):
        raise InputError(f"{name}: its modes must be different, and from 0 to {modes - 1}.")
    return groups[0].astype(np.int64), groups[1].astype(np.int64)


def total_distributions(circuit: Model, halves: bool = True) -> Totals:
    """The distribution of the total count and, if asked for, that of the two halves' totals."""
    halves = halves and circuit.modes > 1
    if circuit.detector.saturation:
        return saturated_totals(circuit, circuit.modes // 2, halves)
    if circuit.by_sources:
        return large_totals(circuit, circuit.modes // 2, halves)
    if not circuit.detector.clicks:
        return Totals(photon_totals(circuit), photon_halves(circuit) if halves else None)
    totals = click_totals(circuit)
    return totals if halves else Totals(totals.total, None)


def truth_by_order(circuit: Model, highest: int, most: int) -> TruthByOrder:
    """The cumulants of up to `most` random subsets of each order up to `highest`, as far as they are affordable."""
    affordable = {order: affordable_cumulants(circuit, order, _SECONDS_PER_ORDER) for order in range(1, highest + 1)}
    highest = max(
        order
        for order, count in affordable.items()
        if 0 < min(_FEWEST_SUBSETS, math.comb(circuit.modes, order)) <= count
    )
    subsets = nested_subsets(circuit.modes, highest, int(min(most, affordable[highest])))
    cumulants = [exact_cumulants(circuit, subsets.of_order(k + 1)) for k in range(len(subsets.picks))]
    return TruthByOrder(circuit.detector, circuit.modes, subsets, cumulants)
