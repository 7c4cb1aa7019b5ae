"""Tables of numbers in text, a block of rows at a time."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import chain
from pathlib import Path
from typing import Any, Literal, TextIO

import numpy as np
from numpy.typing import NDArray

from gbsmps.readers.cells import Grid, find_grid, parse_number, plain, unpadded
from gbsmps.readers.decoding import open_text
from gbsmps.runtime.errors import InputError

#: A line's number in the file, and its text.
TextLine = tuple[int, str]

#: Whether a table holds shots, and of how many modes. With several, a line such as 0110 has a digit for each.
ShotColumns = Literal["one", "several"] | None

_SPACES = " "  #: any run of white space
_DIGITS = ""  #: no separator, as in the click pattern 0110
_SEPARATORS = ("\t", ";", "|", ",", _SPACES)

_ORDINARY = b"0123456789.eE+-,;|\t \n"  #: all that a line of plain real numbers has

_LONGEST_LINE = 2**28
_MOST_ENTRIES_PER_LINE = 100_000
_BLOCK_CHARACTERS = 2**21

# The layout is taken from the head of a file, and the separator from the first cells of the head's last lines.
_HEAD_CHARACTERS = 2**17
_MOST_HEAD_LINES = 200
_LEAST_HEAD_LINES = 8
_LINES_FOR_SEPARATOR = 20
_CELLS_FOR_SEPARATOR = 50

#: A comment. A spreadsheet's #N/A or #DIV/0! and the sign in 50 % are not comments, but faults to report.
_COMMENT = re.compile(
    r"""
    \(\*.*?\*\)
    | (?:^\s*"?|\s)
      (?: \#(?!N/A|[A-Z/0]+[!?]|\#+\s*[,;\t]) | ! | // | ``` | (?<!\d\s)% | %(?=\s*[^\s\d,;]) ) .*
    """,
    re.VERBOSE,
)
#: What precedes an array in brackets, such as `T = np.array(`.
_OPENING = re.compile(r"\s*(?:[\w.]+\s*=\s*)?(?:[\w.]+\()?(?=[\[{]\s*(?:[-+.(\d\[{]|I\b|True|False|$))")
_PIECE = re.compile(r"[\[\]{};]|[^\[\]{};]+")  #: a bracket, a semicolon, or the text between them
_AFTER_BRACKETS = re.compile(r"(?:[\s,;)]|dtype=[\w.]+|shape=\([\d, ]*)*")  #: what NumPy prints after an array
_TUPLE = re.compile(r"\s*\(([\d\s,]+)\),?\s*")  #: a shot as Python prints it: (0, 1, 2)
_COMMON_FACTOR = re.compile(r"\s*1\.0e[+-]\d+ \*\s*")  #: MATLAB displays 1.0e-03 * above a small matrix
_DECLARED_SEPARATOR = re.compile(r'"?sep=(.?)"?')  #: Excel's first line
#: The start of a row that sums up the shots.
_SUMMARY = re.compile(r'[\s,;|"]*(grand |sub)?(totals?|sums?|all|mean|average|std|min|max|count)[":]*[\s,;|]', re.I)


def content_lines(file: TextIO) -> Iterator[TextLine]:
    """Each row that holds something, without its comment. The rows of an array in brackets come one by one."""
    lines = _uncommented(file)
    for number, text in lines:
        if ("[" in text or "{" in text) and (opening := _OPENING.match(text)):
            yield from _bracketed((number, text[opening.end() :]), lines)
        elif _COMMON_FACTOR.fullmatch(text):
            raise InputError(f"line {number} is a common factor from MATLAB's display. Save with writematrix.")
        else:
            yield number, match[1] if (match := _TUPLE.fullmatch(text)) else text


def _uncommented(file: TextIO) -> Iterator[TextLine]:
    for number, text in enumerate(iter(lambda: file.readline(_LONGEST_LINE), ""), 1):
        if len(text) == _LONGEST_LINE:
            raise InputError(f"line {number} is longer than the limit of {_LONGEST_LINE:,} characters.")
        if text.encode(errors="replace").translate(None, _ORDINARY):  # far quicker than the regular expressions
            text = plain(_COMMENT.sub("", text))
        if (text := text.rstrip()).strip(',;|\t" '):
            yield number, text


def _bracketed(first: TextLine, rest: Iterator[TextLine]) -> Iterator[TextLine]:
    """The rows of an array in brackets, which starts on the line `first` and may go on in the `rest`.

    If brackets are nested, each innermost pair is a row. Otherwise, as in MATLAB, a semicolon or a line's end ends one.
    """
    number, text = first
    depth, nested = 0, False
    row = ""  # the text of the row that is being read
    rows: list[TextLine] = []  # rows that are held back, since they may be one list that was wrapped
    while True:
        text, continued = text.removesuffix("..."), text.endswith(("...", ",", "+", "-"))
        for piece in (match[0] for match in _PIECE.finditer(text)):
            if piece in "[{":
                nested, depth = nested or depth > 0, depth + 1
            elif depth == 0:
                if not _AFTER_BRACKETS.fullmatch(piece):
                    raise InputError(f"line {number}: {piece.strip()[:40]!r} stands outside the brackets.")
            elif piece in "]};":
                if piece != ";":
                    depth -= 1
                rows, row = _with_row(rows, number, row), ""
                if nested or piece == ";" or depth == 0:
                    yield from _unwrapped(rows)
                    rows = []
            else:
                row += piece
        if depth == 0:
            return
        if not nested and not continued:
            rows, row = _with_row(rows, number, row), ""
        row += " "
        number, text = next(rest, (number, ""))
        if not text:
            raise InputError(f"it ends at line {number} with a bracket still open.")


def _with_row(rows: list[TextLine], number: int, row: str) -> list[TextLine]:
    """`rows` with the text `row` added, unless that is blank."""
    if "..." in row:
        raise InputError(f"line {number} has ... where entries were left out. Save the array, not its print.")
    if cells := unpadded(plain(row)).replace(",", " ").strip():
        rows.append((number, cells))
    return rows


def _unwrapped(rows: list[TextLine]) -> list[TextLine]:
    """`rows` joined into one if the last is shorter than the first, which shows that a long list was wrapped."""
    if len(rows) < 2:
        return rows
    (number, first), (_, last) = rows[0], rows[-1]
    if len(last.split()) < len(first.split()):
        return [(number, " ".join(text for _, text in rows))]
    return rows


def text_blocks(path: Path, separator: str | None = None, shots: ShotColumns = None) -> Iterator[NDArray[Any]]:
    """The rows of the table in a file, in blocks."""
    with open_text(path) as file:
        yield from table_blocks(content_lines(file), separator, shots)


def table_blocks(lines: Iterator[TextLine], separator: str | None, shots: ShotColumns = None) -> Iterator[NDArray[Any]]:
    """The numbers in `lines`. Among `shots`, a row that is labelled as a total or repeats a heading is left out."""
    if shots:
        lines = (line for line in lines if line[1][0].isdigit() or not _SUMMARY.match(line[1]))
    head = _take(lines, _HEAD_CHARACTERS, most=_MOST_HEAD_LINES, least=_LEAST_HEAD_LINES)
    if separator is None and head and (declared := _DECLARED_SEPARATOR.fullmatch(head[0][1])):
        separator = declared[1] or "\t"  # a declared tab was stripped from the line's end
    if separator is None:
        separator = _DIGITS if shots == "several" and _are_patterns(head) else _likeliest_separator(head)
    grid = find_grid([(number, _cells(text, separator)) for number, text in head])
    body: Iterator[TextLine] = chain(head[grid.start :], lines)
    if shots and grid.start:
        headings = {text for _, text in head[: grid.start]}
        body = (line for line in body if line[1] not in headings)
    while block := _take(body, _BLOCK_CHARACTERS):
        yield _numbers(block, separator, grid)


def _take(lines: Iterable[TextLine], characters: int, *, most: int | None = None, least: int = 1) -> list[TextLine]:
    """The next lines, from `least` to `most` of them, up to about so many `characters`."""
    taken = []
    for number, text in lines:
        taken.append((number, text))
        characters -= len(text)
        if len(taken) == most or (characters <= 0 and len(taken) >= least):
            break
    return taken


def _numbers(block: list[TextLine], separator: str, grid: Grid) -> NDArray[Any]:
    """A block's numbers. NumPy's fast reader takes plain ones, and the grid takes the rest and names any fault."""
    if grid.mark != ",":
        delimiter = None if separator in (_SPACES, _DIGITS) else separator
        texts = [" ".join(text) if separator == _DIGITS else text.rstrip(separator) for _, text in block]
        with suppress(ValueError, IndexError):
            if grid.skip:
                texts = [text.split(delimiter, grid.skip)[grid.skip] for text in texts]
            whole = not "".join(texts).encode().translate(None, b"0123456789,;|\t ")  # far faster to parse
            table = np.loadtxt(
                texts, np.int64 if whole else float, delimiter=delimiter, comments=None, quotechar='"', ndmin=2
            )
            if table.shape == (len(block), grid.width - grid.skip):
                return table
    return grid.numbers((number, _cells(text, separator)) for number, text in block)


def _cells(text: str, separator: str) -> list[str]:
    """The cells of a line, without their quotes, up to the last that is not empty."""
    if separator == _DIGITS:
        return list(text.strip()) if text.strip().isdigit() else [text]
    if separator == _SPACES:
        cells = re.findall(r'"[^"]*"|\S+', text)
    else:
        try:
            cells = next(csv.reader([text], delimiter=separator, skipinitialspace=True))
        except csv.Error:
            cells = [text]
    cells = [cell.strip(" \t\"'") for cell in cells]
    while len(cells) > 1 and not cells[-1]:
        cells.pop()
    return cells


def _likeliest_separator(head: list[TextLine]) -> str:
    """The separator that gives the most rows of numbers of one length, and among equals the longest rows."""
    if any(len(text.split(None, _MOST_ENTRIES_PER_LINE)) > _MOST_ENTRIES_PER_LINE for _, text in head):
        raise InputError(f"a line holds more than {_MOST_ENTRIES_PER_LINE:,} entries.")
    texts = [text for _, text in head[-_LINES_FOR_SEPARATOR:]]

    def merit(separator: str) -> tuple[int, int]:
        """The weight of the rows of the commonest length, and that length. A row without a label counts twice."""
        widths: Counter[int] = Counter()
        for text in texts:
            cells = [cell for cell in _cells(text, separator) if cell]
            numeric = [parse_number(cell) is not None for cell in cells[:_CELLS_FOR_SEPARATOR]]
            if any(numeric) and all(numeric[1:]):  # the first may be a label
                widths[len(cells)] += 1 + numeric[0]
        return max(((rows, width) for width, rows in widths.items()), default=(0, 0))

    best = max(_SEPARATORS, key=merit)
    rows_of_numbers, _ = merit(best)
    if rows_of_numbers:
        return best
    # Nothing reads as numbers. Any separator that occurs lets the error name a cell, and not a whole line.
    return next((separator for separator in _SEPARATORS if texts and separator in texts[-1]), _SPACES)


def _are_patterns(head: list[TextLine]) -> bool:
    """Whether the rows are click patterns without separators, such as 0110."""
    rows = [text.strip() for _, text in head if text.strip()[0].isdigit()]
    return bool(rows) and len(rows[0]) > 1 and all(re.fullmatch(r"[01]{2,}", row) for row in rows)
