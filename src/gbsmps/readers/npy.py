"""NumPy's .npy and .npz, a block of rows at a time. Only numbers are read, so never a pickle."""

import errno
import math
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from tokenize import TokenError
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from gbsmps.readers.matrices import sparse_blocks
from gbsmps.readers.names import choose_member
from gbsmps.readers.shapes import block_rows, check_shape
from gbsmps.runtime import limits
from gbsmps.runtime.errors import InputError


def npy_blocks(path: Path, most_rows: int) -> Iterator[NDArray[Any]]:
    with path.open("rb") as file:
        yield from _blocks(file, path.stat().st_size, most_rows)


def npz_blocks(path: Path, member: str | None, most_rows: int) -> Iterator[NDArray[Any]]:
    try:
        with zipfile.ZipFile(path) as archive:
            names = [name.removesuffix(".npy") for name in archive.namelist() if name.endswith(".npy")]
            if not names:
                raise InputError("it is an archive, but neither .npz nor .xlsx. Unpack it, or save it as CSV.")
            if member is None and {"format", "shape", "data"} <= set(names):
                _check_sparse(archive)
                yield from sparse_blocks(path, most_rows)
                return
            info = archive.getinfo(choose_member(names, member, path) + ".npy")
            with archive.open(info) as file:
                yield from _blocks(file, info.file_size, most_rows)
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, OSError) as error:
        if getattr(error, "errno", None) not in (None, errno.EINVAL):  # EINVAL: a seek to a damaged offset
            raise
        raise InputError("it is cut short or damaged.") from None


def _check_sparse(archive: zipfile.ZipFile) -> None:
    """Its members are read whole, into as much memory as their headers ask for."""
    size = 0
    for info in archive.infolist():
        with archive.open(info) as file:
            shape, _, dtype = _header(file, "biufcSU")
        size += math.prod(shape) * dtype.itemsize
    if size > limits.MATRIX_FILE_BYTES:
        raise InputError(f"it unpacks to {size:,} bytes, past the limit of {limits.MATRIX_FILE_BYTES:,}.")


def _blocks(file: IO[bytes], size: int, most_rows: int) -> Iterator[NDArray[Any]]:
    shape, by_columns, dtype = _header(file)
    check_shape(shape, most_rows)
    expected, present = math.prod(shape) * dtype.itemsize, size - file.tell()
    if present != expected:
        cause = "is cut short" if present < expected else "holds more than one array"
        raise InputError(f"it {cause}: its header announces {expected:,} bytes, and {present:,} follow.")
    if not expected:
        return
    if not by_columns:
        for start in range(0, shape[0], block_rows(shape)):
            rows = min(block_rows(shape), shape[0] - start)
            yield _read(file, rows * math.prod(shape[1:]), dtype).reshape(rows, *shape[1:])
    elif isinstance(file, zipfile.ZipExtFile):  # which cannot seek backwards but by starting again
        with tempfile.TemporaryFile() as copy:
            shutil.copyfileobj(file, copy)
            yield from _column_blocks(copy, 0, shape, dtype)
    else:
        yield from _column_blocks(file, file.tell(), shape, dtype)


def _column_blocks(
    file: IO[bytes], offset: int, shape: tuple[int, ...], dtype: np.dtype[Any]
) -> Iterator[NDArray[Any]]:
    for start in range(0, shape[0], block_rows(shape)):
        rows, columns = min(block_rows(shape), shape[0] - start), []
        for column in range(math.prod(shape[1:])):
            file.seek(offset + (column * shape[0] + start) * dtype.itemsize)
            columns.append(_read(file, rows, dtype))
        yield np.concatenate(columns).reshape(rows, *shape[1:], order="F")


def _header(file: IO[bytes], kinds: str = "biufc") -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    try:
        read = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
        shape, by_columns, dtype = read(file)
    except (ValueError, TypeError, SyntaxError, TokenError):
        raise InputError("its .npy header is cut short or damaged.") from None
    if dtype.hasobject:
        raise InputError("it holds pickled objects, which gbsmps never loads. Save an array of numbers.")
    if dtype.kind not in kinds:
        raise InputError(f"it holds {dtype}, not plain numbers.")
    return shape or (1,), by_columns, dtype


def _read(file: IO[bytes], count: int, dtype: np.dtype[Any]) -> NDArray[Any]:
    return np.frombuffer(file.read(count * dtype.itemsize), dtype)
