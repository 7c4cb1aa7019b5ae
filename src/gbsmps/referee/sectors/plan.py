"""Which sectors to score, and how: their plan, each sampler's tallies, and the truth's probabilities."""

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gbsmps.circuits.model import Model
from gbsmps.gaussian.states import Indices
from gbsmps.runtime.errors import InputError
from gbsmps.runtime.limits import DENSE_MODES
from gbsmps.truth.accuracy import Values
from gbsmps.truth.probabilities.cost import seconds_per_estimate, seconds_per_pattern
from gbsmps.truth.probabilities.exact import pattern_probabilities
from gbsmps.truth.probabilities.independent import independent_draws
from gbsmps.truth.probabilities.patterns import Patterns, distinct, sector_size, to_patterns
from gbsmps.truth.totals.distributions import Distribution

# Which sectors to score, and how.
#
# A sector with few enough patterns is *listed*: every probability is computed, which allows all tests. In the
# others only the patterns that a sampler drew are computed, which allows XEB. In an *estimated* sector
# even those are estimates.


# The automatic choice's CPU time for a million shots or more. It shrinks in proportion for fewer.
_LISTING_SECONDS, _SECONDS_PER_SAMPLER, _FULL_SHOTS = 60, 30, 10**6
_POPULATED_SHARE, _POPULATED_SHOTS = 1e-3, 100

_EMPTY = 1e-8  # the distribution of the total is known no better
_COARSEST = 0.05  # the most that a listed sector's errors add up to, as a share of it
_COARSEST_LIMIT = 0.25  # and those of a few typical patterns. The real errors are some 30 times smaller.
_PROBES, _FEW = 4, 100
_PHASE_SPACE_ERRORS = 6
MOST_TOTAL = 100


@dataclass(frozen=True)
class Sector:
    total: int  #: N
    size: int  #: the number of patterns
    probability: float | None  #: Pr(N), by the distribution of the total
    listed: bool
    shots: int  #: the most to take from a sampler
    error: float = 0.0  #: the most by which Pr(N) is off
    estimated: bool = False

    @property
    def negligible(self) -> float:
        """An error of one probability that no test would feel."""
        return (1e-7 if self.listed else 1e-3) * (self.probability or _EMPTY) / self.size

    def seconds(self, circuit: Model) -> float:
        """The CPU time of one probability."""
        return seconds_per_estimate(self.total) if self.estimated else seconds_per_pattern(circuit, self.total)

    def check_sum(self, found: Values) -> None:
        """Refuse a listed sector's probabilities unless they add up to Pr(N)."""
        total, error = found.values.sum(), found.errors.sum()
        if not error <= _COARSEST * total + _EMPTY:
            raise InputError(f"the probabilities of sector {self.total} are lost in rounding. Leave it out of sectors.")
        if self.probability is not None and not abs(total - self.probability) <= error + self.error + _EMPTY:
            raise InputError(
                f"the probabilities of sector {self.total} add up to {total:.6g}, but Pr(N) is {self.probability:.6g}. "
                "One of them is wrong, so leave it out of sectors."
            )


@dataclass(frozen=True)
class Effort:
    """How many shots a sector's tests take, and the most CPU time that they may."""

    tvd_shots: int
    xeb_shots: int
    hours: float


def affordable_sectors(circuit: Model, totals: Distribution | None, shots: int, effort: Effort) -> list[Sector]:
    """The sectors that `shots` shots populate, from the smallest total up, while a few CPU-minutes last."""
    if totals is None:
        return []
    scale = min(shots / _FULL_SHOTS, 1)
    shared, each = scale * _LISTING_SECONDS, scale * _SECONDS_PER_SAMPLER
    sectors = []
    for total, probability in enumerate(totals.probabilities[: MOST_TOTAL + 1].tolist()):
        size, expected = sector_size(circuit.modes, total, circuit.detector), round(shots * probability)
        if size < 2 or probability < _POPULATED_SHARE or expected < _POPULATED_SHOTS:
            continue
        seconds, drawn = seconds_per_pattern(circuit, total), min(expected, effort.xeb_shots)
        if size <= min(expected, effort.tvd_shots) and size * seconds <= shared:
            sector = Sector(total, size, probability, True, effort.tvd_shots, _error(totals))
            shared -= size * seconds
        elif drawn * seconds <= each:
            sector = Sector(total, size, probability, False, drawn, _error(totals))
            each -= drawn * seconds
        else:
            break
        if not _resolved(circuit, sector):
            break
        sectors.append(sector)
    return sectors


def requested_sectors(
    circuit: Model,
    totals: Distribution | None,
    wanted: Sequence[int],
    samplers: int,
    effort: Effort,
    estimated: Sequence[int] = (),
) -> list[Sector]:
    """The `wanted` sectors and the `estimated` ones, or an InputError that says what they would cost."""
    if len(estimated) and (circuit.detector.clicks or circuit.parts > 1):
        raise InputError("estimated_sectors needs photon-number detectors, and sources without distinguishable parts.")
    sectors = []
    for total in sorted({*wanted, *estimated}):
        size = sector_size(circuit.modes, total, circuit.detector)
        listed = size <= effort.tvd_shots and total in wanted
        probability = None if totals is None else float(totals.probabilities[total : total + 1].sum())
        shots = effort.tvd_shots if listed else effort.xeb_shots
        sectors.append(Sector(total, size, probability, listed, shots, _error(totals), total not in wanted))
    _check_cost(circuit, sectors, samplers, effort.hours)
    return [sector for sector in sectors if _usable(circuit, sector)]


