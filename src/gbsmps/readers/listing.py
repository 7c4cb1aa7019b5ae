"""The files that a folder or a pattern stands for. A dry run reads this module, so it loads no heavy library."""

import glob
import re
from pathlib import Path

from gbsmps.readers.names import split_member

_ZARR_MARKS = ("zarr.json", ".zarray", ".zgroup")
_CLUTTER = re.compile(r"\..*|~\$.*|thumbs\.db|desktop\.ini", re.IGNORECASE)  # what systems and editors leave behind


def listed_files(name: str | Path) -> list[Path]:
    """A folder's files or a pattern's matches, with (2) before (10). Anything else, or nothing, gives its own path."""
    path = split_member(name)[0]
    if path.is_dir() and not _holds_zarr(path):
        found = [file for file in path.iterdir() if not file.is_dir()]
    elif is_pattern(path):
        found = list(map(Path, glob.glob(str(path))))  # noqa: PTH207 (Path.glob takes no absolute pattern)
    else:
        return [path]
    return sorted((file for file in found if not _CLUTTER.fullmatch(file.name)), key=_natural) or [path]


def is_pattern(path: Path) -> bool:
    return any(mark in str(path) for mark in "*?[") and not path.exists()


def _holds_zarr(folder: Path) -> bool:
    return any((place / mark).is_file() for place in (folder, *folder.iterdir()) for mark in _ZARR_MARKS)


def _natural(path: Path) -> tuple[list[int | str], Path]:
    pieces = re.split(r"(\d+)", str(path).casefold())
    return [int(piece) if index % 2 else piece for index, piece in enumerate(pieces)], path
