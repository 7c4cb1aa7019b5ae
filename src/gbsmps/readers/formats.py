"""A matrix or a list of numbers from any file, with the reader chosen by the file's first bytes."""

import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gbsmps.readers.arrays import LONGEST_SIDE, check_shape, npy_blocks, npz_blocks, read_matlab
from gbsmps.readers.cells import counts_up
from gbsmps.readers.decoding import open_text
from gbsmps.readers.matrix_market import read_matrix_market
from gbsmps.readers.names import require, split_member
from gbsmps.readers.text import ShotColumns, text_blocks
from gbsmps.readers.workbook import is_workbook, workbook_blocks
from gbsmps.runtime import limits
from gbsmps.runtime.errors import InputError, blame

_PICKLE_STARTS = (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05")
_SIGNATURES = {b"\x93NUMPY": "npy", b"PK\x03\x04": "zip", b"PK\x05\x06": "zip", b"MATLAB ": "mat"}
_REFUSED_SIGNATURES = {
    b"Rar!\x1a\x07": "it is a RAR archive. Unpack it first.",
    b"\x89HDF\r\n": "it is HDF5, which gbsmps does not read. Save it as .npy, or from MATLAB with '-v7'.",
    b"\xd0\xcf\x11\xe0": "it is an old or a locked Excel file. Save it as plain .xlsx or CSV.",
}


def binary_format(path: Path) -> str | None:
    """The format that the file's first bytes announce: npy, zip or mat, or None if they announce none."""
    if not path.is_file():
        raise InputError("it is a folder, not a file." if path.is_dir() else "it is not a regular file.")
    with path.open("rb") as file:
        start = file.read(128)
    for signature, refusal in _REFUSED_SIGNATURES.items():
        if start.startswith(signature):
            raise InputError(refusal)
    kind = next((kind for signature, kind in _SIGNATURES.items() if start.startswith(signature)), None)
    is_text_titled_matlab = kind == "mat" and b"MAT-file" not in start and path.suffix.lower() != ".mat"
    return None if is_text_titled_matlab else kind


def file_format(path: Path) -> str:
    """The file's format, by its content: npy, npz, xlsx, mat, mtx or text."""
    kind = binary_format(path)
    if kind == "zip":
        return "xlsx" if is_workbook(path) else "npz"
    if kind:
        return kind
    with path.open("rb") as file:
        start = file.read(4)
    if start.startswith(_PICKLE_STARTS):
        raise InputError("it is a pickle, which gbsmps never loads. Save it with numpy.save.")
    if path.suffix.lower() == ".mat" and start[2:] == b"\0\0":  # version 4 has no signature
        return "mat"
    with open_text(path) as text:
        return "mtx" if text.read(4096).lstrip().lower().startswith("%%matrixmarket") else "text"


def file_blocks(path: Path, member: str | None, most_rows: int, shots: ShotColumns = None) -> Iterator[NDArray[Any]]:
    """The numbers of a file, in blocks along their first axis."""
    match file_format(path):
        case "npy":
            return npy_blocks(path, most_rows)
        case "npz":
            return npz_blocks(path, member, most_rows)
        case "xlsx":
            return workbook_blocks(path, member, shots)
        case "mat":
            return iter([read_matlab(path, member, most_rows)])
        case "mtx":
            return iter([read_matrix_market(path, most_rows)])
        case _:
            return text_blocks(path, shots=shots)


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
    if not others:
        return table
    how, other = others.popitem()
    warnings.warn(f"{name} was read {how}.", stacklevel=2)
    return other


def _joined(blocks: Iterable[NDArray[Any]]) -> NDArray[Any]:
    """The blocks as one array. Reading stops as soon as it grows past the limit."""
    kept, rows = [], 0
    for block in blocks:
        rows += len(block)
        check_shape((rows, *block.shape[1:]), LONGEST_SIDE)
        kept.append(block)
    if not any(block.size for block in kept):
        raise InputError("it holds no numbers.")
    return np.concatenate(kept)


def _other_readings(path: Path, table: NDArray[Any]) -> Iterator[tuple[str, NDArray[Any]]]:
    """Each other way in which the text of `table` could be meant: the words that describe it, and its numbers."""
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
