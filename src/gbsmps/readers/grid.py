"""Where the numbers are among the titles, headers and labels of a text table or a sheet."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gbsmps.readers.notation import decimal_mark, parse_number
from gbsmps.runtime.errors import InputError

#: A line's number in the file, and its cells up to the last that is not empty. There is at least one.
Row = tuple[int, list[str]]

#: What stands where a number was meant: a slip, a formula, or a mark for a missing value.
_MEANT_AS_NUMBER = re.compile(r"[-+(]*[.,]?\d|#|(n/?a|null|none)$|.*\b(sqrt|exp|cos|sin)[\[(]", re.IGNORECASE)


@dataclass(frozen=True)
class Grid:
    start: int  #: how many rows are titles and headers
    skip: int  #: how many columns are margin and labels
    width: int  #: cells in a row, with those skipped
    mark: str | None  #: the decimal mark

    def numbers(self, rows: Iterable[Row]) -> NDArray[Any]:
        return np.array([self._row(line, cells) for line, cells in rows], ndmin=2)

    def _row(self, line: int, cells: list[str]) -> list[Any]:
        values = [parse_number(cell, self.mark) for cell in cells[self.skip :]]
        if None in values:
            column = values.index(None) + self.skip
            raise InputError(f"line {line}, column {column + 1}: {_fault(cells[column])}")
        if len(cells) != self.width:
            raise InputError(f"line {line} has {len(cells)} entries, but the other rows have {self.width}.")
        return values


def find_grid(rows: Sequence[Row]) -> Grid:
    """The layout of a table that begins with `rows`."""
    numeric = [cells for _, cells in rows if _is_number(cells[-1])]
    if not numeric:
        for line, cells in rows[-1:]:
            raise InputError(f"no row ends in a number. Line {line}, column {len(cells)}: {_fault(cells[-1])}")
        raise InputError("it holds no numbers.")
    width = Counter(map(len, reversed(numeric))).most_common(1)[0][0]
    body = [cells for cells in numeric if len(cells) == width]
    margin = min(next(column for column, cell in enumerate(cells) if cell) for cells in body)
    start = next((index for index, (_, cells) in enumerate(rows) if not _is_heading(cells, width)), 0)
    body = [cells[margin:] for _, cells in rows[start:] if len(cells) == width]
    if _numbers_the_columns(rows[start][1][margin:], width - margin, body):
        start, body = start + 1, body[len(rows[start][1]) == width :]
        labelled = True
    else:
        header = rows[start - 1][1][margin:] if start else []
        blank_corner = len(header) == width - margin and not header[0] and all(header[1:])
        labelled = all(
            (blank_corner and cells[0].isdigit()) or (cells[0] and not _is_number(cells[0])) for cells in body
        )
    mark = decimal_mark(cell for cells in body for cell in cells[labelled:])
    return Grid(start, margin + labelled, width, mark)


def counts_up(values: NDArray[Any]) -> bool:
    """Whether `values` are 0, 1, 2, … or 1, 2, 3, …, as the labels of rows and columns are."""
    return len(values) > 1 and values[0] in (0, 1) and np.array_equal(values, values[0] + np.arange(len(values)))


def _is_heading(cells: list[str], width: int) -> bool:
    """Whether a row above the numbers is words. Numbers with a slip among them are not, and get reported."""
    filled = [cell for cell in cells if cell]
    if len(cells) == width:
        return sum(_is_number(cell) or bool(_MEANT_AS_NUMBER.match(cell)) for cell in filled) < len(filled) / 2
    return sum(map(_is_number, filled)) <= len(filled) / 2


def _numbers_the_columns(first: list[str], width: int, body: list[list[str]]) -> bool:
    """Whether `first` is a header 0, 1, 2, … over rows that begin with a label, as pandas writes."""
    if len(first) == width - 1:
        labels, below = first, body
    elif len(first) == width and not _is_number(first[0]):
        labels, below = first[1:], body[1:]
    else:
        return False
    if not below or labels not in ([str(i + base) for i in range(width - 1)] for base in (0, 1)):
        return False
    if len(first) == width and not first[0]:
        return all(cells[0].isdigit() or not _is_number(cells[0]) for cells in below)
    return all(cells[0].isdigit() for cells in below) and counts_up(np.array([int(cells[0]) for cells in below]))


def _is_number(cell: str) -> bool:
    return parse_number(cell) is not None


def _fault(cell: str) -> str:
    if _is_number(cell):
        return f"{cell!r} has another decimal mark than the numbers before it."
    return f"{cell[:40]!r} is not a number." if cell else "the entry is empty."
