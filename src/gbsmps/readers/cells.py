"""The cells of a table: numbers in any program's notation, among titles, headers and labels."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gbsmps.runtime.errors import InputError

#: A line's number in the file, and its cells up to the last that is not empty. There is at least one.
NumberedLine = tuple[int, list[str]]

_UNSIGNED = r"(?:\d+[.,]?\d*|[.,]\d+)(?:`[\d.]*)?(?:(?:[eEdD]|\*\^)[+-]?\d+)?"
_CAPTURED_REAL = r"\s*([+-]?(?:\d+\.?\d*|\.\d+)(?:(?:[eEdD]|\*\^)[+-]?\d+)?)\s*"

# Complex numbers that hold a comma or a space, and would be split into two cells.
_FORTRAN_COMPLEX = re.compile(rf"\((?=[^()]*\.){_CAPTURED_REAL},{_CAPTURED_REAL}\)")  # (1.0, 2.0)
_MATHEMATICA_COMPLEX = re.compile(rf"Complex\[{_CAPTURED_REAL},{_CAPTURED_REAL}\]")  # Complex[1, 2]
_SPACED_UNIT = re.compile(r"(?<=[\d.`]) *\*? *I\b")  # 2 * I
_SPACED_SIGN = re.compile(rf"(?<=[\d.`]) *([+-]) +(?=[+-]?(?:{_UNSIGNED})?\*?(?:[ijIJ]|im)\b)")  # 1 + 2i
_NUMPY_PADDING = re.compile(rf"(?<=[\d.]) +(?=[+-]{_UNSIGNED}j)")  # 1.  +2.j

#: What stands where a number was meant: a slip, a formula, or a mark for a missing value.
_MEANT_AS_NUMBER = re.compile(r"[-+(]*[.,]?\d|#|(n/?a|null|none)$|.*\b(sqrt|exp|cos|sin)[\[(]", re.IGNORECASE)

#: From other programs' notations to Python's, applied in this order.
_REWRITES = [
    (re.compile(pattern), replacement)
    for pattern, replacement in (
        (r"^\((.*[ijIJ])\)$", r"\1"),  # only round complex numbers: a spreadsheet's (0.5) is negative
        (r"`[\d.]*", ""),  # Mathematica's mark of precision
        (r"(?<=[\d.])(?:[dD]|\*\^|\*10\^)(?=[+-]?\d)", "e"),  # 1D-3, 1*^-3 and 1×10^-3
        (r"^([+-]?\d*\.\d+)([+-]\d{3})$", r"\1e\2"),  # Fortran leaves out the E of a long exponent
        (r"\*?(?:[iIJj]|im)$", "j"),
        (r"\+-|-\+", "-"),
        (r"\+\+", "+"),
    )
]

#: Typographic minus signs and spaces and full-width numbers become plain ones, and invisible characters are dropped.
_TYPOGRAPHY = str.maketrans("−–\xa0\u202f\u2009’×", "--   '*", "\ufeff\u200b\u200e\u200f\x1a")
_TYPOGRAPHY |= str.maketrans("０１２３４５６７８９．＋－", "0123456789.+-", "")
_TYPOGRAPHY |= str.maketrans("\udc96\udca0\udc92\udcd7", "- '*", "")  # the same signs, as bytes of Windows's code pages

#: Numbers with their thousands grouped, such as 1,234.5 and 1.234,5, by their decimal mark.
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}
_SPACED_GROUPS = re.compile(r"[+-]?[1-9]\d{0,2}(?:[ ']\d{3})+[.,]\d*")  # 1 234,5 and 1'234.5
_BOOLEANS = {"true": 1.0, "false": 0.0}


def plain(text: str) -> str:
    """`text` without typographic signs and spaces, and with each complex number in one word."""
    if not text.isascii() or "\x1a" in text:
        text = text.translate(_TYPOGRAPHY)
    if "(" in text:
        text = _FORTRAN_COMPLEX.sub(r"\1+\2j", text)
    if "Complex[" in text:
        text = _MATHEMATICA_COMPLEX.sub(r"\1+\2j", text)
    if "I" in text:
        text = _SPACED_UNIT.sub("j", text)
    return _SPACED_SIGN.sub(r"\1", text) if "+ " in text or "- " in text else text


def unpadded(text: str) -> str:
    """A row as NumPy prints it, without the spaces that it pads real parts with."""
    return _NUMPY_PADDING.sub("", text) if "j" in text else text


def parse_number(cell: str, mark: str | None = None) -> float | complex | None:
    """The number in `cell`, or None. `mark` is the decimal mark, where the file has shown which it uses."""
    if mark is None:
        number = parse_number(cell, "," if "," in cell else ".")
        return parse_number(cell, ".") if number is None else number
    if "_" in cell:  # Python would read the label 1_2 as 12
        return None
    if mark == "," or "," in cell:
        group = "." if mark == "," else ","
        if group in cell and not _GROUPED[mark].fullmatch(cell):
            return None
        cell = cell.replace(group, "").replace(",", ".")
    try:
        return float(cell)
    except ValueError:
        is_word = cell.isalpha() and cell != "I"  # I is Mathematica's imaginary unit
        return _BOOLEANS.get(cell.lower()) if is_word else _unusual_number(cell)


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The file's decimal mark, from the first cell that is a number with one mark and not with the other."""
    for cell in (cell for cell in cells if "." in cell or "," in cell):
        possible = [mark for mark in ".," if parse_number(cell, mark) is not None]
        if len(possible) == 1:
            return possible[0]
    return None


