"""What each sampler shows in each sector, beside what the ground truth would."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from gbsmps.circuits.model import Model
from gbsmps.gaussian.states import Real
from gbsmps.referee.sectors.plan import Sector, Tally
from gbsmps.truth.accuracy import Values
from gbsmps.truth.probabilities.independent import IndependentPatterns, independent_draws
from gbsmps.truth.probabilities.patterns import Patterns, all_patterns, positions
from gbsmps.truth.totals.distributions import Distribution, compare_distribution

#: Each sampler's tallies by total, or None for one without shots.
Tallies = Mapping[str, Mapping[int, Tally] | None]
Probabilities = Callable[[Sector, Patterns], Values]

FEWEST_SHOTS = 20
_IMPOSSIBLE = 1e-12  # of the sector's mean probability
_FEWEST_DRAWS, _FEWEST_EFFECTIVE = 1000, 100
_ESTIMATOR_BIAS = 0.02  # in log p, beyond its stated noise


class SectorEvidence(NamedTuple):
    total: int
    probability: float
    shots: int
    estimated: bool  #: whether the probabilities are estimates
    allowance: float  #: the most that their errors move XEB or TVD
    xeb: tuple[float, float]  #: the mean and standard deviation of log p/𝒩
    ideal: tuple[float, float, float] | None  #: the same for the ground truth, and the error of that mean
    distance: tuple[float, float, float] | None  #: the TVD, its error and its floor


class Ratios(NamedTuple):
    """p/𝒩 of some patterns. One that cannot be told from 0 counts with its upper limit."""

    logs: Real
    doubts: Real  #: the most by which each logarithm is off, on average
    impossible: np.ndarray


def ratios(found: Values, mean: float, estimated: bool) -> Ratios:
    if estimated:  # noise lowers the logarithm of an unbiased estimate by half its variance
        values = found.values.clip(min=_IMPOSSIBLE * mean)
        shift = (found.errors / values).clip(max=1) ** 2 / 2
        return Ratios(np.log(values / mean) + shift, _ESTIMATOR_BIAS + shift / 2, found.values < values)
    least = np.maximum(found.errors, _IMPOSSIBLE * mean)
    values = np.maximum(found.values, least)
    return Ratios(np.log(values / mean), found.errors / values * (found.values >= least), found.values < least)


def populated(tallies: Tallies, sector: Sector) -> dict[str, Tally]:
    found = {name: own[sector.total] for name, own in tallies.items() if own is not None}
    return {name: tally for name, tally in found.items() if tally.counts.sum() >= FEWEST_SHOTS}


def reference_draws(circuit: Model, sector: Sector, tallies: Tallies) -> IndependentPatterns | None:
    """Patterns whose probabilities tell the ideal XEB of a sector that is not listed, if anyone has shots there."""
    if not populated(tallies, sector):
        return None
    return independent_draws(circuit, sector.total, max(_FEWEST_DRAWS, sector.shots))


def listed_probabilities(circuit: Model, sector: Sector, probabilities: Probabilities) -> tuple[Patterns, Values]:
    """Every pattern of a sector and its probability. They must add up to Pr(N)."""
    patterns = all_patterns(circuit.modes, sector.total, circuit.detector)
    found = probabilities(sector, patterns)
    sector.check_sum(found)
    return patterns, found


def sector_evidence(
    circuit: Model, sectors: Sequence[Sector], tallies: Tallies, probabilities: Probabilities
) -> dict[str, list[SectorEvidence]]:
    evidence: dict[str, list[SectorEvidence]] = {name: [] for name in tallies}
    for sector in sectors:
        if present := populated(tallies, sector):
            gather = _listed if sector.listed else _sampled
            for name, own in gather(circuit, sector, present, probabilities, tallies).items():
                evidence[name].append(own)
    return evidence


def _listed(
    circuit: Model, sector: Sector, present: dict[str, Tally], probabilities: Probabilities, _: Tallies
) -> dict[str, SectorEvidence]:
    patterns, found = listed_probabilities(circuit, sector, probabilities)
    weight = float(found.values.sum())
    if not weight > 0:
        return {}
    truth, logs = found.values / weight, ratios(found, weight / sector.size, False).logs
    allowance, ideal, evidence = 2 * float(found.errors.sum()) / weight + 1e-9, (*_moments(logs, truth), 0.0), {}
    for name, tally in present.items():
        shots, counts = int(tally.counts.sum()), np.zeros(sector.size)
        counts[positions(tally.patterns, patterns)] = tally.counts
        scores = compare_distribution(Distribution(truth), counts / shots, shots)
        distance = scores["tvd"], scores["tvd_error"], scores["tvd_floor"]
        xeb = _moments(logs, counts)
        evidence[name] = SectorEvidence(sector.total, weight, shots, False, allowance, xeb, ideal, distance)
    return evidence


def _sampled(
    circuit: Model, sector: Sector, present: dict[str, Tally], probabilities: Probabilities, tallies: Tallies
) -> dict[str, SectorEvidence]:
    weight, draws, evidence = sector.probability, reference_draws(circuit, sector, tallies), {}
    if not (weight and draws):
        return {}
    ideal = _ideal(sector, draws, probabilities(sector, draws.patterns))
    for name, (patterns, counts) in present.items():
        own, shots = ratios(probabilities(sector, patterns), weight / sector.size, sector.estimated), int(counts.sum())
        allowance, xeb = 2 * float(counts @ own.doubts) / shots + 1e-9, _moments(own.logs, counts)
        evidence[name] = SectorEvidence(sector.total, weight, shots, sector.estimated, allowance, xeb, ideal, None)
    return evidence


def _ideal(sector: Sector, draws: IndependentPatterns, found: Values) -> tuple[float, float, float] | None:
    """By importance sampling. None if few draws carry the weight, or if their weights do not average to 1."""
    assert sector.probability
    weights = found.values / sector.probability * np.exp(-draws.logs)
    doubt = 5 * weights.std() / math.sqrt(len(weights)) + sector.error / sector.probability + 0.05
    if not (weights.sum() ** 2 > _FEWEST_EFFECTIVE * (weights @ weights) and abs(weights.mean() - 1) < doubt):
        return None
    logs = ratios(found, sector.probability / sector.size, sector.estimated).logs
    if sector.estimated:  # an estimate that is weighted by itself is raised by its whole variance
        logs = logs - (found.errors / found.values.clip(min=1e-300)).clip(max=1) ** 2
    mean, spread = _moments(logs, weights)
    # The error of a weighted mean is underestimated just when the mean is, for want of the heaviest draws.
    return mean, spread, 1.5 * float(np.linalg.norm(weights * (logs - mean)) / weights.sum())


def _moments(values: Real, weights: np.ndarray) -> tuple[float, float]:
    mean = np.average(values, weights=weights)
    return float(mean), math.sqrt(np.average((values - mean) ** 2, weights=weights))
