"""Whether shots recur more than independent draws can, in any order."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.special import ndtr

from gbsmps.circuits.model import Model
from gbsmps.gaussian.states import Indices, Real
from gbsmps.referee.protocol import Evidence, Finding, Test
from gbsmps.referee.stream import Shots, fingerprints
from gbsmps.truth.probabilities.exact import probability_bound
from gbsmps.truth.reference import Truth

_MOST_PATTERNS = 2**18
_MOST_COPIES = 64
_CANDIDATES = 1024
_LOOKS = 2  # the two arguments share the row's chance of a false alarm


class Repeats(Test):
    """It follows the patterns whose hash is in a range, and halves that whenever there are too many."""

    def __init__(self, circuit: Model, truth: Truth) -> None:
        super().__init__(circuit, truth)
        self._hashes, self._copies = np.empty(0, np.uint64), np.empty(0, np.int64)
        self._ceiling, self._shots = 2**64 - 1, 0
        self._oddest, self._surprise = np.empty(0, np.int64), 0.0

    def see(self, shots: Shots) -> None:
        self._shots += len(shots)
        hashes = fingerprints(shots)
        rows = np.flatnonzero(hashes <= self._ceiling)
        joined = np.concatenate([self._hashes, hashes[rows]])
        order = np.argsort(joined, kind="stable")  # the old ones are one sorted run
        starts = np.flatnonzero(np.diff(joined[order], prepend=joined[order[:1]] + 1))
        if len(starts) < len(order):
            self._note(shots[rows[np.delete(order, starts)[:_CANDIDATES] - len(self._hashes)]])
        self._hashes = joined[order[starts]]
        self._copies = np.add.reduceat(np.concatenate([self._copies, np.ones(len(rows), np.int64)])[order], starts)
        while len(self._hashes) > _MOST_PATTERNS:
            self._ceiling //= 2
            kept = self._hashes <= self._ceiling
            self._hashes, self._copies = self._hashes[kept], self._copies[kept]

    def findings(self, evidence: Evidence) -> Iterator[Finding]:
        if not len(self._copies):
            yield Finding("repeats", "it needs raw shots")
            return
        p_value, basis = _multiplicities(self._copies), "how many patterns come once, twice, …, which any law limits"
        pairs = self._shots * (self._shots - 1) / 2
        if pairs and self._surprise > math.log(pairs):
            # The chance that any pattern with a probability up to b recurs is at most b for each pair of shots.
            chance = probability_bound(self.circuit, self._oddest)
            if pairs * chance < p_value:
                p_value, basis = pairs * chance, f"a pattern recurs whose probability is at most {chance:.2g}"
        followed = int(self._copies.sum())
        share = 1 - len(self._copies) / followed
        error = math.sqrt(share * (1 - share) / followed)
        basis = f"the share of shots that are copies; {basis}"
        yield Finding("repeats", basis, self._shots, share, error, None, min(1, _LOOKS * p_value), premise=True)

    def _note(self, recurring: Shots) -> None:
        """Keep the pattern that is least likely, by a rough -log p that takes the modes as independent."""
        means = self.truth.cumulants[0].clip(min=1e-12)
        dark = np.minimum(means, np.log1p(means) + 1)
        surprises = (recurring > 0) @ -np.log(-np.expm1(-means)) + (recurring == 0) @ dark
        if surprises.max() > self._surprise:
            self._oddest, self._surprise = recurring[surprises.argmax()].astype(np.int64), float(surprises.max())


def _multiplicities(copies: Indices) -> float:
    """With fₖ patterns that come k times, independent shots have E[fₖ]² ≤ (k + 1)/k · E[fₖ₋₁]·E[fₖ₊₁].

    That is the Cauchy–Schwarz inequality. The root of a count has a standard error of at most ½, and the p-value is
    that of the fewest errors by which all three must move to meet it.
    """
    f = np.bincount(copies.clip(max=_MOST_COPIES + 2), minlength=_MOST_COPIES + 3)[1:-1]
    k, moves = np.arange(2, _MOST_COPIES + 1), np.arange(0, 20, 0.05)[:, None]
    neighbours: Real = (np.sqrt(f[:-2] + 1) + moves) * (np.sqrt(f[2:] + 1) + moves)
    broken = (np.sqrt(f[1:-1]) - moves).clip(min=0) ** 2 > np.sqrt((k + 1) / k) * neighbours
    errors = 2 * moves[broken.any(axis=1)].max(initial=0)
    return min(1.0, len(k) * float(ndtr(-errors)))
