"""What the bootstrap would give with unlimited resamples, in closed form, for shots that spread over many patterns.

Each score is a sum Σ g over the patterns, of a function of their counts. A resampled count is then Poissonian about the
observed one, and independent of the others but for their fixed total n. So, with a term for each sampler in g,

    Var Σ g = Σ Var g − (Σ Cov(g, count))²/n,    and for a Poissonian    Cov(g, count) = mean·⟨g(count + 1) − g(count)⟩.
"""

import math

import numpy as np
from scipy.special import chndtr, gammaln, pdtr, xlogy

from gbsmps.gaussian.states import Indices, Real

#: Up to so many patterns, the bootstrap itself is quick.
MOST_RESAMPLED = 1000
_LARGEST_SHARE = 0.05  # of the shots on one pattern. The formula's relative error is of about that size.
_REACH_DEVIATIONS, _GRID_POINTS = 8, 1000


def are_spread_out(counts: Indices) -> bool:
    """Whether the formulas here serve for samplers × patterns `counts`."""
    return counts.shape[1] > MOST_RESAMPLED and (counts.max(axis=1) <= _LARGEST_SHARE * counts.sum(axis=1)).all()


def tvd_error(counts: Indices, truth: Real) -> float:
    """Of the TVD between one sampler and the truth: g = |count − n·p|/2n."""
    shots, seen = counts.sum(), counts > 0
    mean, expected = counts[seen].astype(float), shots * truth[seen]

    def gap_to(level: Real) -> Real:
        """⟨|count − level|⟩"""
        below, further_below = (np.nan_to_num(pdtr(np.floor(level) - step, mean)) for step in (0, 1))
        return mean - level + 2 * (level * below - mean * further_below)

    gap = gap_to(expected)
    variance = np.sum(mean + (mean - expected) ** 2 - gap**2)
    covariance = mean @ (gap_to(expected - 1) - gap)
    return _root(variance - covariance**2 / shots) / (2 * shots)


def pair_tvd_error(first: Indices, second: Indices) -> float:
    """Of the TVD between two samplers with n shots each: g = |a − b|/2n, where a − b has Skellam's distribution."""
    shots, base = first.sum(), second.max() + 1
    pairs, repeats = np.unique(first * base + second, return_counts=True)
    a, b = (counts.astype(float) for counts in np.divmod(pairs, base))
    # The chances that a − b is at most 0, −1 and −2.
    to_zero, to_one, to_two = 1 - chndtr(2 * a, 2, 2 * b), chndtr(2 * b, 2, 2 * a), chndtr(2 * b, 4, 2 * a)
    gap = a - b + 2 * (b * to_zero - a * to_two)
    variance = repeats @ (a + b + (a - b) ** 2 - gap**2)
    covariances = repeats @ (a * (1 - 2 * to_one)), repeats @ (b * (2 * to_zero - 1))
    return _root(variance - np.square(covariances).sum() / shots) / (2 * shots)


def bayes_errors(counts: Indices, logs: Real, added: float) -> Real:
    """Of the Bayesian scores, data × mock-ups: g = d·h/n, with h = log p − log(m + `added`) for the counts d and m."""
    shots, data = counts.sum(axis=1), counts.astype(float)
    values, places = np.unique(counts, return_inverse=True)
    moments = np.array([_log_moments(value, added) for value in values.tolist()])
    mean_log, log_variance, log_rise = (moment[places.reshape(counts.shape)] for moment in moments.T)
    h = logs - mean_log
    variance = data @ (h**2 + log_variance).T + data**2 @ log_variance.T
    variance -= (data @ h.T) ** 2 / shots[:, None] + (data @ (data * log_rise).T) ** 2 / shots
    return np.sqrt(variance.clip(min=0)) / shots[:, None]


def mean_logs(means: Real, added: float) -> Real:
    """⟨log(m + `added`)⟩ for Poissonian counts m, which is smooth enough in log(1 + mean) to be interpolated."""
    grid = np.linspace(0, np.log1p(means.max()), _GRID_POINTS)
    return np.interp(np.log1p(means), grid, [_log_moments(mean, added)[0] for mean in np.expm1(grid)])


def _log_moments(mean: float, added: float) -> tuple[float, float, float]:
    """For a Poissonian m: the mean and variance of log(m + `added`), and its mean rise with one more count."""
    reach = math.ceil(_REACH_DEVIATIONS * math.sqrt(mean + 2))
    m = np.arange(max(0, int(mean) - reach), int(mean) + reach)
    chances, logs = np.exp(xlogy(m, mean) - mean - gammaln(m + 1)), np.log(m + added)
    chances /= chances.sum()
    centre = chances @ logs
    return centre, chances @ (logs - centre) ** 2, chances @ np.log(m + 1 + added) - centre


def _root(variance: float) -> float:
    return math.sqrt(max(variance, 0))
