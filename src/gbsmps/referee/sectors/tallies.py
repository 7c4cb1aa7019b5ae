"""How often a sampler drew each pattern of each sector."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gbsmps.gaussian.states import Indices
from gbsmps.referee.sectors.plan import Sector
from gbsmps.truth.probabilities.patterns import Patterns, distinct, to_patterns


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
