"""Arrays in the binary formats of NumPy, SciPy and MATLAB, a block of rows at a time where the format allows it."""

import errno
import math
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path
from tokenize import TokenError
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from gbsmps.readers.names import choose_member
from gbsmps.runtime import limits
from gbsmps.runtime.errors import InputError

#: The longest side of a matrix: a covariance with a row or column of labels.
LONGEST_SIDE = 2 * limits.MODES + 1

#: How many entries a reader that streams holds at a time.
BLOCK_ENTRIES = 2**22

_BYTES_PER_ENTRY = 8
_MATLAB_NON_NUMERIC = ("char", "cell", "struct", "object", "function", "opaque", "unknown")


def check_shape(shape: Sequence[int], most_rows: int) -> None:
    """Refuse an array that is too wide or too long, before any of it is read."""
    rows, entries = shape[0] if shape else 1, math.prod(shape[1:])
    size = " × ".join(f"{side:,}" for side in shape)
    if entries > LONGEST_SIDE:
        raise InputError(f"it is {size}, past the limit of {limits.MODES:,} modes. Is it transposed?")
    if rows > most_rows:
        raise InputError(f"it is at least {size}, past the limit of {most_rows:,} rows.")


def check_whole(shape: Sequence[int], most_rows: int) -> None:
    """As `check_shape`, for a format that cannot be read in blocks, so that the whole array must fit in memory."""
    check_shape(shape, most_rows)
    if _BYTES_PER_ENTRY * math.prod(shape) > limits.MATRIX_FILE_BYTES:
        raise InputError(f"its {math.prod(shape):,} entries are too many for this format. Save it as .npy.")


def block_rows(shape: Sequence[int]) -> int:
    """How many rows of an array of this shape make one block."""
    return max(1, BLOCK_ENTRIES // max(1, math.prod(shape[1:])))


def dense(matrix: Any) -> NDArray[Any]:
    """What SciPy read, sparse or not, as a plain array."""
    if hasattr(matrix, "check_format"):
        matrix.check_format(full_check=True)  # toarray would follow a damaged index out of the array
    return matrix.toarray() if hasattr(matrix, "toarray") else matrix


def read_matlab(path: Path, member: str | None, most_rows: int) -> NDArray[Any]:
    """The numeric variable `member` of a .mat file, or its only one."""
    from scipy.io import matlab

    try:
        with path.open("rb") as file:
            shapes = {name: shape for name, shape, kind in matlab.whosmat(file) if kind not in _MATLAB_NON_NUMERIC}
            name = choose_member(list(shapes), member, path)
            check_whole(shapes[name], most_rows)
            return dense(matlab.loadmat(file, variable_names=[name])[name])
    except InputError:
        raise
    except NotImplementedError:
        raise InputError("it is in MATLAB's HDF5 format, v7.3. Save it with save(..., '-v7').") from None
    except (matlab.MatReadError, ValueError, TypeError, LookupError, ArithmeticError, OSError, zlib.error):
        raise InputError("it is cut short or damaged.") from None


def sparse_blocks(path: Path, most_rows: int) -> Iterator[NDArray[Any]]:
    """The rows of what `scipy.sparse.save_npz` wrote. It loads no pickle."""
    from scipy.sparse import load_npz

    try:
        with np.load(path) as members:
            check_shape([int(side) for side in members["shape"]], most_rows)
        matrix = load_npz(path)
        if hasattr(matrix, "check_format"):
            matrix.check_format(full_check=True)
        rows = (matrix.reshape(-1, 1) if matrix.ndim == 1 else matrix).tocsr()
    except InputError:
        raise
    except (ValueError, TypeError, LookupError, AttributeError, NotImplementedError):
        raise InputError("it is laid out as a sparse matrix, but is damaged.") from None
    for start in range(0, rows.shape[0], block_rows(rows.shape)):
        yield rows[start : start + block_rows(rows.shape)].toarray()


def npy_blocks(path: Path, most_rows: int) -> Iterator[NDArray[Any]]:
    """The rows of a .npy file."""
    with path.open("rb") as file:
        yield from _blocks(file, path.stat().st_size, most_rows)


def npz_blocks(path: Path, member: str | None, most_rows: int) -> Iterator[NDArray[Any]]:
    """The rows of the array `member` of a .npz archive, or of its only array, or of the sparse matrix that it is."""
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
    """Refuse a sparse matrix that is too large, since its arrays get as much memory as their headers ask for."""
    size = 0
    for info in archive.infolist():
        with archive.open(info) as file:
            shape, _, dtype = _header(file, "biufcSU")
        size += math.prod(shape) * dtype.itemsize
    if size > limits.MATRIX_FILE_BYTES:
        raise InputError(f"it unpacks to {size:,} bytes, past the limit of {limits.MATRIX_FILE_BYTES:,}.")


def _blocks(file: IO[bytes], size: int, most_rows: int) -> Iterator[NDArray[Any]]:
    """The rows of an open .npy file of `size` bytes."""
    shape, by_columns, dtype = _header(file)
    check_shape(shape, most_rows)
    expected, present = math.prod(shape) * dtype.itemsize, size - file.tell()
    if present != expected:
        cause = "is cut short" if present < expected else "holds more than one array"
        raise InputError(f"it {cause}: its header announces {expected:,} bytes, and {present:,} follow.")
    if not expected:
        return
    with ExitStack() as stack:
        if by_columns and isinstance(file, zipfile.ZipExtFile):  # which cannot be mapped
            packed, file = file, stack.enter_context(tempfile.TemporaryFile())
            shutil.copyfileobj(packed, file)
            file.seek(0)
        offset, step = file.tell(), block_rows(shape)
        for start in range(0, shape[0], step):
            if by_columns:  # mapped afresh, so that the pages of earlier blocks are let go
                yield np.array(np.memmap(file, dtype, "r", offset, shape, "F")[start : start + step])
            else:
                yield np.frombuffer(file.read(step * (expected // shape[0])), dtype).reshape(-1, *shape[1:])


class _Header(NamedTuple):
    shape: tuple[int, ...]
    by_columns: bool  #: whether the array is in Fortran's order
    dtype: np.dtype[Any]


def _header(file: IO[bytes], kinds: str = "biufc") -> _Header:
    """The header of a .npy file, if its entries are of one of NumPy's `kinds`."""
    try:
        read = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
        shape, by_columns, dtype = read(file)
    except (ValueError, TypeError, SyntaxError, TokenError):
        raise InputError("its .npy header is cut short or damaged.") from None
    if dtype.hasobject:
        raise InputError("it holds pickled objects, which gbsmps never loads. Save an array of numbers.")
    if dtype.kind not in kinds:
        raise InputError(f"it holds {dtype}, not plain numbers.")
    return _Header(shape or (1,), by_columns, dtype)
