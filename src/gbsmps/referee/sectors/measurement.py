"""Each sampler's XEB and TVD in each sector, beside the ground truth's own. sectors.json and the tests read these.

Within the sector of the total N, the truth is p(S)/Pr(N). XEB is ⟨log p(S)/𝒩⟩ over the shots S, where
𝒩 = Pr(N)/patterns is the mean probability. That is Eq. 25 of the paper.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gbsmps.circuits.model import Model
from gbsmps.gaussian.states import Indices, Real
from gbsmps.referee.sectors.plan import Sector
from gbsmps.referee.sectors.probabilities import Probabilities, check_sum, draws_for_ideal
from gbsmps.referee.sectors.tallies import Tallies, Tally, populated
from gbsmps.referee.statistics import DistributionDistance, distribution_distance
from gbsmps.truth.accuracy import Values
from gbsmps.truth.probabilities.patterns import all_patterns, positions
from gbsmps.truth.totals.distributions import Distribution

_IMPOSSIBLE = 1e-12  # the p/𝒩 below which a pattern counts as impossible
_ESTIMATOR_BIAS = 0.02  # in log p, beyond its stated noise
_ROUNDING = 1e-9  # of an XEB or a TVD

# An ideal XEB by importance sampling is trusted if this many draws carry its weight, and the mean weight is 1 to
# within this many standard errors and this slack.
_FEWEST_EFFECTIVE_DRAWS, _WEIGHT_ERRORS, _WEIGHT_SLACK = 100, 5, 0.05
# The error of a weighted mean is underestimated just when the mean is, for want of the heaviest draws.
_IDEAL_ERROR_MARGIN = 1.5


class Xeb(NamedTuple):
    """The distribution of log p/𝒩 over a sampler's shots, or over the ground truth."""

    mean: float
    spread: float  #: the standard deviation of one shot
    error: float = 0.0  #: of the ground truth's mean, where importance sampling gave it


class LogRatios(NamedTuple):
    """log p/𝒩 of some patterns. A p that cannot be told from 0 counts with its upper limit."""

    logs: Real
    biases: Real  #: the most by which each logarithm is off, on average
    impossible: NDArray[np.bool_]  #: whether p cannot be told from 0


class SectorTruth(NamedTuple):
    sector: Sector
    probability: float  #: Pr(N); in a listed sector, the sum over its patterns
    ideal: Xeb | None = None  #: the ground truth's own XEB, if it is known
    logs: Real | None = None  #: in a listed sector, log p/𝒩 of every pattern


class SamplerInSector(NamedTuple):
    """One sampler's shots in one sector, against the truth."""

    truth: SectorTruth
    counts: Indices  #: of each distinct pattern that it drew
    ratios: LogRatios  #: of those patterns
    xeb: Xeb
    allowance: float  #: the most that the probabilities' errors move its XEB or TVD
    places: Indices | None = None  #: in a listed sector, where its patterns are in the list
    distance: DistributionDistance | None = None  #: in a listed sector, the TVD of all its shots

    @property
    def shots(self) -> int:
        return int(self.counts.sum())


class SectorMeasurement(NamedTuple):
    truth: SectorTruth
    samplers: dict[str, SamplerInSector]  #: those that have enough shots in it


def measure_sectors(
    circuit: Model, sectors: Sequence[Sector], tallies: Tallies, probabilities: Probabilities, sample_ideal: bool = True
) -> list[SectorMeasurement]:
    """The ideal XEB of a sector that is not listed costs as much as a sampler's, so `sample_ideal` can leave it out."""
    return [
        _measure_listed(circuit, sector, populated(tallies, sector), probabilities)
        if sector.listed
        else _measure_unlisted(circuit, sector, populated(tallies, sector), probabilities, sample_ideal)
        for sector in sectors
    ]


