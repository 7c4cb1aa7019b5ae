"""Importance weights: the true probability of a shot and its hidden variables, over the sampler's."""

from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np

from gbsmps.decomposition.mixture import Single
from gbsmps.gaussian.detectors import Counts
from gbsmps.gaussian.states import Complex, Real
from gbsmps.truth.loop_hafnians.estimate import (
    UNSETTLED,
    Refinement,
    exact_if_within,
    log_squares,
    occupied,
    trial_error,
    workspace,
)

_AUDIT_TABLE, _AUDIT_LAST_RESORT = 2**18, 2**23
_ROUGH = Refinement(tolerance=0.05, max_branches=24, exact_entries=2**11, fallback_entries=2**17)
_DOUBTFUL = 0.15  # the stated error of a rough w


class Proposals(NamedTuple):
    """Some shots of one distinguishable part, before any is rejected or detected."""

    pairs: Single  #: B
    counts: Counts  #: shots × modes
    gamma: Complex
    implied: Real  #: the log |lhaf|² that would give a weight of 1


@runtime_checkable
class Proposer(Protocol):
    """A sampler that knows the chances of its own shots."""

    @property
    def round(self) -> int:
        """The proposals that are made together."""

    def propose(self, seed: int, index: int, wanted: int) -> list[Proposals]:
        """The first of one round, for each part."""


class Weights(NamedTuple):
    """For each proposal."""

    rough: Real  #: a quick estimate of w
    used: Real  #: w as rejection sees it
    best: Real  #: w, exactly if possible; and 0 if nothing is known of it
    error: Real  #: the stated error of log `best`: 0 if it is exact, and infinite if nothing is known
    trial_missed: Real  #: the estimate's real error on the proposal's strongest photons, where `best` is not exact
    trial_stated: Real
    estimates: Real  #: that `used` took
    nodes: Real  #: the occupied modes


def weigh(proposals: Proposals, refinement: Refinement) -> Weights:
    pairs, counts, gamma, implied = proposals
    space = workspace(len(pairs))
    used, error, estimates = log_squares(space, pairs, counts, gamma, refinement)
    best, trials = used.copy(), np.zeros((2, len(counts)))
    for shot in np.flatnonzero(error):
        photons = occupied(counts[shot], gamma[shot])
        exact = exact_if_within(pairs, photons, _AUDIT_TABLE if error[shot] < 0.1 else _AUDIT_LAST_RESORT)
        if not np.isnan(exact):
            best[shot], error[shot] = exact, 0
        elif error[shot] < UNSETTLED:
            trials[:, shot] = trial_error(space, pairs, photons, refinement)
    unknown = ~(error < UNSETTLED) | np.isinf(implied)
    best[unknown], error[unknown] = -np.inf, np.inf
    found = weigh_roughly(proposals, refinement), _weight(used, implied), _weight(best, implied)
    return Weights(*found, error, trials[0], trials[1], estimates, np.count_nonzero(counts, axis=1).astype(float))


def weigh_roughly(proposals: Proposals, refinement: Refinement) -> Real:
    """A quick w. The few that may be far off get full `refinement`, or they would be most of an audit's noise."""
    pairs, counts, gamma, implied = proposals
    space = workspace(len(pairs))
    log, error, _ = log_squares(space, pairs, counts, gamma, _ROUGH)
    doubtful = ~(error * _weight(log, implied).clip(min=0.5) < _DOUBTFUL) & np.isfinite(implied)
    log[doubtful] = log_squares(space, pairs, counts[doubtful], gamma[doubtful], refinement).logs
    return _weight(log, implied)


def _weight(log: Real, implied: Real) -> Real:
    return np.exp((log - implied).clip(max=700))
