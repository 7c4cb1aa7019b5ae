"""Shots from any source, checked against the detectors and regrouped into pieces of a fixed size."""

import warnings
from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import NDArray

from gbsmps.circuits.model import Detector
from gbsmps.runtime.errors import InputError

Shots = NDArray[np.integer]


def detected(chunks: Iterable[Shots], modes: int, detector: Detector) -> Iterator[Shots]:
    """`chunks` as `detector` counts them. Threshold detectors turn photon numbers into clicks."""
    most = detector.most
    empty, converted = True, False
    for chunk in chunks:
        if chunk.shape[1] != modes:
            raise InputError(f"the shots have {chunk.shape[1]} modes, but the circuit has {modes}.")
        if not len(chunk):
            continue
        if (least := chunk.min()) < 0:
            raise InputError(f"it holds the count {least}, but counts cannot be negative.")
        if (largest := chunk.max()) > most:
            if not detector.reads_photons:
                raise InputError(f"it holds the count {largest}, but these detectors count to {most:,} at most.")
            if not converted:
                warnings.warn("counts above 1 are read as clicks, as the detectors are threshold ones.", stacklevel=2)
            chunk, converted = np.minimum(chunk, 1), True
        empty = False
        yield chunk
    if empty:
        raise InputError("it holds no shots.")


def slabs(chunks: Iterable[Shots], rows: int, modes: int, kind: type[np.integer]) -> Iterator[Shots]:
    """The same shots in one reused buffer of `rows`, so that no score depends on how they were stored."""
    slab, filled = np.empty((rows, modes), kind), 0
    for chunk in chunks:
        while len(chunk):
            taken = min(len(chunk), rows - filled)
            slab[filled : filled + taken], chunk = chunk[:taken], chunk[taken:]
            filled = (filled + taken) % rows
            if not filled:
                yield slab
    if filled:
        yield slab[:filled]
