"""Which sectors to score, and how.

A sector with few enough patterns is *listed*: every probability is computed, which allows all tests. In the others
only the patterns that a sampler drew are computed, which allows XEB. In an *estimated* sector even those are estimates.
"""

import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from gbsmps.circuits.model import Model
from gbsmps.gaussian.states import Real
from gbsmps.referee.condition import Condition
from gbsmps.referee.stream import ShotSource, detected
from gbsmps.runtime.errors import InputError
from gbsmps.runtime.limits import DENSE_MODES, whole_number
from gbsmps.samplers.exact import HOURS
from gbsmps.truth.accuracy import Values
from gbsmps.truth.probabilities.cost import seconds_per_estimate, seconds_per_pattern
from gbsmps.truth.probabilities.exact import pattern_probabilities
from gbsmps.truth.probabilities.importance import ProbabilityEstimator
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

_FEWEST_IF_LISTED, _FEWEST_FOR_XEB = 20, 2  # shots, for a sampler to be scored in a sector
_MOST_PATTERNS_PER_SHOT = 1000  # with more, a TVD would be all shot noise, so the sector is not worth listing

#: Drawing a reference shot may take this many times as long as estimating its probability.
_DRAWING_PER_ESTIMATE = 4

# Click probabilities are sums that cancel, and estimates can fail. So a few typical patterns are tried before a
# sector is accepted, unless that would add much to its cost.
_TRIAL_PATTERNS = 4
_FEWEST_FOR_TRIAL = 100  # probabilities
_MOST_ROUNDING = 0.25  # relative, as stated. The real errors are some 30 times smaller.
_MOST_ESTIMATE_ERROR = 0.6  # relative. One filter that outweighs all the others gives 1.
_MOST_UNKNOWN = 0.02  # the share of the estimates that may fail altogether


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

    def drawing_seconds(self, circuit: Model) -> float:
        """The CPU time that is allowed for drawing one reference shot."""
        return self.seconds(circuit) * (_DRAWING_PER_ESTIMATE if self.estimated else 1)

    @property
    def fewest_shots(self) -> int:
        """A sampler with fewer shots than this is not scored here."""
        return _FEWEST_IF_LISTED if self.listed else _FEWEST_FOR_XEB

    def fault_of(self, found: Values) -> str:
        """Why these probabilities of its patterns are too rough to score with, or "" if they are not."""
        typical = max(float(np.median(found.values)), (self.probability or 0) / self.size)
        error = np.median(found.errors)
        if not self.estimated:
            return "" if error <= _MOST_ROUNDING * typical else "its probabilities would be lost in rounding"
        if error <= _MOST_ESTIMATE_ERROR * typical and np.isinf(found.errors).mean() <= _MOST_UNKNOWN:
            return ""
        return "its probabilities cannot be estimated well enough for this state"


class SectorWorkload(NamedTuple):
    """What a sector that was asked for will cost."""

    sector: Sector
    probabilities: int  #: how many must be computed
    seconds: float  #: of CPU time, by estimate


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
    exact_ideals: bool = True,
    condition: Condition | None = None,
) -> list[Sector]:
    """The sectors to score, by their total, or an InputError that says what the requested ones would cost.

    The choice and the cost follow the shots, so those of the `sources` are counted. `shots_to_come` has the number of
    shots of each further sampler, which need not have drawn them yet. Without `exact_ideals`, reference shots will be
    scored only in the estimated sectors. Under a `condition`, only the sectors that it keeps whole are planned.
    """
    if condition and condition.heralded:
        return []
    if circuit.by_sources:
        if request.totals or request.estimated:
            raise InputError(f"sectors are for circuits of up to {DENSE_MODES:,} modes. Take a marginal.")
        return []
    if not (request.totals is None or request.totals or request.estimated):
        return []
    counted = [_shots_by_total(circuit, source) for source in sources.values()]
    automatic = []
    if request.totals is None:
        most_shots = max([*shots_to_come, *(int(own.sum()) for own in counted)], default=0)
        automatic = affordable_sectors(circuit, totals, most_shots, request)
    exact = set(request.totals or ())
    estimated = set(request.estimated) - {sector.total for sector in automatic}
    if estimated and circuit.parts > 1:
        raise InputError("estimated_sectors needs sources without distinguishable parts.")

    def is_kept(total: int) -> bool:
        return condition is None or condition.keeps_sector(total)

    # Selected shots fall only into the sectors that are kept.
    kept_share = sum(p for total, p in enumerate(totals.probabilities) if is_kept(total)) if totals and condition else 1
    workloads = []
    for total in filter(is_kept, sorted(exact | estimated)):
        chance = 1.0 if totals is None else _probability(totals, total) / max(kept_share, EMPTY)
        shots = [int(own[total]) for own in counted] + [math.ceil(chance * own) for own in shots_to_come]
        sector = _named_sector(circuit, totals, total, total not in exact, request, max(shots, default=0))
        workloads.append(_workload(circuit, sector, shots, with_ideal=exact_ideals or sector.estimated))
    _check_cost(circuit, workloads, request.hours)
    usable = [workload.sector for workload in workloads if _is_usable(circuit, workload)]
    return sorted([sector for sector in automatic if is_kept(sector.total)] + usable, key=lambda sector: sector.total)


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
        if _fault_in_trial(circuit, sector, size if sector.listed else xeb_shots):
            break
        sectors.append(sector)
    return sectors


