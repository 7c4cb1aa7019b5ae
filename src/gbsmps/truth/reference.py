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
from gbsmps.truth.cumulants import exact_cumulants, exact_variances
from gbsmps.truth.subsets import NestedSubsets, choose_subsets, first_occurrences, nested_subsets, strong_subsets
from gbsmps.truth.totals.binned import binned_totals
from gbsmps.truth.totals.clicks import click_totals
from gbsmps.truth.totals.distributions import Distribution
from gbsmps.truth.totals.photons import photon_halves, photon_totals

_MOST_PAIRS = 600_000
_MOST_TRIPLES_OF_BITS = 600_000
_MOST_TRIPLES_OF_COUNTS = 60_000

#: The three pairs within a triple.
FACES = ([0, 1], [0, 2], [1, 2])


#: By name: two groups of modes, or one that is set against the rest.
Splits: TypeAlias = Mapping[str, Sequence[int] | Sequence[Sequence[int]]]


class Split(NamedTuple):
    groups: tuple[Indices, Indices]
    distribution: Distribution | None  #: of the two groups' totals


@dataclass(frozen=True)
class Truth:
    """Orders 1 to 3, and the totals."""

    detector: Detector
    subsets: list[Indices]  #: for each order, sorted. The pairs include those within the triples.
    cumulants: list[Real]
    variances: Real
    totals: Distribution | None
    halves: Distribution | None
    splits: Mapping[str, Split] = field(default_factory=dict)

    @property
    def modes(self) -> int:
        return len(self.variances)


@dataclass(frozen=True)
class TruthByOrder:
    """Random subsets of every order up to the highest."""

    detector: Detector
    modes: int
    subsets: NestedSubsets
    cumulants: list[Real]


def ground_truth(circuit: Model, splits: Mapping[str, tuple[Indices, Indices]] = {}) -> Truth:
    modes, detector = circuit.modes, circuit.detector
    if circuit.by_sources:
        pairs, triples = strong_subsets(circuit)
    else:
        triples = choose_subsets(modes, 3, _MOST_TRIPLES_OF_BITS if detector.binary else _MOST_TRIPLES_OF_COUNTS)
        pairs = choose_subsets(modes, 2, _MOST_PAIRS)
    if len(pairs) < math.comb(modes, 2):
        pairs = np.concatenate([pairs, *(triples[:, face] for face in FACES)])
        pairs = pairs[first_occurrences(pairs)]
        pairs = pairs[np.lexsort(pairs.T[::-1])]
    subsets = [np.arange(modes)[:, None], pairs, triples]
    cumulants = [exact_cumulants(circuit, rows) for rows in subsets]
    grouped = {name: Split(groups, grouped_distribution(circuit, groups)) for name, groups in splits.items()}
    return Truth(detector, subsets, cumulants, exact_variances(circuit), *total_distributions(circuit), grouped)


def grouped_distribution(circuit: Model, groups: tuple[Indices, Indices]) -> Distribution | None:
    """The joint distribution of the totals in two groups of modes."""
    seen, cut = circuit.marginal(np.concatenate(groups)), len(groups[0])
    if seen.by_sources:
        return binned_totals(seen, cut)[1]
    return click_totals(seen, cut)[1] if circuit.detector.clicks else photon_halves(seen, cut)


def checked_splits(splits: Splits, modes: int) -> dict[str, tuple[Indices, Indices]]:
    if not isinstance(splits, Mapping):
        raise InputError("splits: it must map a name to each split of the modes.")
    return {name: checked_groups(f"splits: {name}", given, modes) for name, given in splits.items()}


def checked_groups(name: str, given: Sequence[int] | Sequence[Sequence[int]], modes: int) -> tuple[Indices, Indices]:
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


def total_distributions(circuit: Model, halves: bool = True) -> tuple[Distribution | None, Distribution | None]:
    """The distribution of the total count and, if asked for, that of the two halves' totals."""
    halves = halves and circuit.modes > 1
    if circuit.by_sources:
        return binned_totals(circuit, circuit.modes // 2)
    if not circuit.detector.clicks:
        return photon_totals(circuit), photon_halves(circuit) if halves else None
    totals, joint = click_totals(circuit)
    return totals, joint if halves else None


def truth_by_order(circuit: Model, highest: int, most: int) -> TruthByOrder:
    subsets = nested_subsets(circuit.modes, highest, most)
    cumulants = [exact_cumulants(circuit, subsets.of_order(k + 1)) for k in range(len(subsets.picks))]
    return TruthByOrder(circuit.detector, circuit.modes, subsets, cumulants)
