"""The closed forms of the sectors' errors, against resampling written out here."""

import numpy as np
import pytest

from gbsmps.referee.sectors.bayes import bayesian_tests
from gbsmps.referee.sectors.large_errors import are_spread_out, bayes_errors, pair_tvd_error, tvd_error

PATTERNS, RESAMPLES = 1200, 3000


@pytest.mark.parametrize(
    ("shots", "spread", "wrongness"),
    [(60, 1, 0), (2000, 1, 0.5), (5000, 1.7, 0), (10**6, 1, 0), (10**6, 0.1, 1)],
    ids=["hardly any shots", "a wrong sampler", "heavy tails", "many shots", "far off"],
)
def test_they_agree_with_the_bootstrap(shots, spread, wrongness):
    rng = np.random.default_rng(0)
    truth = rng.lognormal(sigma=spread, size=PATTERNS)
    wrong = truth * rng.lognormal(sigma=wrongness, size=PATTERNS)
    truth /= truth.sum()
    counts = np.array([rng.multinomial(shots, chances) for chances in (truth, wrong / wrong.sum())])
    assert are_spread_out(counts)
    a, b = (rng.multinomial(shots, row / shots, RESAMPLES) for row in counts)

    def error(terms):
        return pytest.approx(terms.sum(axis=1).std() / shots, rel=0.06)

    assert tvd_error(counts[0], truth) == error(abs(a - shots * truth) / 2)
    assert tvd_error(counts[1], truth) == error(abs(b - shots * truth) / 2)
    assert pair_tvd_error(*counts) == error(abs(a - b) / 2)
    errors = bayes_errors(counts, np.log(truth), 0.5)
    assert errors[0, 1] == error(a * np.log(truth / (b + 0.5)))
    assert errors[1, 0] == error(b * np.log(truth / (a + 0.5)))


def test_the_bayesian_floor_is_what_a_perfect_mock_up_scores():
    rng = np.random.default_rng(1)
    truth = rng.dirichlet(np.ones(PATTERNS))
    counts = np.array([rng.multinomial(shots, truth) for shots in (20_000, 5000)])
    perfect = (rng.multinomial(5000, truth, 1000) + 0.5) / (5000 + PATTERNS / 2)
    floor = counts[0] @ np.log(truth / perfect).mean(axis=0) / 20_000
    assert bayesian_tests(["data", "mock-up"], counts, truth, rng)[0]["floor"] == pytest.approx(floor, rel=0.01)


def test_shots_that_crowd_on_one_pattern_are_left_to_the_bootstrap():
    counts = np.ones((2, PATTERNS), int)
    counts[1, 0] = 100
    assert not are_spread_out(counts)