def _shots_by_total(circuit: Model, source: ShotSource) -> Real:
    """How many shots have each total. The last entry holds all that are above `MOST_TOTAL`."""
    counts = np.zeros(MOST_TOTAL + 2)
    with source.read() as chunks:
        for chunk in detected(chunks, circuit.modes, circuit.detector):
            counts += np.bincount(chunk.sum(axis=1, dtype=np.int64).clip(max=MOST_TOTAL + 1), minlength=len(counts))
    return counts


def _probability(totals: Distribution, total: int) -> float:
    return float(totals.probabilities[total]) if total < len(totals.probabilities) else 0.0


def _named_sector(
    circuit: Model, totals: Distribution | None, total: int, estimated: bool, request: SectorRequest, most_shots: int
) -> Sector:
    """`most_shots` is the most that any sampler has in it."""
    size = sector_size(circuit.modes, total, circuit.detector)
    worth_listing = totals is None or size <= _MOST_PATTERNS_PER_SHOT * max(most_shots, 1)  # listing gives Pr(N) too
    listed = size <= request.tvd_shots and worth_listing and not estimated
    shots = request.tvd_shots if listed else request.xeb_shots
    if totals is None:
        return Sector(total, size, None, listed, shots, estimated=estimated)
    return Sector(total, size, _probability(totals, total), listed, shots, _TOTALS_ERRORS * totals.error, estimated)


def _workload(circuit: Model, sector: Sector, shots: Sequence[int], with_ideal: bool) -> SectorWorkload:
    """For samplers with so many `shots` in the sector."""
    if sector.listed:
        return SectorWorkload(sector, sector.size, sector.size * sector.seconds(circuit))
    taken = [min(own, sector.shots) for own in shots if own >= sector.fewest_shots]
    references = max(taken, default=0) if with_ideal else 0
    probabilities = sum(taken) + references
    seconds = probabilities * sector.seconds(circuit) + references * sector.drawing_seconds(circuit)
    return SectorWorkload(sector, probabilities, seconds)


def _check_cost(circuit: Model, workloads: Sequence[SectorWorkload], most_hours: float) -> None:
    if (hours := sum(workload.seconds for workload in workloads) / 3600) <= most_hours:
        return
    worst = max(workloads, key=lambda workload: workload.seconds)
    total, seconds_each = worst.sector.total, worst.sector.seconds(circuit)
    message = (
        f"these sectors would take about {hours:.2g} CPU-hours, but exact_hours is {most_hours:g}. "
        f"Sector {total} needs {worst.probabilities:,} probabilities at {seconds_each:.2g} s each. "
        "Ask for lower sectors or fewer xeb_shots, or raise exact_hours."
    )
    if circuit.parts == 1 and seconds_per_estimate(total) < seconds_each:
        message += " estimated_sectors is cheaper."
    raise InputError(message)


def _is_usable(circuit: Model, workload: SectorWorkload) -> bool:
    """If it is not, a warning says why."""
    sector = workload.sector
    if sector.size < 2:
        fault = "it has fewer than two patterns"
    elif sector.probability is None:
        fault = "" if sector.listed else "XEB needs Pr(N), which could not be computed"
    elif sector.probability < EMPTY:
        fault = "the ground truth has almost no shots in it"
    else:
        fault = _fault_in_trial(circuit, sector, workload.probabilities)
    if fault:
        warnings.warn(f"sector {sector.total} is left out, as {fault}.", stacklevel=2)
    return not fault


def _fault_in_trial(circuit: Model, sector: Sector, probabilities: int) -> str:
    """What a few typical patterns show to be wrong with a sector that needs so many `probabilities`, or ""."""
    keeps_its_digits = not (circuit.detector.clicks or sector.estimated)
    if keeps_its_digits or probabilities <= _FEWEST_FOR_TRIAL:
        return ""
    if sector.estimated:
        patterns = independent_draws(circuit, sector.total, _FEWEST_FOR_TRIAL // 2)
        return sector.fault_of(ProbabilityEstimator(circuit)(patterns))
    patterns = independent_draws(circuit, sector.total, _TRIAL_PATTERNS)
    return sector.fault_of(pattern_probabilities(circuit, patterns, seconds=0))
