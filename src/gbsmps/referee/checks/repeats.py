"""Whether shots recur more than independent draws can, in any order.

There are two arguments. Any distribution limits how many patterns can come k times, given how many come k ± 1 times.
And the truth limits how often an unlikely pattern can come twice.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy.special import ndtr

from gbsmps.circuits.model import Model
from gbsmps.gaussian.states import Indices, Real
from gbsmps.referee.measurement import Measurement
from gbsmps.referee.protocol import Finding, Test
from gbsmps.referee.stream import Shots, fingerprints
from gbsmps.truth.probabilities.exact import probability_bound
from gbsmps.truth.reference import Truth

_MOST_PATTERNS = 2**18  # that are followed at once
_MOST_COPIES = 64  # the largest k
_CANDIDATES = 1024  # the recurring shots of a slab among which the least likely is sought
_ARGUMENTS = 2  # they share the row's chance of a false alarm


class Repeats(Test):
    """It follows the patterns whose hash is in a range, and halves that whenever there are too many."""

    def __init__(self, circuit: Model, truth: Truth) -> None:
        super().__init__(circuit, truth)
        self._shots = 0
        self._ceiling = 2**64 - 1  # the largest hash that is followed
        self._hashes = np.empty(0, np.uint64)  # of the distinct patterns, sorted
        self._copies = np.empty(0, np.int64)  # how often each has come
        self._least_likely = np.empty(0, np.int64)  # of the patterns that recur
        self._surprisal = 0.0  # about −log p of that pattern

    def see(self, shots: Shots) -> None:
        self._shots += len(shots)
        hashes = fingerprints(shots)
        rows = np.flatnonzero(hashes <= self._ceiling)
        joined = np.concatenate([self._hashes, hashes[rows]])
        order = np.argsort(joined, kind="stable")  # the old ones are one sorted run
        # Where each run of equal hashes starts.
        starts = np.flatnonzero(np.diff(joined[order], prepend=joined[order[:1]] + 1))
        if len(starts) < len(order):
            seen_before = np.delete(order, starts)[:_CANDIDATES] - len(self._hashes)
            self._keep_least_likely(shots[rows[seen_before]])
        self._hashes = joined[order[starts]]
        self._copies = np.add.reduceat(np.concatenate([self._copies, np.ones(len(rows), np.int64)])[order], starts)
        while len(self._hashes) > _MOST_PATTERNS:
            self._ceiling //= 2
            kept = self._hashes <= self._ceiling
            self._hashes, self._copies = self._hashes[kept], self._copies[kept]

    def findings(self, measurement: Measurement) -> Iterator[Finding]:
        if not len(self._copies):
            yield Finding("repeats", "it needs raw shots")
            return
        p_value = _multiplicities_p_value(self._copies)
        basis = "how many patterns come once, twice, …, which any law limits"
        pairs = self._shots * (self._shots - 1) / 2
        # A selection makes every pattern that passes it likelier.
        if pairs and self._surprisal > math.log(pairs) and not measurement.condition:
            # The chance that any pattern with a probability up to b recurs is at most b for each pair of shots.
            chance = probability_bound(self.circuit, self._least_likely)
            if pairs * chance < p_value:
                p_value, basis = pairs * chance, f"a pattern recurs whose probability is at most {chance:.2g}"
        followed = int(self._copies.sum())
        share = 1 - len(self._copies) / followed
        error = math.sqrt(share * (1 - share) / followed)
        basis = f"the share of shots that are copies; {basis}"
        p_value = min(1, _ARGUMENTS * p_value)
        yield Finding("repeats", basis, self._shots, value=share, error=error, p_value=p_value, premise=True)

    def _keep_least_likely(self, recurring: Shots) -> None:
        """Keep the pattern that is least likely, by a rough -log p that takes the modes as independent."""
        means = self.truth.cumulants[0].clip(min=1e-12)
        if_lit, if_dark = -np.log(-np.expm1(-means)), np.minimum(means, np.log1p(means) + 1)
        surprisals = (recurring > 0) @ if_lit + (recurring == 0) @ if_dark
        if surprisals.max() > self._surprisal:
            self._least_likely = recurring[surprisals.argmax()].astype(np.int64)
            self._surprisal = float(surprisals.max())


def _multiplicities_p_value(copies: Indices) -> float:
    """With fₖ patterns that come k times, independent shots have E[fₖ]² ≤ (k + 1)/k · E[fₖ₋₁]·E[fₖ₊₁].

    That is the Cauchy–Schwarz inequality. The root of a count has a standard error of at most ½, and the p-value is
    that of the fewest errors by which all three must move to meet it.
    """
    f = np.bincount(copies.clip(max=_MOST_COPIES + 2), minlength=_MOST_COPIES + 3)[1:-1]
    k, f_below, f_k, f_above = np.arange(2, _MOST_COPIES + 1), f[:-2], f[1:-1], f[2:]
    moves = np.arange(0, 20, 0.05)[:, None]  # of each root, towards meeting the inequality
    neighbours: Real = (np.sqrt(f_below + 1) + moves) * (np.sqrt(f_above + 1) + moves)
    broken = (np.sqrt(f_k) - moves).clip(min=0) ** 2 > np.sqrt((k + 1) / k) * neighbours
    errors = 2 * moves[broken.any(axis=1)].max(initial=0)
    return min(1.0, len(k) * float(ndtr(-errors)))
