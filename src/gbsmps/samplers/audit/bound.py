"""A bound on the total variation distance between a sampler's shots and the truth.

With w a proposal's weight, g ∝ its chance of being kept (1 without rejection), and Z = E g,

    TVD ≤ 1 - E min(g/Z, w) ≤ E(g - w)₊ + (1 - Z)₊.

Both terms are means of bounded numbers, so the rare huge w cannot hide anything. Detectors can only lower a TVD, and
the bounds of distinguishable parts add. docs/cavity.md has the argument in full.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np

from gbsmps.gaussian.states import Real
from gbsmps.runtime.progress import progress
from gbsmps.runtime.threads import serial_blas, thread_map
from gbsmps.samplers.audit.weights import Proposals, Proposer, Weights, weigh, weigh_roughly
from gbsmps.truth.loop_hafnians.estimate import MOST_BRANCHES, Refinement

_USUAL = Refinement(tolerance=0.005, max_branches=32, exact_entries=2**14, fallback_entries=0)
_ERRORS_IN_TARGET = 10  # how many standard errors should fit into the tvd that was asked for
_MOST_ROUGH = 150  # proposals for each that is weighed with care
_TAIL_REACH = 8  # caps


@dataclass(frozen=True)
class Audit:
    """What `State.audit` returns."""

    bound: float  #: on the total variation distance from the truth, `allowance` included
    bound_error: float  #: its standard error
    exact_share: float  #: of the proposals, whose probabilities were computed exactly
    unsettled_share: float  #: of them, about which nothing is known. They count as wholly wrong.
    acceptance: float  #: the share of the proposals that the sampler keeps
    allowance: float = 0.0  #: for the errors of estimated probabilities
    shots: int = 0  #: the proposals that were weighed with care

    @property
    def estimate(self) -> bool:
        """Whether the bound rests on estimated probabilities."""
        return self.allowance > 0

    def __str__(self) -> str:
        basis = f"an estimate; {self.exact_share:.0%} checked exactly" if self.estimate else "from exact probabilities"
        return f"TVD ≤ {self.bound:.2g} ± {self.bound_error:.1g} ({basis})"


class Target(NamedTuple):
    """What a sampler was set to reach, and how it rejects."""

    tvd: float | None = None
    cap: float | None = None  #: C: a proposal is kept with the chance min(1, w/C)

    @property
    def refinement(self) -> Refinement:
        """An estimate's error enters the bound by about a half."""
        return (
            Refinement(tolerance=self.tvd / 3, max_branches=MOST_BRANCHES, exact_entries=2**14, fallback_entries=2**20)
            if self.tvd
            else _USUAL
        )


NO_TARGET = Target()


@dataclass
class WeightedProposals:
    """The weights of a sampler's proposals, from which the bound at any cap follows."""

    proposer: Proposer
    seed: int
    threads: int
    weights: list[Weights] = field(default_factory=list)  #: of each part
    rough: list[Real] = field(default_factory=list)  #: of each part: more proposals, to measure Z by
    _rounds: int = 0

    def weigh(self, shots: int, refinement: Refinement) -> "WeightedProposals":
        """Add so many proposals that are weighed with care."""
        found = self._collect(shots, lambda proposals: np.array(weigh(proposals, refinement)))
        self.weights = [Weights(*table) for table in _joined(self.weights, found)]
        return self

    @property
    def proposals(self) -> int:
        return len(self._rough(0))

    def steady(self, target: Target, most: int, effort: int = 1) -> bool:
        """Add rough proposals, up to `most` in all, until Z is known well enough. False if none was added."""
        if not (target.tvd and target.cap):
            return False
        variance = sum(self._capped(part, target.cap).var() for part in range(len(self.weights)))
        lacking = min(most, math.ceil(effort * variance * (_ERRORS_IN_TARGET / target.tvd) ** 2)) - self.proposals
        if lacking > 0:
            self.rough = _joined(
                self.rough, self._collect(lacking, partial(weigh_roughly, refinement=target.refinement))
            )
        return lacking > 0

    def audit(self, cap: float | None) -> Audit:
        bounds, variances, allowances, means = np.array([self._bound(part, cap) for part in range(len(self.weights))]).T
        errors = np.array([weights.error for weights in self.weights])
        return Audit(
            bound=min(1.0, float(bounds.sum())),
            bound_error=math.sqrt(variances.sum()),
            exact_share=float((errors == 0).all(axis=0).mean()),
            unsettled_share=float(np.isinf(errors).any(axis=0).mean()),
            acceptance=float(means.mean() / (cap or 1)),
            allowance=float(allowances.sum()),
            shots=errors.shape[1],
        )

    def _bound(self, part: int, cap: float | None) -> tuple[float, float, float, float]:
        """One part's bound, its variance, the allowance in it, and Z."""
        weights = self.weights[part]
        kept = weights.used.clip(max=cap) if cap else np.ones_like(weights.used)
        # The stated errors are means. They are raised where the trials show them too small, and never lowered.
        scale = max(1.0, weights.trial_missed.sum() / max(weights.trial_stated.sum(), 1e-300))
        allowance = np.minimum(kept, weights.best) * (scale * weights.error / 2).clip(max=1)
        wrong = (kept - weights.best).clip(min=0) + allowance
        bound, variance, mean = wrong.mean(), _variance_of_mean(wrong) + len(wrong) ** -2.0, 1.0
        if cap:
            capped, correction = self._capped(part, cap), kept - weights.rough.clip(max=cap)
            mean = capped.mean() + correction.mean()
            # 1 - Z is at least the weight above the cap. That is the steadier figure, though it can miss the rarest.
            seen = (self._capped(part, _TAIL_REACH * cap) - capped).mean()
            bound += max(1 - mean, seen)
            variance += _variance_of_mean(capped) + _variance_of_mean(correction)
        return bound, variance, allowance.mean(), mean

    def _rough(self, part: int) -> Real:
        return np.concatenate([self.weights[part].rough, *self.rough[part : part + 1]])

    def _capped(self, part: int, cap: float) -> Real:
        return self._rough(part).clip(max=cap)

    def _collect(self, shots: int, measure: Callable[[Proposals], Real]) -> list[Real]:
        """For each part, `measure` of fresh proposals, joined along its last axis."""
        size = self.proposer.round
        rounds = list(enumerate((min(size, shots - start) for start in range(0, shots, size)), self._rounds))
        self._rounds += len(rounds)
        with serial_blas(), progress("Auditing", shots) as advance:

            def run(round_: tuple[int, int]) -> list[Real]:
                found = [measure(proposals) for proposals in self.proposer.propose(self.seed, *round_)]
                advance(round_[1])
                return found

            return [np.hstack(part) for part in zip(*thread_map(run, rounds, self.threads), strict=True)]


def audit(proposer: Proposer, target: Target, shots: int, seed: int, threads: int = 1) -> Audit:
    evidence = WeightedProposals(proposer, seed, threads).weigh(shots, target.refinement)
    for share in 0.1, 1:  # the first proposals show how many are needed
        evidence.steady(target, int(share * _MOST_ROUGH * shots))
    return evidence.audit(target.cap)


def _joined(old: list, new: list[Real]) -> list[Real]:
    return [np.hstack(pair) for pair in zip(old, new, strict=True)] if old else new


def _variance_of_mean(values: Real) -> float:
    return float(values.var() / max(len(values) - 1, 1))
