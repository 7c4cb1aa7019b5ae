"""MATLAB's .mat and Matrix Market, which SciPy reads whole."""

import io
import zlib
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gbsmps.errors import InputError
from gbsmps.files.decoding import open_text
from gbsmps.files.grid import Grid
from gbsmps.files.lines import content_lines
from gbsmps.files.names import choose_member
from gbsmps.files.shapes import check_whole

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


def read_matrix_market(path: Path, most_rows: int) -> NDArray[Any]:
    """SciPy reads 0,5 as 0 and 1D-3 as 1, so it is handed the numbers in plain form."""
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
