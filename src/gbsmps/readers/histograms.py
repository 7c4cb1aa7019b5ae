"""Shots as a histogram, {pattern: count}, from a mapping or from a file."""

import ast
import csv
import json
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import chain, islice
from numbers import Number
from pathlib import Path
from typing import Any, TextIO

import numpy as np
from numpy.typing import NDArray

from gbsmps.readers.cells import counts_up, parse_number
from gbsmps.readers.decoding import open_text
from gbsmps.runtime import limits
from gbsmps.runtime.errors import InputError

_SHOTS_AT_ONCE = 2**14
_MOST_COUNT = np.iinfo(np.int32).max
_NUMBERED_ROWS = 50  #: if the first column counts up for so long, it numbers shots
_PEEK = 2**18  #: characters, which hold a line of the most modes

_PATTERN = r"[\d\s,;()\[\]|>⟩]+"  #: such as 0110, (0, 1, 1, 0) or |0,1,1,0>
_DICTIONARY = re.compile(rf"""\s*(?:Counter\()?\{{\s*["']?{_PATTERN}["']?:\s*\d""")
_HEADER = re.compile(r""".*([,;\t]) *"?(?:counts?|frequency|occurrences|shots)"?\s*""", re.IGNORECASE)


@dataclass(frozen=True)
class Histogram:
    """How often each pattern came."""

    patterns: NDArray[np.int32]  #: patterns × modes
    copies: NDArray[np.int64]

    @classmethod
    def of(cls, entries: Iterable[tuple[Any, Any]], modes: int) -> "Histogram":
        """From pairs of a pattern and its count."""
        patterns, copies = [], []
        for key, count in entries:
            pattern = _counts_in(key, modes)
            if pattern is None:
                raise InputError(f"{key!r} is no pattern, such as (0, 1, 1) or '011', as a histogram's keys must be.")
            if len(pattern) != modes:
                raise InputError(f"its pattern {key!r} has {len(pattern)} modes, but the circuit has {modes}.")
            patterns.append(pattern)
            copies.append(limits.whole_number(f"a histogram counts shots, so that of {key!r}", count, limits.SHOTS, 0))
        limits.whole_number("the number of its shots", sum(copies), limits.SHOTS)
        return cls(np.array(patterns, np.int32), np.array(copies, np.int64))

    @property
    def modes(self) -> int:
        return self.patterns.shape[1]

    def chunks(self) -> Iterator[NDArray[np.int32]]:
        """The shots in a random order, always the same, so that any part of them is a fair sample."""
        rng, left = np.random.default_rng(0), self.copies
        for chunks_left in range(1 + left.sum() // max(_SHOTS_AT_ONCE, len(left)), 0, -1):
            taken = rng.binomial(left, 1 / chunks_left)
            left = left - taken
            yield self.patterns[rng.permutation(np.arange(len(left)).repeat(taken))]


def is_histogram(samples: Any) -> bool:
    """Whether it maps patterns to numbers: a mapping, or the Series that pandas's `value_counts` returns."""
    if isinstance(samples, Mapping):
        return isinstance(next(iter(samples.values()), None), Number)
    is_series = hasattr(samples, "value_counts") and samples.ndim == 1
    return is_series and isinstance(next(iter(samples.index), None), tuple | str)


def read_histogram(path: Path, modes: int) -> Histogram | None:
    """That of a text file with a dictionary in JSON or Python, or with a last column named count. Otherwise None."""
    with open_text(path) as file:
        start = file.read(_PEEK)
        file.seek(0)
        entries = _dictionary(file.read()).items() if _DICTIONARY.match(start) else _counted_rows(file, modes)
        return Histogram.of(entries, modes) if entries else None


def _dictionary(text: str) -> dict[Any, Any]:
    body = text.strip().removeprefix("Counter(").removesuffix(")")
    try:
        return json.loads(body) if '"' in body else ast.literal_eval(body)
    except (ValueError, SyntaxError):
        raise InputError("it begins as a histogram, {pattern: count}, but is cut short or damaged.") from None


def _counted_rows(file: TextIO, modes: int) -> list[tuple[str, Any]]:
    """The rows of a table that has a pattern, in one column or in many, and then its count. Any other has none."""
    if modes == 1 or not (header := _HEADER.fullmatch(file.readline(_PEEK))):
        return []
    rows = (cells for cells in csv.reader(file, delimiter=header[1], skipinitialspace=True) if any(cells))
    head = list(islice(rows, _NUMBERED_ROWS)) or [[]]
    labels = int(header[0].startswith(header[1]) and len(head[0]) != modes + 1)  # pandas's index, which has no name
    firsts = np.array([parse_number(cells[labels]) if len(cells) > labels else None for cells in head])
    numbers_shots = len(head) == _NUMBERED_ROWS and counts_up(firsts)
    if numbers_shots or len(_counts_in(" ".join(head[0][labels:-1]), modes) or ()) != modes:
        return []
    found: dict[str, Any] = {}
    for cells in chain(head, rows):
        key, count = " ".join(cells[labels:-1]), parse_number(cells[-1], ".")
        if key in found:
            raise InputError(f"its header names a histogram's counts, but it lists the pattern {key!r} twice.")
        found[key] = cells[-1] if count is None else count
    if all(sum(_counts_in(key, modes) or ()) == count for key, count in found.items()):
        raise InputError("its last column is each shot's total, and no mode. Remove it.")
    return list(found.items())


def _counts_in(key: Any, modes: int) -> list[int] | None:
    """The count in each mode. Without separators, each digit is one. Other libraries' states are read as they print."""
    text = re.sub(r"\.0\b", "", " ".join(map(str, key)) if isinstance(key, tuple) else str(key))
    if not re.fullmatch(_PATTERN, text):
        return None
    words = re.findall(r"\d+", text)
    counts = list(map(int, words[0] if len(words) == 1 and modes > 1 and not isinstance(key, tuple) else words))
    return counts if max(counts, default=0) <= _MOST_COUNT else None
