"""A matrix or a list of numbers, from a file as people save them."""

import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gbsmps.readers.formats import file_blocks, file_format
from gbsmps.readers.grid import counts_up
from gbsmps.readers.names import require, split_member
from gbsmps.readers.shapes import LONGEST_SIDE, check_shape
from gbsmps.readers.text import text_blocks
from gbsmps.runtime import limits
from gbsmps.runtime.errors import InputError, blame


def read_table(name: str | Path, fits: Callable[[NDArray[Any]], bool] = lambda _: True) -> NDArray[Any]:
    """The numbers in a file, or in `file:member`.

    Text does not always mark what it means: a column 1, 2, 3 may be labels, and 0,5 may be one number. If
    `fits` refuses the plain reading and accepts just one other, that one is taken, with a warning.
    """
    path, member = split_member(name)
    with blame(name):
        require(path)
        if (size := path.stat().st_size) > limits.MATRIX_FILE_BYTES:
            raise InputError(f"it has {size:,} bytes, past the limit of {limits.MATRIX_FILE_BYTES:,}.")
        table = _joined(file_blocks(path, member, LONGEST_SIDE))
        if fits(table) or file_format(path) not in ("text", "xlsx"):
            return table
        others = {how: other for how, other in _other_readings(path, table) if fits(other)}
        if len(others) > 1:
            raise InputError(f"it can be read {', or '.join(others)}. Remove the labels, or use decimal points.")
    for how, other in others.items():
        warnings.warn(f"{name} was read {how}.", stacklevel=2)
        return other
    return table


def _joined(blocks: Iterable[NDArray[Any]]) -> NDArray[Any]:
    kept, rows = [], 0
    for block in blocks:
        rows += len(block)
        check_shape((rows, *block.shape[1:]), LONGEST_SIDE)
        kept.append(block)
    if not any(block.size for block in kept):
        raise InputError("it holds no numbers.")
    return np.concatenate(kept)


def _other_readings(path: Path, table: NDArray[Any]) -> Iterator[tuple[str, NDArray[Any]]]:
    if table.shape[1] == 2 and file_format(path) == "text":
        with suppress(InputError):
            if (column := _joined(text_blocks(path, ";"))).shape[1] == 1:
                yield "as one column with decimal commas", column
    if len(table) > 1 and counts_up(table[0]):
        yield "with its first row as column numbers", table[1:]
    if table.shape[1] > 1 and counts_up(table[:, 0]):
        yield "with its first column as row numbers", table[:, 1:]
    if counts_up(table[0, 1:]) and counts_up(table[1:, 0]):
        yield "with its first row and column as labels", table[1:, 1:]
