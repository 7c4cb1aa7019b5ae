"""The exact test of XEB: a sum of whole-number scores, whose distribution for a true sampler is known.

A shot's score is its log p/𝒩, clipped to a window and rounded to one of a few dozen levels. The clipping keeps
impossible shots from moving the sum far. The rounding lets a Fourier transform give the sum's whole distribution, so
the p-value holds for any number of shots and for any tails.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gbsmps.gaussian.states import Complex, Indices, Real
from gbsmps.referee.sectors.measurement import SamplerInSector

_TOP = 64  # scores run from 0 to this

#: A listed sector's window reaches so many standard deviations from the ideal.
_LISTED_DEVIATIONS = 3
#: Against reference shots it cuts off this share at each end, which is about one standard deviation. That costs a
#: tenth of the shots' information, and keeps small what the reference's own bias can add.
_CLIPPED_SHARE = 0.16
#: The least reach in log p, so that the window hides nothing where most shots are equally likely.
_NARROWEST = 0.01

# By Bernstein's inequality, a sum is farther from its mean than so many standard deviations plus so many of its
# largest terms with a chance under 10⁻¹³.
_REACH_DEVIATIONS, _REACH_TERMS = 8, 21
_ROUNDING_PER_TERM, _LEAST_P_VALUE = 1e-15, 1e-12
_NEGLIGIBLE = 1e-20  # of a Fourier coefficient


class LikeTerms(NamedTuple):
    """Independent terms of a sum that all have one distribution."""

    values: Indices
    chances: Real  #: of each value
    number: int

    @property
    def mean(self) -> float:
        return float(self.chances @ self.values)

    @property
    def variance(self) -> float:
        return float(self.chances @ (self.values - self.mean) ** 2)


class ScoreSum(NamedTuple):
    observed: int
    terms: list[LikeTerms]  #: what it is a sum of, if the sampler is true
    allowance: float  #: the most that errors of the ideal can move it

    @classmethod
    def of_all(cls, sums: Sequence["ScoreSum"]) -> "ScoreSum":
        terms = [like for own in sums for like in own.terms]
        return cls(sum(own.observed for own in sums), terms, sum(own.allowance for own in sums))

    @property
    def p_value(self) -> float:
        """Two-sided."""
        centre = round(sum(like.number * like.mean for like in self.terms))
        deviation = math.sqrt(sum(like.number * like.variance for like in self.terms))
        size = 2 ** math.ceil(math.log2(2 * (_REACH_DEVIATIONS * deviation + _REACH_TERMS * _TOP)))
        sums = centre + np.arange(-size // 2, size // 2)
        chances = np.fft.irfft(_characteristic(self.terms, size))[sums % size]
        above = chances[sums >= self.observed - self.allowance].sum()
        below = chances[sums <= self.observed + self.allowance].sum()
        rounding = _LEAST_P_VALUE + _ROUNDING_PER_TERM * sum(like.number for like in self.terms)
        return float(min(1.0, 2 * max(min(above, below), 0) + rounding))


def _characteristic(terms: Sequence[LikeTerms], size: int) -> Complex:
    """The sum's Fourier transform on `size` points. The widest terms go first, and leave few frequencies to compute."""
    widest, *others = sorted(terms, key=lambda like: -like.number * like.variance)
    product = np.fft.rfft(np.bincount(widest.values % size, widest.chances, size)) ** widest.number
    left = np.arange(len(product))
    for like in others:
        negligible = abs(product[left]) < _NEGLIGIBLE
        product[left[negligible]], left = 0, left[~negligible]
        product[left] *= (np.exp(np.outer(left, like.values) * (-2j * np.pi / size)) @ like.chances) ** like.number
    return product


def score_sum(own: SamplerInSector) -> ScoreSum:
    """For a sector that has an ideal XEB."""
    return _against_reference(own) if own.truth.logs is None else _against_list(own)


def _against_list(own: SamplerInSector) -> ScoreSum:
    """The allowance of a listed sector bounds the TVD that its probabilities' errors make."""
    logs, ideal = own.truth.logs, own.truth.ideal
    assert logs is not None and ideal
    reach = _LISTED_DEVIATIONS * ideal.spread + _NARROWEST
    low, high = ideal.mean - reach, ideal.mean + reach
    chances = np.bincount(_scores(logs, low, high), np.exp(logs), _TOP + 1)
    terms = LikeTerms(np.arange(_TOP + 1), chances / chances.sum(), own.shots)
    return ScoreSum(int(own.counts @ _scores(own.ratios.logs, low, high)), [terms], own.shots * own.allowance * _TOP)


def _against_reference(own: SamplerInSector) -> ScoreSum:
    """Each shot is paired with a reference shot at random. If both are true, their difference is as likely + as −.

    That holds whatever the noise or the bias of the probabilities. A reference at a TVD ε from the truth can move the
    mean difference by ε times the whole window.
    """
    assert own.truth.reference_logs is not None
    pairs, rng = own.compared_shots, np.random.default_rng(own.truth.sector.total)
    drawn = rng.permutation(np.repeat(own.ratios.logs, own.counts))[:pairs]
    true = own.truth.reference_logs[:pairs]
    low, high = np.quantile(np.concatenate([drawn, true]), [_CLIPPED_SHARE, 1 - _CLIPPED_SHARE])
    low, high = low - _NARROWEST, high + _NARROWEST
    differences = _scores(drawn, low, high) - _scores(true, low, high)
    sizes, numbers = np.unique(abs(differences), return_counts=True)
    terms = [
        LikeTerms(np.array([-size, size]), np.array([0.5, 0.5]), int(number))
        for size, number in zip(sizes, numbers, strict=True)
    ]
    return ScoreSum(int(differences.sum()), terms, pairs * own.truth.reference_tvd * _TOP)


def _scores(logs: Real, low: float, high: float) -> Indices:
    return ((logs.clip(low, high) - low) / (high - low) * _TOP).round().astype(np.int64)
