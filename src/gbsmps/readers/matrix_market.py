"""Matrix Market files.

SciPy's reader takes 0,5 for 0 and 1D-3 for 1, without a word. So it is handed only text whose numbers are known to be
in plain form: the file itself if a strict reader accepts it, and otherwise a clean copy.
"""

import io
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gbsmps.readers.arrays import check_whole, dense
from gbsmps.readers.cells import Grid
from gbsmps.readers.decoding import open_text
from gbsmps.readers.text import content_lines
from gbsmps.runtime.errors import InputError

#: How many numbers make up a value, by the header's field.
_NUMBERS_PER_VALUE = {"real": 1, "double": 1, "integer": 1, "unsigned-integer": 1, "complex": 2, "pattern": 0}

#: The header is `%%MatrixMarket matrix LAYOUT FIELD SYMMETRY`.
_HEADER_WORDS = 5


def read_matrix_market(path: Path, most_rows: int) -> NDArray[Any]:
    """The matrix of a file in the dense or the coordinate layout, as a plain array."""
    with suppress(ValueError, OverflowError, LookupError, UserWarning), warnings.catch_warnings(action="error"):
        return _read_plain(path, most_rows)
    return _read_cleaned(path, most_rows)


def _read_plain(path: Path, most_rows: int) -> NDArray[Any]:
    """A file just as programs write it, which NumPy's strict reader checks at speed. Anything else raises."""
    from scipy.io import mminfo, mmread

    with open_text(path) as file:
        text = file.read().encode("ascii", "replace")
    rows, columns, entries, layout, field, _symmetry = mminfo(io.BytesIO(text))
    check_whole([rows, columns], most_rows)
    body, indices = io.BytesIO(text), _indices_per_entry(layout)
    sizes = next(line for line in body if line.strip() and not line.startswith(b"%"))
    kinds = ["i8"] * indices + ["i8" if "integer" in field else "f8"] * _NUMBERS_PER_VALUE[field]
    listed = np.loadtxt(body, [("", kind) for kind in kinds], comments=None, ndmin=1)
    sizes_are_plain = rows and columns and all(map(bytes.isdigit, sizes.split()))
    if not sizes_are_plain or (indices and len(listed) != entries):
        raise ValueError
    return dense(mmread(io.BytesIO(text if text.endswith(b"\n") else text + b"\n")))


def _read_cleaned(path: Path, most_rows: int) -> NDArray[Any]:
    """A file that was typed or edited: its numbers are read as in any table, and written out plainly for SciPy."""
    from scipy.io import mmread

    with open_text(path) as file:
        header = next(line for line in iter(file.readline, "") if line.strip()).lower().split()[:_HEADER_WORDS]
        file.seek(0)
        lines = [(number, text.split()) for number, text in content_lines(file)]
    if len(header) != _HEADER_WORDS or header[3] not in _NUMBERS_PER_VALUE or not lines:
        raise InputError("its Matrix Market header is cut short or damaged.")
    _, _, layout, field, _ = header
    indices = _indices_per_entry(layout)
    size_line, *entries = lines
    line_numbers = [number for number, _ in lines]

    # The first line has the numbers of rows, of columns and, in the coordinate layout, of entries.
    (sizes,) = Grid(start=0, skip=0, width=3 if indices else 2, mark=".").numbers([size_line])
    shape = np.abs(sizes[:2])
    if not all(side.is_integer() and side > 0 for side in shape):
        raise InputError(f"line {line_numbers[0]} must give the numbers of rows and columns.")
    check_whole([int(side) for side in shape], most_rows)
    if indices and sizes[2] != len(entries):
        raise InputError(f"it announces {sizes[2]:g} entries, but holds {len(entries)}.")

    values = Grid(start=0, skip=0, width=indices + _NUMBERS_PER_VALUE[field], mark=None).numbers(entries)
    if np.iscomplexobj(values) or ("integer" in field and (values % 1).any()):
        raise InputError(f"its entries are not {field} in the way that its header says.")
    if indices and entries and (fractional := (values[:, :indices] % 1).any(axis=1)).any():
        line = line_numbers[1 + int(fractional.argmax())]
        raise InputError(f"line {line}: a row and a column must be whole numbers.")

    clean = io.BytesIO()
    clean.write(" ".join(["%%MatrixMarket", *header[1:]]).encode() + b"\n")
    np.savetxt(clean, sizes[None], "%.17g")
    np.savetxt(clean, values, "%.17g")
    try:
        return dense(mmread(io.BytesIO(clean.getvalue())))
    except (ValueError, OverflowError) as error:
        raise InputError(f"it is not valid Matrix Market: {str(error).split(': ')[-1]}") from None


def _indices_per_entry(layout: str) -> int:
    """In the coordinate layout, each value follows its row and its column."""
    return 2 if layout == "coordinate" else 0
