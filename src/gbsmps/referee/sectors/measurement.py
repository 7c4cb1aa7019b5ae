"""Each sampler's XEB and TVD in each sector, beside the ground truth's own. sectors.json and the tests read these.

Within the sector of the total N, the truth is p(S)/Pr(N). XEB is ⟨log p(S)/𝒩⟩ over the shots S, where
𝒩 = Pr(N)/patterns is the mean probability.
"""

import math
import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gbsmps.circuits.model import Model
from gbsmps.gaussian.states import Indices, Real
from gbsmps.referee.sectors.plan import Sector
from gbsmps.referee.sectors.probabilities import Probabilities, check_sum
from gbsmps.referee.sectors.references import SectorReferences, draw_references
from gbsmps.referee.sectors.tallies import Tallies, Tally, populated
from gbsmps.referee.statistics import DistributionDistance, distribution_distance
from gbsmps.truth.accuracy import Values
from gbsmps.truth.probabilities.patterns import Patterns, all_patterns, positions
from gbsmps.truth.totals.distributions import Distribution

_IMPOSSIBLE = 1e-12  # the p/𝒩 below which a pattern counts as impossible
_ROUNDING = 1e-9  # of an XEB or a TVD


class Xeb(NamedTuple):
    """The distribution of log p/𝒩 over a sampler's shots, or over the ground truth."""

    mean: float
    spread: float  #: the standard deviation of one shot
    error: float = 0.0  #: of the ground truth's mean, where reference shots gave it


class LogRatios(NamedTuple):
    """log p/𝒩 of some patterns. A p that cannot be told from 0 counts with its upper limit."""

    logs: Real
    impossible: NDArray[np.bool_]  #: whether p cannot be told from 0


class SectorTruth(NamedTuple):
    sector: Sector
    probability: float  #: Pr(N); in a listed sector, the sum over its patterns
    ideal: Xeb | None = None  #: the ground truth's own XEB, if it is known
    logs: Real | None = None  #: in a listed sector, log p/𝒩 of every pattern
    reference_logs: Real | None = None  #: in any other, log p/𝒩 of each reference shot
    reference_tvd: float = 0.0  #: a bound on the TVD of the sampler that drew those


class SamplerInSector(NamedTuple):
    """One sampler's shots in one sector, against the truth."""

    truth: SectorTruth
    counts: Indices  #: of each distinct pattern that it drew
    ratios: LogRatios  #: of those patterns
    xeb: Xeb
    allowance: float  #: the most that the probabilities' errors move its XEB or TVD from the ideal
    places: Indices | None = None  #: in a listed sector, where its patterns are in the list
    distance: DistributionDistance | None = None  #: in a listed sector, the TVD of all its shots

    @property
    def shots(self) -> int:
        return int(self.counts.sum())

    @property
    def compared_shots(self) -> int:
        """Those that XEB's test takes: where the ideal is from reference shots, no more than there are of those."""
        return self.shots if self.truth.reference_logs is None else min(self.shots, len(self.truth.reference_logs))


class SectorMeasurement(NamedTuple):
    truth: SectorTruth
    samplers: dict[str, SamplerInSector]  #: those that have enough shots in it


def measure_sectors(
    circuit: Model,
    sectors: Sequence[Sector],
    tallies: Tallies,
    probabilities: Probabilities,
    references: SectorReferences | None = None,
) -> list[SectorMeasurement]:
    """Without `references`, they are drawn here. An unlisted sector that has none has no ideal XEB."""
    if references is None:
        references = draw_references(circuit, sectors, tallies)
    return [
        _measure_listed(circuit, sector, populated(tallies, sector), probabilities)
        if sector.listed
        else _measure_unlisted(sector, populated(tallies, sector), probabilities, references)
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
        own = LogRatios(ratios.logs[places], ratios.impossible[places])
        xeb = _xeb(own.logs, tally.counts)
        samplers[name] = SamplerInSector(truth, tally.counts, own, xeb, allowance, places, distance)
    return SectorMeasurement(truth, samplers)


def _measure_unlisted(
    sector: Sector, tallies: dict[str, Tally], probabilities: Probabilities, references: SectorReferences
) -> SectorMeasurement:
    """The samplers' probabilities and the reference's come from one function, so its errors need no allowance."""
    truth = SectorTruth(sector, sector.probability or 0.0)
    if not (tallies and truth.probability > 0):
        return SectorMeasurement(truth, {})

    def ratios_of(name: str, patterns: Patterns) -> LogRatios | None:
        found = probabilities(sector, patterns)
        if fault := sector.fault_of(found):
            warnings.warn(f"sector {sector.total} is left out for {name}, as {fault}.", stacklevel=2)
            return None
        return _log_ratios(found, truth.probability / sector.size, sector.estimated)

    reference = references.patterns.get(sector.total)
    if reference is not None and (ratios := ratios_of("the reference shots", reference)):
        ideal = _xeb(ratios.logs, np.ones(len(reference)))
        ideal = ideal._replace(error=ideal.spread / math.sqrt(max(len(reference) - 1, 1)))
        truth = truth._replace(ideal=ideal, reference_logs=ratios.logs, reference_tvd=references.tvd_bound)
    samplers = {}
    for name, (patterns, counts) in tallies.items():
        if ratios := ratios_of(name, patterns):
            samplers[name] = SamplerInSector(truth, counts, ratios, _xeb(ratios.logs, counts), _ROUNDING)
    return SectorMeasurement(truth, samplers)


def _log_ratios(found: Values, mean_probability: float, estimated: bool) -> LogRatios:
    least = _IMPOSSIBLE * mean_probability
    if not estimated:
        limits = np.maximum(found.errors, least)
        return LogRatios(np.log(np.maximum(found.values, limits) / mean_probability), found.values < limits)
    # Noise lowers the logarithm of an unbiased estimate by half its variance. The rare estimate that failed counts
    # as an average pattern.
    known, values = np.isfinite(found.errors), found.values.clip(min=least)
    logs = np.log(values / mean_probability) + (found.errors / values).clip(max=1) ** 2 / 2
    return LogRatios(np.where(known, logs, 0), known & (found.values < least))


def _xeb(logs: Real, weights: Real | Indices) -> Xeb:
    """The mean of log p(S)/𝒩, which is Eq. 25 of the paper, and its spread."""
    mean = np.average(logs, weights=weights)
    return Xeb(float(mean), math.sqrt(np.average((logs - mean) ** 2, weights=weights)))
