"""Which sectors to score, and how.

A sector with few enough patterns is *listed*: every probability is computed, which allows all tests. In the others
only the patterns that a sampler drew are computed, which allows XEB. In an *estimated* sector even those are estimates.
"""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from gbsmps.circuits.model import Model
from gbsmps.referee.stream import ShotSource, detected
from gbsmps.runtime.errors import InputError
from gbsmps.runtime.limits import DENSE_MODES, whole_number
from gbsmps.samplers.exact import HOURS
from gbsmps.truth.probabilities.cost import seconds_per_estimate, seconds_per_pattern
from gbsmps.truth.probabilities.exact import pattern_probabilities
from gbsmps.truth.probabilities.independent import independent_draws
from gbsmps.truth.probabilities.patterns import sector_size
from gbsmps.truth.totals.distributions import Distribution

MOST_TOTAL = 100
TVD_SHOTS, XEB_SHOTS = 10**6, 10**4
#: A sector with a smaller Pr(N) counts as empty, since the distribution of the total is known no better.
EMPTY = 1e-8

# The automatic choice's CPU time, for this many shots or more. It shrinks in proportion for fewer.
_FULL_SHOTS = 10**6
_LISTING_SECONDS = 60
_SECONDS_PER_SAMPLER = 30
# It takes only sectors with this share of the shots, and this many.
_POPULATED_SHARE, _POPULATED_SHOTS = 1e-3, 100

_TOTALS_ERRORS = 6  # Pr(N) may be off by this many times the stated error of the total's distribution

# Click probabilities are sums that cancel, so a few typical patterns are tried before a sector is accepted.
_TRIAL_PATTERNS = 4
_MOST_TRIAL_ERROR = 0.25  # relative, as stated. The real errors are some 30 times smaller.
_FEW_PATTERNS = 100  # so few can all be computed again with more digits


@dataclass(frozen=True)
class SectorRequest:
    """The sectors that the user asks for, and what they may cost."""

    totals: Sequence[int] | None = None  #: None leaves the choice to `affordable_sectors`
    estimated: Sequence[int] = ()  #: more totals, whose probabilities are to be estimated
    tvd_shots: int = TVD_SHOTS  #: the most shots, and patterns, of a listed sector
    xeb_shots: int = XEB_SHOTS  #: the most shots of any other
    hours: float = HOURS  #: the most CPU time for the sectors that are asked for by number


@dataclass(frozen=True)
class Sector:
    """One entry of a plan."""

    total: int  #: N
    size: int  #: the number of patterns
    probability: float | None  #: Pr(N), by the distribution of the total
    listed: bool
    shots: int  #: the most to take from a sampler
    error: float = 0.0  #: the most by which Pr(N) is off
    estimated: bool = False

    def seconds(self, circuit: Model) -> float:
        """The CPU time of one probability."""
        return seconds_per_estimate(self.total) if self.estimated else seconds_per_pattern(circuit, self.total)


def checked_sector_request(
    sectors: Sequence[int] | Literal["auto"],
    estimated_sectors: Sequence[int],
    tvd_shots: int,
    xeb_shots: int,
    exact_hours: float,
) -> SectorRequest:
    """From the library's arguments, or the workflow's settings of the same names."""
    if isinstance(sectors, str) and sectors != "auto":
        raise InputError(f'sectors must be "auto" or a list of totals, not {sectors!r}.')
    return SectorRequest(
        None if isinstance(sectors, str) else _checked_totals(sectors),
        _checked_totals(estimated_sectors),
        whole_number("tvd_shots", tvd_shots, 10**7, 100),
        whole_number("xeb_shots", xeb_shots, 10**6, 100),
        checked_hours(exact_hours),
    )


def checked_hours(hours: float) -> float:
    if not (isinstance(hours, int | float) and hours > 0):
        raise InputError(f"exact_hours must be a positive number, not {hours!r}.")
    return hours


def _checked_totals(totals: Sequence[int]) -> list[int]:
    return [whole_number("a sector", total, MOST_TOTAL) for total in np.ravel(totals).tolist()]


def plan_sectors(
    circuit: Model,
    totals: Distribution | None,
    request: SectorRequest,
    sources: Mapping[str, ShotSource],
    shots_to_come: Sequence[int] = (),
) -> list[Sector]:
    """The sectors to score, by their total, or an InputError that says what the requested ones would cost.

    The automatic choice is made for the sampler with the most shots, so it counts those of the `sources`.
    `shots_to_come` has the number of shots of each further sampler, which need not have drawn them yet.
    """
    if circuit.by_sources:
        if request.totals or request.estimated:
            raise InputError(f"sectors are for circuits of up to {DENSE_MODES:,} modes. Take a marginal.")
        return []
    automatic = []
    if request.totals is None:
        shots = [*shots_to_come, *(_count_shots(circuit, source) for source in sources.values())]
        automatic = affordable_sectors(circuit, totals, max(shots, default=0), request)
    exact = set(request.totals or ())
    estimated = set(request.estimated) - {sector.total for sector in automatic}
    if estimated and (circuit.detector.clicks or circuit.parts > 1):
        raise InputError("estimated_sectors needs photon-number detectors, and sources without distinguishable parts.")
    named = [_named_sector(circuit, totals, total, total not in exact, request) for total in sorted(exact | estimated)]
    _check_cost(circuit, named, len(sources) + len(shots_to_come), request.hours)
    usable = [sector for sector in named if _is_usable(circuit, sector)]
    return sorted(automatic + usable, key=lambda sector: sector.total)