def plan_sectors(
    circuit: Model,
    totals: Distribution | None,
    wanted: Sequence[int] | None,
    estimated: Sequence[int],
    shots: int,
    samplers: int,
    effort: Effort,
) -> list[Sector]:
    """The `wanted` sectors, or with None the affordable ones; and those of `estimated` that are not among them."""
    if circuit.by_sources:
        if wanted or estimated:
            raise InputError(f"sectors are for circuits of up to {DENSE_MODES:,} modes. Take a marginal.")
        return []
    chosen = affordable_sectors(circuit, totals, shots, effort) if wanted is None else []
    estimated = sorted(set(estimated) - {sector.total for sector in chosen})
    chosen += requested_sectors(circuit, totals, wanted or [], samplers, effort, estimated)
    return sorted(chosen, key=lambda sector: sector.total)


def _error(totals: Distribution | None) -> float:
    return _PHASE_SPACE_ERRORS * totals.error if totals else 0.0


def _check_cost(circuit: Model, sectors: list[Sector], samplers: int, most: float) -> None:
    counts = {sector: sector.size if sector.listed else samplers * sector.shots for sector in sectors}
    # Where a sector is not listed, the ideal XEB costs as much as one more sampler.
    hours = {own: (count + own.shots * (not own.listed)) * own.seconds(circuit) / 3600 for own, count in counts.items()}
    if sum(hours.values()) > most:
        worst = max(hours, key=hours.__getitem__)
        raise InputError(
            f"these sectors would take about {sum(hours.values()):.2g} CPU-hours, but exact_hours is "
            f"{most:g}. Sector {worst.total} needs {counts[worst]:,} probabilities at "
            f"{worst.seconds(circuit):.2g} s each. Ask for lower sectors or fewer xeb_shots, or raise exact_hours."
            + " estimated_sectors is far cheaper."
            * (not worst.estimated and not circuit.detector.clicks)
        )


def _usable(circuit: Model, sector: Sector) -> bool:
    if sector.size < 2:
        fault = "it has fewer than two patterns"
    elif sector.probability is None:
        fault = "" if sector.listed else "XEB needs Pr(N), which could not be computed"
    elif sector.probability < _EMPTY:
        fault = "the ground truth has almost no shots in it"
    elif not _resolved(circuit, sector):
        fault = "its probabilities would be lost in rounding"
    else:
        fault = ""
    if fault:
        warnings.warn(f"sector {sector.total} is left out, as {fault}.", stacklevel=2)
    return not fault


def _resolved(circuit: Model, sector: Sector) -> bool:
    """Whether click probabilities keep their digits, or are few enough to be given more. Those of photons do."""
    if not circuit.detector.clicks or sector.size <= _FEW:
        return True
    values, errors = pattern_probabilities(
        circuit, independent_draws(circuit, sector.total, _PROBES).patterns, seconds=0
    )
    return bool(errors.mean() <= _COARSEST_LIMIT * max(values.mean(), (sector.probability or 0) / sector.size))


class Tally(NamedTuple):
    patterns: Patterns  #: distinct, in lexicographic order
    counts: Indices


def tally_sectors(chunks: Iterable[NDArray[np.integer]], sectors: Sequence[Sector]) -> dict[int, Tally]:
    """The first shots in each sector, by its total. No more is read than the sectors take."""
    found = {sector.total: [np.empty((0, sector.total), np.uint16)] for sector in sectors}
    room = {sector.total: sector.shots for sector in sectors}
    for chunk in chunks if sectors else ():
        totals = chunk.sum(axis=1, dtype=np.int64)
        for total, patterns in found.items():
            patterns.append(to_patterns(chunk[np.flatnonzero(totals == total)[: room[total]]], total))
            room[total] -= len(patterns[-1])
        if not any(room.values()):
            break
    return {total: Tally(*distinct(np.concatenate(patterns))) for total, patterns in found.items()}


if TYPE_CHECKING:
    from gbsmps.truth.probabilities.importance import ProbabilityEstimator


class SectorProbabilities:
    def __init__(self, circuit: Model) -> None:
        self.circuit = circuit

    def __call__(self, sector: Sector, patterns: Patterns) -> Values:
        if sector.estimated:
            return self._estimator(patterns)
        if sector.listed:
            return pattern_probabilities(self.circuit, patterns, sector.negligible)
        # More digits may at most double the time that the plan allowed.
        spare = len(patterns) * sector.seconds(self.circuit)
        found = pattern_probabilities(self.circuit, patterns, sector.negligible, spare)
        if not np.isfinite(found.errors).all():
            raise InputError(f"some probabilities of sector {sector.total} are out of reach. Leave it out of sectors.")
        return found

    @cached_property
    def _estimator(self) -> "ProbabilityEstimator":
        from gbsmps.truth.probabilities.importance import ProbabilityEstimator

        return ProbabilityEstimator(self.circuit)
