"""Bootstrap errors of statistics of counted patterns."""

from collections.abc import Callable, Iterator

import numpy as np

from gbsmps.gaussian.states import Indices, Real

RESAMPLES = 1000


def bootstrap(statistic: Callable[[Indices], Real], counts: Indices, rng: np.random.Generator) -> tuple[Real, Real]:
    """A statistic of samplers × patterns `counts`, and its standard deviation when each row is resampled."""
    streams = [_resamples(row, rng) for row in counts]
    values = [statistic(np.array([next(stream) for stream in streams])) for _ in range(RESAMPLES)]
    return statistic(counts), np.std(values, axis=0, ddof=1)


def _resamples(counts: Indices, rng: np.random.Generator) -> Iterator[Indices]:
    """Without end, the counts of as many shots that are drawn from these with replacement."""
    shots = int(counts.sum())
    if shots > 8 * len(counts):  # a draw for each pattern is then cheaper than one for each shot
        while True:
            yield rng.multinomial(shots, counts / shots)
    drawn = np.repeat(np.arange(len(counts)), counts)
    while True:
        yield np.bincount(drawn[rng.integers(shots, size=shots)], minlength=len(counts))
