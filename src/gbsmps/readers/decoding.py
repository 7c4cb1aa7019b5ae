"""Text in whichever encoding it was saved."""

import codecs
import gzip
import io
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TextIO

from gbsmps.runtime.errors import InputError

_GZIP_MARK = b"\x1f\x8b"
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def _as_windows_1252(error: Any) -> tuple[str, int]:
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


# Digits are the same in every legacy code page, so a wrong guess can only garble labels and comments.
codecs.register_error("gbsmps-legacy", _as_windows_1252)


def _encoding(start: bytes) -> str:
    """The encoding of a file that begins with `start`. In unmarked UTF-16, every other byte of a number is zero."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if start.startswith(mark):
            return encoding
    even_zeros, odd_zeros = start[::2].count(0), start[1::2].count(0)
    if max(even_zeros, odd_zeros) > len(start) / 4 and min(even_zeros, odd_zeros) < len(start) / 16:
        return "utf-16-be" if even_zeros > odd_zeros else "utf-16-le"
    return "utf-8-sig"


@contextmanager
def open_text(path: Path) -> Iterator[TextIO]:
    """Open text in UTF-8, -16, -32 or a legacy code page, with any line ends, and gzipped or not."""
    with path.open("rb") as file:
        raw: Any = gzip.GzipFile(fileobj=file) if file.peek(2).startswith(_GZIP_MARK) else file
        try:
            start = raw.read(4096)
            raw.seek(0)
            encoding = _encoding(start)
            if "\0" in start.decode(encoding, "ignore"):
                raise InputError("it is neither text nor a binary format that gbsmps knows.")
            with io.TextIOWrapper(raw, encoding, errors="gbsmps-legacy") as text:
                yield text
        except (EOFError, gzip.BadGzipFile, zlib.error):
            raise InputError("it is cut short or damaged.") from None
