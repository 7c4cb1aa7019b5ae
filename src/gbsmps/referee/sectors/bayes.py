"""The Bayesian test: does the ground truth or a mock-up sampler explain a third sampler's shots better?

score = ⟨log P_truth(m | N) / P_mock(m | N)⟩ over the shots m, so a positive score favours the ground truth.

P_mock is estimated from the mock-up's own shots, with half a count added to every pattern so that an unseen
one has a finite cost. That estimate raises the score. The *floor* is what a perfect mock-up would score with
as many shots.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gbsmps.gaussian.states import Indices, Real
from gbsmps.referee.bootstrap import bootstrap
from gbsmps.referee.sectors.large_errors import are_spread_out, bayes_errors, mean_logs

#: The largest share of the shots on patterns that the mock-up never drew. Beyond it the added counts decide.
MOST_UNSEEN = 0.1
_FLOOR_DRAWS = 20
_ADDED_COUNT = 0.5


def bayesian_tests(
    names: Sequence[str], counts: Indices, truth: Real, rng: np.random.Generator
) -> list[dict[str, Any]]:
    """The test for each ordered pair of rows of samplers × patterns `counts`. `truth` must be positive.

    Eq. E1 of the paper.
    """
    if len(names) < 2:
        return []
    shots, logs = counts.sum(axis=1), np.log(truth)

    def scores(drawn: Indices) -> Real:
        return drawn @ (logs - _estimated_logs(drawn)).T / shots[:, None]

    if are_spread_out(counts):
        values, errors = scores(counts), bayes_errors(counts, logs, _ADDED_COUNT)
        expected = mean_logs(np.outer(shots, truth), _ADDED_COUNT)
        perfect = expected - np.log(shots + _ADDED_COUNT * len(truth))[:, None]
    else:
        values, errors = bootstrap(scores, counts, rng)
        perfect = np.array([_estimated_logs(rng.multinomial(own, truth, _FLOOR_DRAWS)).mean(axis=0) for own in shots])
    frequencies = counts / shots[:, None]
    floors, unseen = frequencies @ (logs - perfect).T, frequencies @ (counts == 0).T
    trusted = unseen <= MOST_UNSEEN
    return [
        {
            "data": data,
            "mock_up": mock_up,
            "shots": int(shots[i]),
            "mock_up_shots": int(shots[j]),
            "unseen": float(unseen[i, j]),
            "score": float(values[i, j]) if trusted[i, j] else None,
            "score_error": float(errors[i, j]) if trusted[i, j] else None,
            "floor": float(floors[i, j]),
        }
        for i, data in enumerate(names)
        for j, mock_up in enumerate(names)
        if i != j
    ]


def _estimated_logs(counts: Indices) -> Real:
    """log (c + ½)/(shots + patterns/2), the Krichevsky–Trofimov estimate."""
    return np.log(counts + _ADDED_COUNT) - np.log(counts.sum(axis=1, keepdims=True) + _ADDED_COUNT * counts.shape[1])