def affordable_sectors(circuit: Model, totals: Distribution | None, shots: int, request: SectorRequest) -> list[Sector]:
    """The sectors that `shots` shots populate, from the smallest total up, while a few CPU-minutes last."""
    if totals is None:
        return []
    scale = min(shots / _FULL_SHOTS, 1)
    left_for_listing, left_for_each_sampler = scale * _LISTING_SECONDS, scale * _SECONDS_PER_SAMPLER
    sectors, error = [], _TOTALS_ERRORS * totals.error
    for total, probability in enumerate(totals.probabilities[: MOST_TOTAL + 1].tolist()):
        size, expected_shots = sector_size(circuit.modes, total, circuit.detector), round(shots * probability)
        if size < 2 or probability < _POPULATED_SHARE or expected_shots < _POPULATED_SHOTS:
            continue
        seconds, xeb_shots = seconds_per_pattern(circuit, total), min(expected_shots, request.xeb_shots)
        if size <= min(expected_shots, request.tvd_shots) and size * seconds <= left_for_listing:
            sector = Sector(total, size, probability, listed=True, shots=request.tvd_shots, error=error)
            left_for_listing -= size * seconds
        elif xeb_shots * seconds <= left_for_each_sampler:
            sector = Sector(total, size, probability, listed=False, shots=xeb_shots, error=error)
            left_for_each_sampler -= xeb_shots * seconds
        else:
            break
        if not _survives_rounding(circuit, sector):
            break
        sectors.append(sector)
    return sectors


def _count_shots(circuit: Model, source: ShotSource) -> int:
    with source.read() as chunks:
        return sum(map(len, detected(chunks, circuit.modes, circuit.detector)))


def _named_sector(
    circuit: Model, totals: Distribution | None, total: int, estimated: bool, request: SectorRequest
) -> Sector:
    size = sector_size(circuit.modes, total, circuit.detector)
    listed = size <= request.tvd_shots and not estimated
    shots = request.tvd_shots if listed else request.xeb_shots
    if totals is None:
        return Sector(total, size, None, listed, shots, estimated=estimated)
    probability = float(totals.probabilities[total]) if total < len(totals.probabilities) else 0.0
    return Sector(total, size, probability, listed, shots, _TOTALS_ERRORS * totals.error, estimated)


def _check_cost(circuit: Model, sectors: Sequence[Sector], samplers: int, most_hours: float) -> None:
    def hours(sector: Sector) -> float:
        # Where a sector is not listed, the ideal XEB costs as much as one more sampler.
        probabilities = sector.size if sector.listed else (samplers + 1) * sector.shots
        return probabilities * sector.seconds(circuit) / 3600

    if (all_hours := sum(map(hours, sectors))) <= most_hours:
        return
    worst = max(sectors, key=hours)
    probabilities = worst.size if worst.listed else samplers * worst.shots
    message = (
        f"these sectors would take about {all_hours:.2g} CPU-hours, but exact_hours is {most_hours:g}. "
        f"Sector {worst.total} needs {probabilities:,} probabilities at {worst.seconds(circuit):.2g} s each. "
        "Ask for lower sectors or fewer xeb_shots, or raise exact_hours."
    )
    if not worst.estimated and not circuit.detector.clicks:
        message += " estimated_sectors is far cheaper."
    raise InputError(message)


def _is_usable(circuit: Model, sector: Sector) -> bool:
    """If it is not, a warning says why."""
    if sector.size < 2:
        fault = "it has fewer than two patterns"
    elif sector.probability is None:
        fault = "" if sector.listed else "XEB needs Pr(N), which could not be computed"
    elif sector.probability < EMPTY:
        fault = "the ground truth has almost no shots in it"
    elif not _survives_rounding(circuit, sector):
        fault = "its probabilities would be lost in rounding"
    else:
        fault = ""
    if fault:
        warnings.warn(f"sector {sector.total} is left out, as {fault}.", stacklevel=2)
    return not fault


def _survives_rounding(circuit: Model, sector: Sector) -> bool:
    """Whether click probabilities keep their digits, or are few enough to be given more. Those of photons do."""
    if not circuit.detector.clicks or sector.size <= _FEW_PATTERNS:
        return True
    patterns = independent_draws(circuit, sector.total, _TRIAL_PATTERNS).patterns
    found = pattern_probabilities(circuit, patterns, seconds=0)
    typical = max(found.values.mean(), (sector.probability or 0) / sector.size)
    return bool(found.errors.mean() <= _MOST_TRIAL_ERROR * typical)
