"""Shots from an array or from a file, as one stream of chunks."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from gbsmps.circuits.measured import Measured, load_measured
from gbsmps.referee.statistics import Statistics, from_moments
from gbsmps.referee.stream import Shots
from gbsmps.results.shots import open_shots
from gbsmps.runtime.errors import InputError, blame
from gbsmps.truth.reference import Truth

Samples = ArrayLike | str | os.PathLike[str]

_ROWS_AT_ONCE = 2**14


@contextmanager
def reading_shots(samples: Samples, layout: str | None, modes: int, name: str = "samples") -> Iterator[Iterable[Shots]]:
    """Yield the chunks of a file or an array. Any complaint in the block gets its name in front."""
    if not isinstance(samples, str | os.PathLike):
        with blame(name):
            yield _chunks(samples)
        return
    path = os.fspath(samples)
    chunks = open_shots(path, layout, modes).chunks()
    try:
        yield chunks
    except InputError as error:
        raise type(error)(f"{path}: {str(error).removeprefix(f'{path}: ')}") from None


@contextmanager
def shots_or_published(
    files: list[Path], layout: str, modes: int, published: str, mirror: str
) -> Iterator[Callable[[Truth], Iterable[Shots] | Statistics]]:
    """What a sampler shows a truth: its file of shots, or else the `published` experiment's statistics, if any."""
    if files:
        with reading_shots(files[0], layout or None, modes) as chunks:
            yield lambda _: chunks
    else:
        data = load_measured(published, mirror or None) if published else Measured()
        yield lambda truth: from_moments(truth, data.shots, data.moments, data.totals, data.halves)


def named_samples(samples: Samples | Mapping[str, Samples]) -> Mapping[str, Samples]:
    named = samples if isinstance(samples, Mapping) else {"samples": samples}
    if not named:
        raise InputError("samples: it names no sampler.")
    return named


def _chunks(samples: ArrayLike) -> Iterator[Shots]:
    shots = np.asarray(samples)
    shots = shots[:, 0] if shots.ndim == 3 and shots.shape[1] == 1 else shots
    if shots.ndim != 2 or shots.dtype.kind not in "biuf":
        raise InputError(f"it must be a table of counts, shots × modes, not {shots.dtype} of shape {shots.shape}.")
    for start in range(0, len(shots), _ROWS_AT_ONCE):
        chunk = shots[start : start + _ROWS_AT_ONCE]
        with np.errstate(invalid="ignore"):
            counts = chunk if chunk.dtype.kind in "iu" else chunk.astype(np.int64)
        if counts is not chunk and (counts != chunk).any():
            raise InputError("it holds a value that is not a whole number.")
        yield counts