def _unusual_number(cell: str) -> float | complex | None:
    """A number that Python's `float` does not read: complex, a fraction, or in another program's notation."""
    if _SPACED_GROUPS.fullmatch(cell):
        cell = re.sub("[ ']", "", cell)
    for pattern, replacement in _REWRITES:
        cell = pattern.sub(replacement, cell)
    try:
        if fraction := re.fullmatch(r"([+-]?\d+)/(\d+)", cell):
            return int(fraction[1]) / int(fraction[2])
        return complex(cell) if "j" in cell else float(cell)
    except (ValueError, ArithmeticError):
        return None


@dataclass(frozen=True)
class Grid:
    """Where the numbers of a table stand, and how they are written."""

    start: int  #: how many rows are titles and headers
    skip: int  #: how many columns are margin and labels
    width: int  #: cells in a row, with those skipped
    mark: str | None  #: the decimal mark

    def numbers(self, rows: Iterable[NumberedLine]) -> NDArray[Any]:
        """The numbers of these rows of the table. A cell that is no number is reported with its line and column."""
        return np.array([self._row(line, cells) for line, cells in rows], ndmin=2)

    def _row(self, line: int, cells: list[str]) -> list[Any]:
        values = [parse_number(cell, self.mark) for cell in cells[self.skip :]]
        if None in values:
            column = values.index(None) + self.skip
            raise InputError(f"line {line}, column {column + 1}: {_fault(cells[column])}")
        if len(cells) != self.width:
            raise InputError(f"line {line} has {len(cells)} entries, but the other rows have {self.width}.")
        return values


def find_grid(rows: Sequence[NumberedLine]) -> Grid:
    """The layout of a table that begins with `rows`."""
    if not rows:
        raise InputError("it holds no numbers.")
    numeric = [cells for _, cells in rows if _is_number(cells[-1])]
    if not numeric:
        line, cells = rows[-1]
        raise InputError(f"no row ends in a number. Line {line}, column {len(cells)}: {_fault(cells[-1])}")

    # The commonest length is the table's. A tie goes to the later rows, since titles come first.
    ((width, _),) = Counter(map(len, reversed(numeric))).most_common(1)
    margin = min(_leading_blanks(cells) for cells in numeric if len(cells) == width)
    start = next((index for index, (_, cells) in enumerate(rows) if not _is_heading(cells, width)), 0)
    body = [cells[margin:] for _, cells in rows[start:] if len(cells) == width]

    _, first_row = rows[start]
    if _numbers_the_columns(first_row[margin:], width - margin, body):
        start, labelled = start + 1, True
        if len(first_row) == width:
            body = body[1:]
    else:
        _, header = rows[start - 1] if start else (0, [])
        labelled = _has_row_labels(header[margin:], width - margin, body)
    label_columns = int(labelled)
    mark = decimal_mark(cell for cells in body for cell in cells[label_columns:])
    return Grid(start, margin + label_columns, width, mark)


def counts_up(values: NDArray[Any]) -> bool:
    """Whether `values` are 0, 1, 2, … or 1, 2, 3, …, as the labels of rows and columns are."""
    return len(values) > 1 and values[0] in (0, 1) and np.array_equal(values, values[0] + np.arange(len(values)))


def _leading_blanks(cells: list[str]) -> int:
    return next(column for column, cell in enumerate(cells) if cell)


def _has_row_labels(header: list[str], width: int, body: list[list[str]]) -> bool:
    """Whether each row begins with a word, or with a whole number below a header whose corner is blank."""
    blank_corner = len(header) == width and not header[0] and all(header[1:])
    firsts = (cells[0] for cells in body)
    return all((blank_corner and first.isdigit()) or (first and not _is_number(first)) for first in firsts)


def _is_heading(cells: list[str], width: int) -> bool:
    """Whether a row above the numbers is words. A row of numbers with a slip in it is not, so the slip is reported."""
    filled = [cell for cell in cells if cell]
    if len(cells) == width:
        return sum(_is_number(cell) or bool(_MEANT_AS_NUMBER.match(cell)) for cell in filled) < len(filled) / 2
    return sum(map(_is_number, filled)) <= len(filled) / 2


def _numbers_the_columns(first: list[str], width: int, body: list[list[str]]) -> bool:
    """Whether `first` is a header of numbers, such as 0, 1, 2, over rows that begin with a label, as pandas writes."""
    if len(first) == width - 1:
        labels, below = first, body
    elif len(first) == width and not _is_number(first[0]):
        labels, below = first[1:], body[1:]
    else:
        return False
    if not below or not all(map(str.isdigit, labels)) or len(set(labels)) < len(labels):
        return False
    in_order = labels in ([str(i + base) for i in range(width - 1)] for base in (0, 1))
    if in_order and len(first) == width and not first[0]:
        return all(cells[0].isdigit() or not _is_number(cells[0]) for cells in below)
    numbered = all(cells[0].isdigit() for cells in below) and counts_up(np.array([int(cells[0]) for cells in below]))
    return numbered and (in_order or len(first) == width)


def _is_number(cell: str) -> bool:
    return parse_number(cell) is not None


def _fault(cell: str) -> str:
    """What is wrong with a cell that was not read as a number."""
    if _is_number(cell):
        return f"{cell!r} has another decimal mark than the numbers before it."
    return f"{cell[:40]!r} is not a number." if cell else "the entry is empty."
