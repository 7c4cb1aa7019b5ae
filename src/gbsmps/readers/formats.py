"""Which reader a file needs, by its first bytes and whatever its name."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from gbsmps.readers.decoding import open_text
from gbsmps.readers.matrices import read_matlab, read_matrix_market
from gbsmps.readers.npy import npy_blocks, npz_blocks
from gbsmps.readers.text import text_blocks
from gbsmps.readers.workbook import is_workbook, workbook_blocks
from gbsmps.runtime.errors import InputError

_SIGNATURES = {b"\x93NUMPY": "npy", b"PK\x03\x04": "zip", b"PK\x05\x06": "zip", b"MATLAB ": "mat"}
_UNREAD = {
    b"Rar!\x1a\x07": "it is a RAR archive. Unpack it first.",
    b"\x89HDF\r\n": "it is HDF5, which gbsmps does not read. Save it as .npy, or from MATLAB with '-v7'.",
    b"\xd0\xcf\x11\xe0": "it is an old or a locked Excel file. Save it as plain .xlsx or CSV.",
}


def binary_format(path: Path) -> str | None:
    """npy, zip or mat, if the file says so."""
    if not path.is_file():
        raise InputError("it is a folder, not a file." if path.is_dir() else "it is not a regular file.")
    with path.open("rb") as file:
        start = file.read(128)
    for signature, refusal in _UNREAD.items():
        if start.startswith(signature):
            raise InputError(refusal)
    kind = next((kind for signature, kind in _SIGNATURES.items() if start.startswith(signature)), None)
    titled = kind == "mat" and b"MAT-file" not in start and path.suffix.lower() != ".mat"
    return None if titled else kind


def file_format(path: Path) -> str:
    """npy, npz, xlsx, mat, mtx or text."""
    if kind := binary_format(path):
        return kind if kind != "zip" else "xlsx" if is_workbook(path) else "npz"
    with path.open("rb") as file:
        start = file.read(4)
    if start[:1] == b"\x80" and start[1:2] in (b"\x02", b"\x03", b"\x04", b"\x05"):
        raise InputError("it is a pickle, which gbsmps never loads. Save it with numpy.save.")
    if path.suffix.lower() == ".mat" and start[2:] == b"\0\0":  # version 4 has no signature
        return "mat"
    with open_text(path) as text:
        return "mtx" if text.read(4096).lstrip().lower().startswith("%%matrixmarket") else "text"


def file_blocks(path: Path, member: str | None, most_rows: int, *, patterns: bool = False) -> Iterator[NDArray[Any]]:
    """The numbers of a file, in blocks along their first axis."""
    match file_format(path):
        case "npy":
            return npy_blocks(path, most_rows)
        case "npz":
            return npz_blocks(path, member, most_rows)
        case "xlsx":
            return workbook_blocks(path, member)
        case "mat":
            return iter([read_matlab(path, member, most_rows)])
        case "mtx":
            return iter([read_matrix_market(path, most_rows)])
        case _:
            return text_blocks(path, patterns=patterns)
