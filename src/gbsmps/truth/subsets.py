"""The subsets of modes whose cumulants are compared: a fixed random choice, or in a large circuit the strongest."""

import itertools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gbsmps.circuits.model import Model
from gbsmps.gaussian.states import Indices, Real

_SEED = 2306

# The choice of a large circuit's subsets.
_ANCHORS = 1024  #: evenly spaced modes, whose partners are looked for among all the others
_STRONG_PAIRS = 100_000  #: chosen by their covariance, and as many again by what ⟨aa⟩ adds to it over their noise
_RANDOM_PAIRS = 50_000  #: a slope needs weak pairs too
_PARTNERS = 11  #: of each anchor. Any two of them make a triple with it.
_PHOTON_FLOOR = 0.01  #: added to each mode's mean, so that the rare counts of a dim one get no great weight
_PAIRS_AT_ONCE = 1024


def all_subsets(modes: int, order: int) -> Indices:
    """Every subset of `order` modes, one a row, as `itertools.combinations` lists them."""
    members = itertools.chain.from_iterable(itertools.combinations(range(modes), order))
    return np.fromiter(members, np.int64).reshape(-1, order)


def choose_subsets(modes: int, order: int, most: int) -> Indices:
    """A sorted list of all subsets, or of `most` different random ones if there are more."""
    if math.comb(modes, order) <= most:
        return all_subsets(modes, order)
    rng = np.random.default_rng([_SEED, order])
    chosen = np.empty((0, order), np.int64)
    while len(chosen) < most:
        drawn = np.sort(rng.integers(modes, size=(2 * most, order)))
        has_distinct_modes = np.diff(drawn).all(axis=1)
        chosen = np.concatenate([chosen, drawn[has_distinct_modes]])
        chosen = chosen[first_occurrences(chosen)[:most]]
    return chosen[np.lexsort(chosen.T[::-1])]


def first_occurrences(rows: Indices) -> Indices:
    """Where each different row first stands, in ascending order."""
    order = np.lexsort(rows.T)
    return np.sort(order[np.diff(rows[order], axis=0, prepend=-1).any(axis=1)])


def sorted_distinct(subsets: Indices) -> Indices:
    """The different subsets in lexicographic order, each with its modes in ascending order."""
    subsets = np.sort(subsets)
    subsets = subsets[first_occurrences(subsets)]
    return subsets[np.lexsort(subsets.T[::-1])]


def positions(rows: Indices, among: Indices, modes: int) -> Indices:
    """Where each of `rows` stands in the sorted list `among`. For subsets of up to four modes."""
    digits = modes ** np.arange(rows.shape[1])[::-1]
    return np.searchsorted(among @ digits, rows @ digits)


def members(mask: int) -> list[int]:
    """The places of the bits that are set in `mask`, which stands for a subset."""
    return [place for place in range(mask.bit_length()) if mask >> place & 1]


@dataclass(frozen=True)
class NestedSubsets:
    """Subsets of every order, each contained in a *parent* of the highest order.

    The moments of one parent's 2^order subsets are measured together, and so serve the cumulants of every order.
    """

    parents: Indices  #: subsets × highest order
    picks: list[Indices]  #: for each order, places in the flattened table of 2^highest masks × parents

    def of_order(self, order: int) -> Indices:
        """The modes of each chosen subset of this order, one subset a row."""
        masks, rows = np.divmod(self.picks[order - 1], len(self.parents))
        kept = masks[:, None] >> np.arange(self.parents.shape[1]) & 1
        return self.parents[rows][kept == 1].reshape(-1, order)


def nested_subsets(modes: int, highest: int, most: int) -> NestedSubsets:
    """Up to `most` different subsets for each order. Within one order, each is uniformly distributed."""
    highest = min(highest, modes)
    parents = np.random.default_rng(_SEED).permuted(choose_subsets(modes, highest, most), axis=1)
    picks = []
    for order in range(1, highest + 1):
        masks = np.array([mask for mask in range(2**highest) if mask.bit_count() == order])
        candidates = np.concatenate([np.sort(parents[:, members(int(mask))]) for mask in masks])
        which, rows = np.divmod(first_occurrences(candidates)[:most], len(parents))
        picks.append(masks[which] * len(parents) + rows)
    return NestedSubsets(parents, picks)


def strong_subsets(circuit: Model) -> tuple[Indices, Indices]:
    """Sorted pairs and triples of a large circuit's modes, chosen for their signal from the circuit alone.

    Among millions of pairs, a random one has a cumulant far below the noise of 10⁴ shots. A pair's photon covariance
    is |⟨aᵢ†aⱼ⟩|² + |⟨aᵢaⱼ⟩|², and a triple's cumulant is a product of such moments around its triangle.
    """
    modes, photons = circuit.modes, _floored_photons(circuit)
    anchors = np.unique(np.linspace(0, modes - 1, _ANCHORS).astype(np.int64))
    transfer, normal, anomalous = _source_moments(circuit)
    pairing = np.sum([abs(transfer[anchors] * part @ transfer.T) ** 2 for part in anomalous], axis=0)
    covariances = pairing + sum(abs(transfer[anchors].conj() * part @ transfer.T) ** 2 for part in normal)
    noise = np.sqrt(photons) * (1 + photons)

    pairs = [choose_subsets(modes, 2, _RANDOM_PAIRS)]
    for signal in covariances, pairing / noise / noise[anchors, None]:
        signal[np.arange(len(anchors)), anchors] = -1  # no mode is its own partner, here or in a triple
        count = min(_STRONG_PAIRS, signal.size // 4)
        strongest = np.argpartition(-signal.ravel(), count)[:count]
        rows, columns = np.divmod(strongest, modes)
        pairs.append(np.stack([anchors[rows], columns], axis=1))

    partners = np.argsort(-covariances, axis=1, kind="stable")[:, : min(_PARTNERS, modes - 1)]
    partner_pairs = partners[:, all_subsets(partners.shape[1], 2)]  # anchors × pairs × 2
    triples = np.column_stack([anchors.repeat(partner_pairs.shape[1]), partner_pairs.reshape(-1, 2)])
    return sorted_distinct(np.concatenate(pairs)), sorted_distinct(triples)


def pairing_weights(circuit: Model, pairs: Indices) -> Real:
    """|⟨aᵢaⱼ⟩|² for each pair, over the product of the two modes' mean photons."""
    transfer, _, anomalous = _source_moments(circuit)
    squares = []
    for batch in np.array_split(pairs, 1 + len(pairs) // _PAIRS_AT_ONCE):
        by_part = transfer[batch[:, 0]] * transfer[batch[:, 1]] @ anomalous.T
        squares.append((abs(by_part) ** 2).sum(axis=1))
    return np.concatenate(squares) / _floored_photons(circuit)[pairs].prod(axis=1)


class _SourceMoments(NamedTuple):
    """A circuit's sources in single precision, which is enough to rank pairs."""

    transfer: NDArray[np.complex64]  #: outputs × inputs
    normal: NDArray[np.floating]  #: ⟨a†a⟩, parts × inputs
    anomalous: NDArray[np.floating]  #: ⟨aa⟩, parts × inputs


def _source_moments(circuit: Model) -> _SourceMoments:
    assert circuit.sources
    xx, pp = circuit.sources.variances.astype(np.float32).swapaxes(0, 1)
    return _SourceMoments(circuit.sources.transfer.astype(np.complex64), (xx + pp - 2) / 4, (xx - pp) / 4)


def _floored_photons(circuit: Model) -> Real:
    return circuit.photons().sum(axis=0) + _PHOTON_FLOOR
