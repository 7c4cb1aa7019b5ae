"""A sheet of an .xlsx workbook, a block of rows at a time."""

import warnings
import zipfile
import zlib
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import ParseError

from numpy.typing import NDArray

from gbsmps.readers.cells import parse_number, plain
from gbsmps.readers.names import choose_member
from gbsmps.readers.text import ShotColumns, TextLine, table_blocks
from gbsmps.runtime import limits
from gbsmps.runtime.errors import InputError

_HEAD_ROWS = 200  #: in which a sheet must show a number


def is_workbook(path: Path) -> bool:
    """Whether a zip archive is an .xlsx workbook. One that unpacks past the limit is refused."""
    try:
        with zipfile.ZipFile(path) as archive:
            if "xl/workbook.xml" not in archive.namelist():
                return False
            size = sum(info.file_size for info in archive.infolist())
    except zipfile.BadZipFile:
        return False
    if size > limits.MATRIX_FILE_BYTES:
        raise InputError(f"it unpacks to {size:,} bytes, past the limit of {limits.MATRIX_FILE_BYTES:,}.")
    return True


def workbook_blocks(path: Path, member: str | None, shots: ShotColumns = None) -> Iterator[NDArray[Any]]:
    """The rows of the sheet named `member`, or of the only sheet that holds numbers."""
    import openpyxl

    try:
        with path.open("rb") as file:
            with warnings.catch_warnings(action="ignore"):  # about styles
                book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            filled = [sheet.title for sheet in book.worksheets if _has_numbers(sheet)]
            yield from table_blocks(_rows(book[choose_member(filled, member, path)]), "\t", shots)
    except InputError:
        raise
    except (zipfile.BadZipFile, zlib.error, ParseError, LookupError, ValueError, TypeError, EOFError):
        raise InputError("it is cut short or damaged.") from None


def _has_numbers(sheet: Any) -> bool:
    return any(parse_number(text.rpartition("\t")[2]) is not None for _, text in islice(_rows(sheet), _HEAD_ROWS))


def _rows(sheet: Any) -> Iterator[TextLine]:
    """The rows that are not empty, as text with tabs, so that they are read like those of any table."""
    sheet.reset_dimensions()  # some programs record the wrong ones
    for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
        cells = ("" if value is None else " ".join(plain(str(value)).replace('"', "").split()) for value in values)
        if text := "\t".join(cells).rstrip():
            yield number, text
