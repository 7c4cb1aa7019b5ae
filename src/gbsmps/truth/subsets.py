"""Which subsets of modes are looked at: a fixed random choice, or in a large circuit those with the most signal."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from gbsmps.circuits.model import Model
from gbsmps.gaussian.states import Indices, Real

_SEED = 2306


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
        chosen = np.concatenate([chosen, drawn[np.diff(drawn).all(axis=1)]])
        chosen = chosen[first_occurrences(chosen)[:most]]
    return chosen[np.lexsort(chosen.T[::-1])]


def first_occurrences(rows: Indices) -> Indices:
    """Where each different row first stands, in ascending order."""
    order = np.lexsort(rows.T)
    return np.sort(order[np.diff(rows[order], axis=0, prepend=-1).any(axis=1)])


def positions(rows: Indices, among: Indices, modes: int) -> Indices:
    """Where each of `rows` stands in the sorted list `among`. For subsets of up to four modes."""
    digits = modes ** np.arange(rows.shape[1])[::-1]
    return np.searchsorted(among @ digits, rows @ digits)


def members(mask: int) -> list[int]:
    """The places of the bits of `mask`."""
    return [place for place in range(mask.bit_length()) if mask >> place & 1]


@dataclass(frozen=True)
class NestedSubsets:
    """Subsets of each order, cut from those of the highest, whose moments then serve every order."""

    parents: Indices  #: subsets × highest order
    picks: list[Indices]  #: for each order, places in the flattened table of 2^highest masks × parents

    def of_order(self, order: int) -> Indices:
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


# Pairs and triples of a large circuit's modes, chosen for their signal from the circuit alone.
#
# Among millions of pairs, a random one has a cumulant far below the noise of 10⁴ shots. A pair's photon covariance is
# |⟨aᵢ†aⱼ⟩|² + |⟨aᵢaⱼ⟩|², and a triple's is a product of such moments around its triangle.


_ANCHORS = 1024  # modes whose partners are looked for among all the others
_STRONG_PAIRS = 100_000  # by their covariance, and as many by what ⟨aa⟩ adds to it over their noise
_RANDOM_PAIRS = 50_000  # a slope needs the weak ones too
_PARTNERS = 11  # of each anchor, any two of which make a triple with it
_DARK = 0.01  # photons added to each mode, so that the rare counts of a dim one get no great weight
_PAIRS_AT_ONCE = 1024


def strong_subsets(circuit: Model) -> tuple[Indices, Indices]:
    """Sorted pairs, and sorted triples, of a circuit that has sources."""
    modes, photons = circuit.modes, _photons(circuit)
    anchors = np.unique(np.linspace(0, modes - 1, _ANCHORS).astype(np.int64))
    transfer, normal, anomalous = _moments(circuit)
    pairing = np.sum([abs(transfer[anchors] * part @ transfer.T) ** 2 for part in anomalous], axis=0)
    strengths = pairing + sum(abs(transfer[anchors].conj() * part @ transfer.T) ** 2 for part in normal)
    noise = np.sqrt(photons) * (1 + photons)
    pairs = [choose_subsets(modes, 2, _RANDOM_PAIRS)]
    for signal in strengths, pairing / noise / noise[anchors, None]:
        signal[np.arange(len(anchors)), anchors] = -1
        count = min(_STRONG_PAIRS, signal.size // 4)
        rows, columns = np.divmod(np.argpartition(-signal.ravel(), count)[:count], modes)
        pairs.append(np.stack([anchors[rows], columns], axis=1))
    partners = np.argsort(-strengths, axis=1, kind="stable")[:, : min(_PARTNERS, modes - 1)]
    others = partners[:, all_subsets(partners.shape[1], 2)]
    triples = np.concatenate([np.broadcast_to(anchors[:, None, None], others[..., :1].shape), others], axis=2)
    return _tidy(np.concatenate(pairs)), _tidy(triples.reshape(-1, 3))


def pairing_weights(circuit: Model, pairs: Indices) -> Real:
    """|⟨aᵢaⱼ⟩|² over the two modes' mean photons."""
    transfer, _, anomalous = _moments(circuit)
    pieces = np.array_split(pairs, 1 + len(pairs) // _PAIRS_AT_ONCE)
    squares = [(abs(transfer[some[:, 0]] * transfer[some[:, 1]] @ anomalous.T) ** 2).sum(axis=1) for some in pieces]
    return np.concatenate(squares) / _photons(circuit)[pairs].prod(axis=1)


def _moments(circuit: Model) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """In single precision: the transfer matrix, and parts × inputs of ⟨a†a⟩ and of ⟨aa⟩."""
    assert circuit.sources
    xx, pp = circuit.sources.variances.astype(np.float32).swapaxes(0, 1)
    return circuit.sources.transfer.astype(np.complex64), (xx + pp - 2) / 4, (xx - pp) / 4


def _photons(circuit: Model) -> Real:
    return circuit.photons().sum(axis=0) + _DARK


def _tidy(subsets: Indices) -> Indices:
    subsets = np.sort(subsets)
    subsets = subsets[first_occurrences(subsets)]
    return subsets[np.lexsort(subsets.T[::-1])]