def _measure_listed(
    circuit: Model, sector: Sector, tallies: dict[str, Tally], probabilities: Probabilities
) -> SectorMeasurement:
    patterns = all_patterns(circuit.modes, sector.total, circuit.detector)
    found = probabilities(sector, patterns)
    check_sum(sector, found)
    probability = float(found.values.sum())
    if not probability > 0:
        return SectorMeasurement(SectorTruth(sector, probability), {})
    distribution, ratios = found.values / probability, _log_ratios(found, probability / sector.size, estimated=False)
    truth = SectorTruth(sector, probability, _xeb(ratios.logs, distribution), ratios.logs)
    allowance = 2 * float(found.errors.sum()) / probability + _ROUNDING
    samplers = {}
    for name, tally in tallies.items():
        places, shots, frequencies = positions(tally.patterns, patterns), int(tally.counts.sum()), np.zeros(sector.size)
        frequencies[places] = tally.counts / shots
        distance = distribution_distance(Distribution(distribution), frequencies, shots)
        own = LogRatios(ratios.logs[places], ratios.biases[places], ratios.impossible[places])
        xeb = _xeb(own.logs, tally.counts)
        samplers[name] = SamplerInSector(truth, tally.counts, own, xeb, allowance, places, distance)
    return SectorMeasurement(truth, samplers)


def _measure_unlisted(
    circuit: Model, sector: Sector, tallies: dict[str, Tally], probabilities: Probabilities, sample_ideal: bool
) -> SectorMeasurement:
    truth = SectorTruth(sector, sector.probability or 0.0)
    if not (tallies and truth.probability > 0):
        return SectorMeasurement(truth, {})
    if sample_ideal:
        truth = truth._replace(ideal=_sampled_ideal(circuit, sector, truth.probability, probabilities))
    samplers = {}
    for name, (patterns, counts) in tallies.items():
        ratios = _log_ratios(probabilities(sector, patterns), truth.probability / sector.size, sector.estimated)
        allowance = 2 * float(counts @ ratios.biases) / int(counts.sum()) + _ROUNDING
        samplers[name] = SamplerInSector(truth, counts, ratios, _xeb(ratios.logs, counts), allowance)
    return SectorMeasurement(truth, samplers)


def _sampled_ideal(circuit: Model, sector: Sector, probability: float, probabilities: Probabilities) -> Xeb | None:
    """By importance sampling. None if few draws carry the weight, or if their weights do not average to 1."""
    draws = draws_for_ideal(circuit, sector)
    found = probabilities(sector, draws.patterns)
    weights = found.values / probability * np.exp(-draws.logs)
    enough_draws = weights.sum() ** 2 > _FEWEST_EFFECTIVE_DRAWS * (weights @ weights)
    tolerance = _WEIGHT_ERRORS * weights.std() / math.sqrt(len(weights)) + sector.error / probability + _WEIGHT_SLACK
    if not (enough_draws and abs(weights.mean() - 1) < tolerance):
        return None
    logs = _log_ratios(found, probability / sector.size, sector.estimated).logs
    if sector.estimated:  # an estimate that is weighted by itself is raised by its whole variance
        logs = logs - (found.errors / found.values.clip(min=1e-300)).clip(max=1) ** 2
    ideal = _xeb(logs, weights)
    error = float(np.linalg.norm(weights * (logs - ideal.mean)) / weights.sum())
    return ideal._replace(error=_IDEAL_ERROR_MARGIN * error)


def _log_ratios(found: Values, mean_probability: float, estimated: bool) -> LogRatios:
    if estimated:  # noise lowers the logarithm of an unbiased estimate by half its variance
        values = found.values.clip(min=_IMPOSSIBLE * mean_probability)
        shift = (found.errors / values).clip(max=1) ** 2 / 2
        return LogRatios(np.log(values / mean_probability) + shift, _ESTIMATOR_BIAS + shift / 2, found.values < values)
    least = np.maximum(found.errors, _IMPOSSIBLE * mean_probability)
    values, impossible = np.maximum(found.values, least), found.values < least
    return LogRatios(np.log(values / mean_probability), np.where(impossible, 0, found.errors / values), impossible)


def _xeb(logs: Real, weights: Real | Indices) -> Xeb:
    mean = np.average(logs, weights=weights)
    return Xeb(float(mean), math.sqrt(np.average((logs - mean) ** 2, weights=weights)))
