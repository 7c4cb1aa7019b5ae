"""How often each sampler drew each pattern of each sector."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from gbsmps.circuits.model import Model
from gbsmps.gaussian.states import Indices
from gbsmps.referee.sectors.plan import Sector
from gbsmps.referee.stream import Shots, ShotSource, detected
from gbsmps.truth.probabilities.patterns import Patterns, distinct, to_patterns


class Tally(NamedTuple):
    """One sampler's shots in one sector."""

    patterns: Patterns  #: distinct, in lexicographic order
    counts: Indices


#: By sampler and then by total. A sampler without shots has None.
Tallies: TypeAlias = Mapping[str, Mapping[int, Tally] | None]


def tally_samplers(circuit: Model, sectors: Sequence[Sector], sources: Mapping[str, ShotSource | None]) -> Tallies:
    def tally(source: ShotSource) -> dict[int, Tally]:
        with source.read() as chunks:
            return _tally_shots(detected(chunks, circuit.modes, circuit.detector), sectors)

    return {name: None if source is None else tally(source) for name, source in sources.items()}


def populated(tallies: Tallies, sector: Sector) -> dict[str, Tally]:
    """The tallies of the samplers that have enough shots in the sector."""
    found = {name: own[sector.total] for name, own in tallies.items() if own is not None}
    return {name: tally for name, tally in found.items() if tally.counts.sum() >= sector.fewest_shots}


def _tally_shots(chunks: Iterable[Shots], sectors: Sequence[Sector]) -> dict[int, Tally]:
    """The first shots in each sector, by its total. No more is read than the sectors take."""
    if not sectors:
        return {}
    found = {sector.total: [np.empty((0, sector.total), np.uint16)] for sector in sectors}
    still_wanted = {sector.total: sector.shots for sector in sectors}
    for chunk in chunks:
        totals = chunk.sum(axis=1, dtype=np.int64)
        for total, patterns in found.items():
            rows = np.flatnonzero(totals == total)[: still_wanted[total]]
            patterns.append(to_patterns(chunk[rows], total))
            still_wanted[total] -= len(rows)
        if not any(still_wanted.values()):
            break
    return {total: Tally(*distinct(np.concatenate(patterns))) for total, patterns in found.items()}
