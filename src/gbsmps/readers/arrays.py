"""Arrays in the binary formats of NumPy, SciPy and MATLAB, and in Matrix Market's."""

import errno
import io
import math
import shutil
import tempfile
import warnings
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from tokenize import TokenError
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from gbsmps.readers.cells import Grid
from gbsmps.readers.decoding import open_text
from gbsmps.readers.names import choose_member
from gbsmps.readers.text import content_lines
from gbsmps.runtime import limits
from gbsmps.runtime.errors import InputError

#: The longest side of a matrix: a covariance with a row or column of labels.
LONGEST_SIDE = 2 * limits.MODES + 1

#: How many entries a reader that streams holds at a time.
BLOCK_ENTRIES = 2**22


def check_shape(shape: Sequence[int], most_rows: int) -> None:
    rows, entries = shape[0] if shape else 1, math.prod(shape[1:])
    size = " × ".join(f"{side:,}" for side in shape)
    if entries > LONGEST_SIDE:
        raise InputError(f"it is {size}, past the limit of {limits.MODES:,} modes. Is it transposed?")
    if rows > most_rows:
        raise InputError(f"it is at least {size}, past the limit of {most_rows:,} rows.")


def check_whole(shape: Sequence[int], most_rows: int) -> None:
    """For an array that can only be read at once."""
    check_shape(shape, most_rows)
    if 8 * math.prod(shape) > limits.MATRIX_FILE_BYTES:
        raise InputError(f"its {math.prod(shape):,} entries are too many for this format. Save it as .npy.")


def block_rows(shape: Sequence[int]) -> int:
    return max(1, BLOCK_ENTRIES // max(1, math.prod(shape[1:])))


_NOT_NUMBERS = ("char", "cell", "struct", "object", "function", "opaque", "unknown")
_NUMBERS_A_VALUE = {"real": 1, "double": 1, "integer": 1, "unsigned-integer": 1, "complex": 2, "pattern": 0}


def read_matlab(path: Path, member: str | None, most_rows: int) -> NDArray[Any]:
    from scipy.io import matlab

    try:
        with path.open("rb") as file:
            shapes = {name: shape for name, shape, kind in matlab.whosmat(file) if kind not in _NOT_NUMBERS}
            name = choose_member(list(shapes), member, path)
            check_whole(shapes[name], most_rows)
            return _dense(matlab.loadmat(file, variable_names=[name])[name])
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


def read_matrix_market(path: Path, most_rows: int) -> NDArray[Any]:
    """SciPy reads 0,5 as 0 and 1D-3 as 1, so it is handed only numbers that are known to be in plain form."""
    with suppress(ValueError, OverflowError, LookupError, UserWarning), warnings.catch_warnings(action="error"):
        return _plain_matrix_market(path, most_rows)
    return _typed_matrix_market(path, most_rows)


def _plain_matrix_market(path: Path, most_rows: int) -> NDArray[Any]:
    """A file just as programs write it, which NumPy's strict reader checks at speed. Anything else raises."""
    from scipy.io import mminfo, mmread

    with open_text(path) as file:
        text = file.read().encode("ascii", "replace")
    rows, columns, entries, layout, field, _ = mminfo(io.BytesIO(text))
    check_whole([rows, columns], most_rows)
    body, indices = io.BytesIO(text), 2 * (layout == "coordinate")
    sizes = next(line for line in body if line.strip() and not line.startswith(b"%"))
    kinds = ["i8"] * indices + ["i8" if "integer" in field else "f8"] * _NUMBERS_A_VALUE[field]
    listed = np.loadtxt(body, [("", kind) for kind in kinds], comments=None, ndmin=1)
    if not (rows and columns and all(map(bytes.isdigit, sizes.split()))) or (indices and len(listed) != entries):
        raise ValueError
    return _dense(mmread(io.BytesIO(text if text.endswith(b"\n") else text + b"\n")))


def _typed_matrix_market(path: Path, most_rows: int) -> NDArray[Any]:
    from scipy.io import mmread

    with open_text(path) as file:
        banner = next(line for line in iter(file.readline, "") if line.strip()).lower().split()[:5]
        file.seek(0)
        rows = [(number, text.split()) for number, text in content_lines(file)]
    if len(banner) != 5 or banner[3] not in _NUMBERS_A_VALUE or not rows:
        raise InputError("its Matrix Market header is cut short or damaged.")
    indices = 2 if banner[2] == "coordinate" else 0
    sizes = Grid(0, 0, 3 if indices else 2, ".").numbers(rows[:1])[0]
    if not all(size.is_integer() and size > 0 for size in np.abs(sizes[:2])):
        raise InputError(f"line {rows[0][0]} must give the numbers of rows and columns.")
    check_whole([int(size) for size in np.abs(sizes[:2])], most_rows)
    if indices and sizes[2] != len(rows) - 1:
        raise InputError(f"it announces {sizes[2]:g} entries, but holds {len(rows) - 1}.")
    values = Grid(0, 0, indices + _NUMBERS_A_VALUE[banner[3]], None).numbers(rows[1:])
    if np.iscomplexobj(values) or ("integer" in banner[3] and (values % 1).any()):
        raise InputError(f"its entries are not {banner[3]} in the way that its header says.")
    if indices and len(rows) > 1 and (fractional := (values[:, :indices] % 1).any(axis=1)).any():
        raise InputError(f"line {rows[1 + int(fractional.argmax())][0]}: a row and a column must be whole numbers.")
    clean = io.BytesIO()
    clean.write(" ".join(["%%MatrixMarket", *banner[1:]]).encode() + b"\n")
    np.savetxt(clean, sizes[None], "%.17g")
    np.savetxt(clean, values, "%.17g")
    try:
        return _dense(mmread(io.BytesIO(clean.getvalue())))
    except (ValueError, OverflowError) as error:
        raise InputError(f"it is not valid Matrix Market: {str(error).split(': ')[-1]}") from None


def _dense(matrix: Any) -> NDArray[Any]:
    if hasattr(matrix, "check_format"):
        matrix.check_format(full_check=True)  # toarray would follow a damaged index out of the array
    return matrix.toarray() if hasattr(matrix, "toarray") else matrix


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
