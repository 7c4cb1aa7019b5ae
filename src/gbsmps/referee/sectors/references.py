"""Reference shots in the sectors that are too large to list. Scored like any sampler's, they give the ideal XEB."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from gbsmps.circuits.model import Model
from gbsmps.referee.reference_shots import CLOSE, ReferenceSampler
from gbsmps.referee.sectors.plan import Sector
from gbsmps.referee.sectors.tallies import Tallies, populated
from gbsmps.truth.probabilities.patterns import Patterns, to_patterns

#: The modelled CPU time of a reference shot, for each mode.
_SECONDS_PER_MODE = 5e-6
#: Drawing may always take this long, however cheap the probabilities are.
_LEAST_SECONDS = 2
_SPARE_DEVIATIONS = 4  # of the number of draws that fall in a sector


class SectorReferences(NamedTuple):
    """True shots, or nearly true ones, of some sectors."""

    patterns: Mapping[int, Patterns]  #: by total, in the order in which they were drawn
    tvd_bound: float = 0.0  #: of the sampler that drew them, which is 0 for the exact one


def draw_references(circuit: Model, sectors: Sequence[Sector], tallies: Tallies) -> SectorReferences:
    """In each unlisted sector, as many shots as the sampler with the most has there.

    They are picked from unselected shots, so a rare sector gets fewer once its time for drawing is spent.
    """
    wanted, draws_needed, seconds = {}, 0.0, 0.0
    for sector in sectors:
        shots = max((int(tally.counts.sum()) for tally in populated(tallies, sector).values()), default=0)
        if shots and sector.probability and not sector.listed:
            wanted[sector.total] = shots
            draws_needed = max(draws_needed, (shots + _SPARE_DEVIATIONS * math.sqrt(shots)) / sector.probability)
            seconds += shots * sector.drawing_seconds(circuit)
    if not wanted:
        return SectorReferences({})
    seconds = max(seconds, _LEAST_SECONDS)
    draws = math.ceil(min(draws_needed, seconds / (_SECONDS_PER_MODE * circuit.modes)))
    sampler = ReferenceSampler(circuit, draws, CLOSE, exact_seconds=seconds)
    patterns = {total: to_patterns(shots, total) for total, shots in sampler.with_totals(wanted).items() if len(shots)}
    return SectorReferences(patterns, sampler.tvd_bound)
