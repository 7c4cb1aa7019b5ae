"""A file as text."""

import gzip
import io
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TextIO

from gbsmps.runtime.errors import InputError

_WIDE_ENCODINGS = ["utf_16", "utf_16_le", "utf_16_be", "utf_32"]


@contextmanager
def open_text(path: Path) -> Iterator[TextIO]:
    """Open text, gzipped or not. Digits are the same in UTF-8 and in legacy code pages, whose other bytes are kept."""
    with path.open("rb") as file:
        raw: Any = gzip.GzipFile(fileobj=file) if file.peek(2).startswith(b"\x1f\x8b") else file
        try:
            start, _ = raw.read(4096), raw.seek(0)
            codec = (_wide_encoding(start), "ignore") if b"\0" in start else ("utf-8-sig", "surrogateescape")
            with io.TextIOWrapper(raw, *codec) as text:
                yield text
        except (EOFError, gzip.BadGzipFile, zlib.error):
            raise InputError("it is cut short or damaged.") from None


def _wide_encoding(start: bytes) -> str:
    from charset_normalizer import from_bytes

    for match in from_bytes(start[: len(start) // 4 * 4], threshold=10, cp_isolation=_WIDE_ENCODINGS):
        if re.fullmatch(r"[^\0]*[0-9,\t][^\0]*", str(match)):
            return match.encoding
    raise InputError("it is neither text nor a binary format that gbsmps knows.")
