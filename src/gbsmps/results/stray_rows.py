"""Rows in a table of shots that are no shots: a header of numbers, a row of totals, or a wild row.

One such row can outweigh a million shots. Each is told from the table alone, since a device that is being calibrated,
or a sampler that is being judged, may be far from its circuit. Rows in text that are marked as labels never get here.
"""

import math
import warnings
from collections.abc import Iterable, Iterator
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from gbsmps.gaussian.states import Indices
from gbsmps.referee.stream import Shots
from gbsmps.runtime.errors import InputError

#: With so many modes, no shot is taken to run 0, 1, 2, … or to equal the header by chance.
MANY_MODES = 6

_HEAD = 4096  #: the rows that a header is compared with
_HEADER_ODDS = 1000  #: the least odds against a true first shot that looks like one
_FEWEST_ROWS = 50  #: that a total or a wild row is set against. Even one squeezer's shot is then far below their sum.
_LEAST_SUM = 15  #: of a header or a row of totals. In dim light, a smaller one could be a shot.

# The tail of any Gaussian state's total falls exponentially, which leaves no such gap between its brightest shots.
_WILD_FACTOR, _WILD_MARGIN = 8, 2
_MOST_WILD = 32


def without_stray_rows(
    chunks: Iterable[Shots], name: object, header: Shots | None = None, *, judged: bool = False
) -> Iterator[Shots]:
    """The shots without headers and totals, which are left out with a warning. A wild row is refused at the end.

    Args:
        chunks: The rows of one table.
        name: What a warning calls it.
        header: One that the reader has taken off already.
        judged: Whether to pass a wild row on, so that the referee rejects its sampler and names it.
    """
    chunks = iter(chunks)
    first_chunks = list(_enough(chunks, _HEAD))
    if not first_chunks:
        return
    head = np.concatenate([chunk[:_HEAD] for chunk in first_chunks])[:_HEAD]
    if header is None and _is_header(head[0], head[1:]):
        header = head[0]
        warnings.warn(f"{name}: its first row, {_shown(header)}, is no shot, and was left out.", stacklevel=2)
    elif header is not None and len(header) < MANY_MODES and (len(header) < 3 or _has_the_like(header, head)):
        header = None  # it cannot be told from a shot where it comes again

    sums, brightest, done = _RunningSums(), _Brightest(), 0
    for chunk in chain(first_chunks, chunks):
        totals, strays = np.einsum("sm->s", chunk, dtype=np.int64, casting="unsafe"), []
        if header is not None:
            alike = np.flatnonzero(totals == header.sum())
            strays = alike[(chunk[alike] == header).all(axis=1)].tolist()
            totals[strays] = 0
        for place in sums.find(totals, done):
            strays.append(place)
            warnings.warn(f"{name}: {_named(done + place)} is the sum of those above, and was left out.", stacklevel=2)
        brightest.see(totals, done)
        done += len(chunk)
        if len(strays) < len(chunk):
            yield np.delete(chunk, strays, axis=0) if strays else chunk
    brightest.refuse_wild(sums.of_all, judged)


def _enough(chunks: Iterator[Shots], rows: int) -> Iterator[Shots]:
    """The next chunks, until they hold so many `rows`."""
    while rows > 0 and (chunk := next(chunks, None)) is not None:
        if len(chunk):
            rows -= len(chunk)
            yield chunk


def _is_header(first: Shots, others: Shots) -> bool:
    """Whether `first` has a different number in each column, as channels do, and is the only row of that kind.

    A true shot is the only one of its kind among n with a chance below 1/n, and M numbers ascend with one of 1/M!.
    """
    if len(first) < 2 or len(others) < _FEWEST_ROWS or first.sum() < _LEAST_SUM or not _all_differ(first):
        return False
    if (others == first).all(axis=1).sum() * _FEWEST_ROWS > len(others):
        return False
    orders = math.factorial(min(len(first), MANY_MODES)) if (first[1:] > first[:-1]).all() else 1
    return len(others) * orders >= _HEADER_ODDS and not _has_the_like(first, others)


def _has_the_like(header: Shots, rows: Shots) -> bool:
    """Whether a shot among `rows` has all different counts too, and at least half the total of `header`."""
    totals = rows.sum(axis=1, dtype=np.int64) * (rows != header).any(axis=1)
    _RunningSums().find(totals, 0)
    return bool(_all_differ(rows[2 * totals >= header.sum()]).any())


def _all_differ(rows: Shots) -> NDArray[np.bool_] | np.bool_:
    return np.diff(np.sort(rows)).all(axis=-1)


class _RunningSums:
    """Finds the rows whose total is that of all the shots above them, or of those since the last such row."""

    def __init__(self) -> None:
        self.of_all = 0
        self._at_last_sum, self._row_of_last_sum = 0, -1

    def find(self, totals: Indices, first_row: int) -> list[int]:
        """Their places in the next chunk. Their `totals` are set to zero."""
        places: list[int] = []
        while totals.max(initial=0) >= max(self.of_all - self._at_last_sum, _LEAST_SUM):
            above, rows = self.of_all + totals.cumsum() - totals, first_row + np.arange(len(totals))
            is_subtotal = (totals == above - self._at_last_sum) & (rows > self._row_of_last_sum + _FEWEST_ROWS)
            is_sum = (is_subtotal | (totals == above) & (rows >= _FEWEST_ROWS)) & (totals >= _LEAST_SUM)
            if not is_sum.any():
                break
            places.append(place := int(is_sum.argmax()))
            self._at_last_sum, self._row_of_last_sum, totals[place] = int(above[place]), int(rows[place]), 0
        self.of_all += int(totals.sum())
        return places


class _Brightest:
    """The largest totals so far, in descending order, and their rows."""

    def __init__(self) -> None:
        self._shots = 0
        self._totals, self._rows = np.empty((2, 0), np.int64)

    def see(self, totals: Indices, first_row: int) -> None:
        self._shots += len(totals)
        new = np.flatnonzero(totals > (self._totals[-1] if len(self._totals) > _MOST_WILD else -1))
        totals, rows = np.append(self._totals, totals[new]), np.append(self._rows, first_row + new)
        kept = np.argsort(-totals, kind="stable")[: _MOST_WILD + 1]
        self._totals, self._rows = totals[kept], rows[kept]

    def refuse_wild(self, sum_of_all: int, judged: bool) -> None:
        totals = self._totals[: 1 + self._shots // _FEWEST_ROWS]
        gaps = np.flatnonzero(totals[:-1] > _WILD_FACTOR * (totals[1:] + _WILD_MARGIN))
        if not len(gaps):
            return
        if 2 * totals[0] == sum_of_all:
            raise InputError(f"{_named(self._rows[0])} is the sum of all the others. Remove it.")
        if not judged:
            wild = gaps[-1] + 1
            raise InputError(
                f"{_named(self._rows[0])} is no shot: its total is {totals[0]:,}, and the others reach "
                f"{totals[wild]:,}. Remove it{f', and {wild - 1} more like it' if wild > 1 else ''}."
            )


def _named(row: int) -> str:
    return f"shot {row + 1:,} (row {row}, counting from 0)"


def _shown(row: Shots) -> str:
    return ", ".join(map(str, row[:MANY_MODES])) + (", …" if len(row) > MANY_MODES else "")
