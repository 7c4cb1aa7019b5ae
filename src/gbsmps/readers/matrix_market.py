"""Matrix Market files.

SciPy's reader takes 0,5 for 0 and 1D-3 for 1, without a word. So NumPy's strict reader checks the numbers first.
"""

import io
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gbsmps.readers.arrays import check_whole, dense
from gbsmps.readers.cells import parse_number
from gbsmps.readers.decoding import open_text
from gbsmps.readers.text import content_lines
from gbsmps.runtime.errors import InputError

#: The numbers that make up a value, by the header's field. Any other field is a whole number.
_VALUES = {"real": ["f8"], "double": ["f8"], "complex": ["f8", "f8"], "pattern": []}


def read_matrix_market(path: Path, most_rows: int) -> NDArray[Any]:
    """The matrix of a file in the dense or the coordinate layout, as a plain array."""
    with open_text(path) as file:
        text = file.read()
    try:
        return _read(text, most_rows)
    except InputError:  # its numbers may be in another notation
        header = " ".join(["%%MatrixMarket", *text.lower().split(maxsplit=5)[1:5]])
        lines = (" ".join(map(_plainly, line.split())) for _, line in content_lines(io.StringIO(text)))
        return _read("\n".join([header, *lines]), most_rows)


def _plainly(word: str) -> str:
    return word if (number := parse_number(word)) is None else f"{number:.17g}"


def _read(text: str, most_rows: int) -> NDArray[Any]:
    from scipy.io import mminfo, mmread

    data = (text + "\n").encode("ascii", "replace")
    try:
        rows, columns, entries, layout, field, _symmetry = mminfo(io.BytesIO(data))
        check_whole([rows, columns], most_rows)
        body, indices = io.BytesIO(data), ["i8", "i8"] if layout == "coordinate" else []
        sizes = next(line for line in body if line.strip() and not line.startswith(b"%"))
        if not (rows and columns and all(map(bytes.isdigit, sizes.split()))):
            raise InputError("the line after its header must give the numbers of rows and columns.")
        with warnings.catch_warnings(action="error", category=DeprecationWarning):  # of 2.5 as a whole number
            warnings.simplefilter("ignore", UserWarning)  # of a matrix without entries
            listed = np.loadtxt(body, [("", own) for own in indices + _VALUES.get(field, ["i8"])], None, ndmin=1)
        if indices and len(listed) != entries:
            raise InputError(f"it announces {entries} entries, but holds {len(listed)}.")
        return dense(mmread(io.BytesIO(data)))
    except InputError:
        raise
    except (ValueError, OverflowError, LookupError) as error:
        raise InputError(f"it is not valid Matrix Market: {str(error).partition(';')[0]}") from None
