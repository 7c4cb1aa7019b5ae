"""Regrouping a stream of shots into slabs of one size."""

from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import NDArray


def slabs(
    chunks: Iterable[NDArray[np.integer]], rows: int, modes: int, kind: type[np.integer]
) -> Iterator[NDArray[np.integer]]:
    """The same shots in one reused buffer of `rows`. Only the last slab may be shorter."""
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
