"""The lines of a text table: comments removed, and brackets turned into one line a row."""

import re
from collections.abc import Iterator
from typing import TextIO

from gbsmps.readers.notation import plain, unpadded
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
