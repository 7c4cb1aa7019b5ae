"""Tables of numbers in text, a block of rows at a time."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import chain
from pathlib import Path
from typing import Any, TextIO

import numpy as np
from numpy.typing import NDArray

from gbsmps.readers.cells import Grid, find_grid, parse_number, plain, unpadded
from gbsmps.readers.decoding import open_text
from gbsmps.runtime.errors import InputError

#: A line's number in the file, and its text.
Line = tuple[int, str]

_LONGEST_LINE = 2**28

# A spreadsheet's #N/A or #DIV/0! and the sign of 50 % are faults to report, and no comments.
_COMMENT = re.compile(
    r"""
    \(\*.*?\*\)
    | (?:^\s*"?|\s)
      (?: \#(?!N/A|[A-Z/0]+[!?]|\#+\s*[,;\t]) | ! | // | ``` | (?<!\d\s)% | %(?=\s*[^\s\d,;]) ) .*
    """,
    re.VERBOSE,
)
_OPENING = re.compile(r"\s*(?:[\w.]+\s*=\s*)?(?:[\w.]+\()?(?=[\[{]\s*(?:[-+.(\d\[{]|I\b|True|False|$))")
_PIECE = re.compile(r"[\[\]{};]|[^\[\]{};]+")
_BETWEEN_ARRAYS = re.compile(r"(?:[\s,;)]|dtype=[\w.]+|shape=\([\d, ]*)*")
_TUPLE = re.compile(r"\s*\(([\d\s,]+)\),?\s*")
_SCALE = re.compile(r"\s*1\.0e[+-]\d+ \*\s*")


def content_lines(file: TextIO) -> Iterator[Line]:
    """Each line that holds something."""
    lines = _uncommented(file)
    for number, text in lines:
        if ("[" in text or "{" in text) and (opening := _OPENING.match(text)):
            yield from _bracketed((number, text[opening.end() :]), lines)
        elif _SCALE.fullmatch(text):
            raise InputError(f"line {number} is a common factor from MATLAB's display. Save with writematrix.")
        else:
            yield number, match[1] if (match := _TUPLE.fullmatch(text)) else text


def _uncommented(file: TextIO) -> Iterator[Line]:
    for number, text in enumerate(iter(lambda: file.readline(_LONGEST_LINE), ""), 1):
        if len(text) == _LONGEST_LINE:
            raise InputError(f"line {number} is longer than the limit of {_LONGEST_LINE:,} characters.")
        if any(map(text.__contains__, "#%!/*`")):
            text = _COMMENT.sub("", text)
        if (text := plain(text).rstrip()).strip(',;|\t" '):
            yield number, text


def _bracketed(first: Line, rest: Iterator[Line]) -> Iterator[Line]:
    """The rows of one array: its innermost brackets, or in MATLAB's form, what ; and line ends part."""
    (number, text), depth, nested = first, 0, False
    row = ""
    rows: list[Line] = []
    while True:
        text, continued = text.removesuffix("..."), text.endswith(("...", ",", "+", "-"))
        for piece in (match[0] for match in _PIECE.finditer(text)):
            if piece in "[{":
                nested, depth = nested or depth > 0, depth + 1
            elif depth == 0:
                if not _BETWEEN_ARRAYS.fullmatch(piece):
                    raise InputError(f"line {number}: {piece.strip()[:40]!r} stands outside the brackets.")
            elif piece in "]};":
                depth -= piece != ";"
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


def _with_row(rows: list[Line], number: int, row: str) -> list[Line]:
    if "..." in row:
        raise InputError(f"line {number} has ... where entries were left out. Save the array, not its print.")
    if cells := unpadded(plain(row)).replace(",", " ").strip():
        rows.append((number, cells))
    return rows


def _unwrapped(rows: list[Line]) -> list[Line]:
    """A list that was wrapped over lines shows itself by its short last line."""
    if len(rows) > 1 and len(rows[-1][1].split()) < len(rows[0][1].split()):
        return [(rows[0][0], " ".join(text for _, text in rows))]
    return rows


_SPACES = " "  #: any run of white space
_DIGITS = ""  #: no separator, as in the click pattern 0110
_SEPARATORS = ("\t", ";", "|", ",", _SPACES)

_HEAD_LINES, _HEAD_CHARACTERS = 200, 2**17  #: the layout is taken from this much of a file
_BLOCK_CHARACTERS = 2**21


def text_blocks(path: Path, separator: str | None = None, *, patterns: bool = False) -> Iterator[NDArray[Any]]:
    """Consecutive rows. With `patterns`, lines such as 0110 are one digit a column."""
    with open_text(path) as file:
        lines = content_lines(file)
        head = _take(lines, _HEAD_CHARACTERS, most=_HEAD_LINES, least=8)
        if head and (declared := re.fullmatch(r'"?sep=(.?)"?', head[0][1])):  # Excel's; a tab was stripped
            separator, head = declared[1] or "\t", head[1:]
        if separator is None:
            separator = _DIGITS if patterns and _are_patterns(head) else _likeliest_separator(head)
        grid = find_grid([(number, _cells(text, separator)) for number, text in head])
        body = chain(head[grid.start :], lines)
        while block := _take(body, _BLOCK_CHARACTERS):
            yield _numbers(block, separator, grid)


def _take(lines: Iterable[Line], characters: int, *, most: int | None = None, least: int = 1) -> list[Line]:
    taken = []
    for line in lines:
        taken.append(line)
        characters -= len(line[1])
        if len(taken) == most or (characters <= 0 and len(taken) >= least):
            break
    return taken


def _numbers(block: list[Line], separator: str, grid: Grid) -> NDArray[Any]:
    """By NumPy's fast reader if the numbers are plain. The slow way takes the rest, and names faults."""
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


def _likeliest_separator(head: list[Line]) -> str:
    """The one that gives the most rows of numbers of one length, and then the longest rows."""
    if any(len(text.split(None, 10**5)) > 10**5 for _, text in head):
        raise InputError("a line holds more than 100,000 entries.")

    def merit(separator: str) -> tuple[int, int]:
        widths: Counter[int] = Counter()
        for _, text in head[-20:]:
            cells = [cell for cell in _cells(text, separator) if cell]
            numeric = [parse_number(cell) is not None for cell in cells[:50]]
            if any(numeric) and all(numeric[1:]):  # the first may be a label
                widths[len(cells)] += 1 + numeric[0]
        return max(((rows, width) for width, rows in widths.items()), default=(0, 0))

    best = max(_SEPARATORS, key=merit)
    if merit(best)[0]:
        return best
    return next((separator for separator in _SEPARATORS if head and separator in head[-1][1]), _SPACES)


def _are_patterns(head: list[Line]) -> bool:
    rows = [text.strip() for _, text in head if text.strip()[0].isdigit()]
    return bool(rows) and len(rows[0]) > 1 and all(re.fullmatch(r"[01]{2,}", row) for row in rows)
