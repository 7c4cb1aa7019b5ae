"""How often a sampler drew each pattern of each sector, and bootstrap resamples of that."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gbsmps.gaussian.states import Indices, Real
from gbsmps.scoring.patterns import Patterns, distinct, to_patterns
from gbsmps.scoring.sector_plan import Sector

RESAMPLES = 1000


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


def bootstrap(statistic: Callable[[Indices], Real], counts: Indices, rng: np.random.Generator) -> tuple[Real, Real]:
    """A statistic of samplers × patterns `counts`, and its standard deviation when each row is resampled."""
    streams = [_resamples(row, rng) for row in counts]
    values = [statistic(np.array([next(stream) for stream in streams])) for _ in range(RESAMPLES)]
    return statistic(counts), np.std(values, axis=0, ddof=1)


def _resamples(counts: Indices, rng: np.random.Generator) -> Iterator[Indices]:
    shots = int(counts.sum())
    if shots > 8 * len(counts):  # a draw for each pattern is then cheaper than one for each shot
        while True:
            yield rng.multinomial(shots, counts / shots)
    drawn = np.repeat(np.arange(len(counts)), counts)
    while True:
        yield np.bincount(drawn[rng.integers(shots, size=shots)], minlength=len(counts))
