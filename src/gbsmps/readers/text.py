"""Tables of numbers in text, a block of rows at a time."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gbsmps.readers.decoding import open_text
from gbsmps.readers.grid import Grid, find_grid
from gbsmps.readers.lines import Line, content_lines
from gbsmps.readers.notation import parse_number
from gbsmps.runtime.errors import InputError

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
