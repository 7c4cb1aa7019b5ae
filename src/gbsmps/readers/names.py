"""The files that a user's name stands for, the nearest choice to a mistyped name, and whether a file has changed.

A dry run imports this module, so it loads no heavy library.
"""

import difflib
import glob
import hashlib
import os
import re
from collections.abc import Iterable
from pathlib import Path

from gbsmps.runtime.errors import InputError

_FILE_AND_MEMBER = re.compile(r"(.+\.(?:npz|mat|xlsx)):(.+)", re.IGNORECASE)
_ZARR_MARKS = ("zarr.json", ".zarray", ".zgroup")
_CLUTTER = re.compile(r"\..*|~\$.*|thumbs\.db|desktop\.ini", re.IGNORECASE)  #: what systems and editors leave behind

_MOST_LISTED = 20  #: choices in one message
_LEAST_LIKENESS = 0.65  #: of a choice that is suggested for a mistyped word, by difflib's ratio
_MOST_HASHED_BYTES = 2**24  #: a larger file is known by its size and its time of change


def split_member(name: str | Path) -> tuple[Path, str | None]:
    """The file and the array that `data.mat:T` names. A plain file name gives None for the array."""
    match = _FILE_AND_MEMBER.fullmatch(os.fspath(name))
    file, member = match.groups() if match and not Path(name).exists() else (name, None)
    return Path(os.path.expanduser(file)), member  # noqa: PTH111 (Path.expanduser raises on ~nobody)


def file_of(name: str | Path) -> Path:
    """The file that a name refers to, without any array that it names."""
    path, _ = split_member(name)
    return path


def require(path: Path) -> None:
    """Refuse a path that is not there."""
    if not path.exists():
        guess = nearest(path.name, (other.name for other in path.parent.glob("*")))
        raise InputError("there is no such file." + (f" Did you mean {guess}?" if guess else ""))


def choose_member(names: list[str], wanted: str | None, path: Path) -> str:
    """The array or sheet to read, of those that a file holds."""
    if wanted is not None and wanted not in names:
        raise InputError(f"it holds nothing named {wanted!r}. {suggest(wanted, names)}")
    if not names:
        raise InputError("it holds no numbers.")
    if wanted is None and len(names) > 1:
        raise InputError(f"it holds {_listed(names)}. Name one, as in {path.name}:{names[0]}.")
    return wanted or names[0]


def nearest(word: str, choices: Iterable[str]) -> str | None:
    """The choice that `word` is most likely a slip for."""

    def likeness(choice: str) -> tuple[float, int]:
        """difflib's ratio and, to break ties, the number of letters that are right and in their place."""
        typed, meant = word.casefold(), choice.casefold()
        in_place = sum(a == b for a, b in zip(typed, meant, strict=False))
        return difflib.SequenceMatcher(None, typed, meant).ratio(), in_place

    best = max(choices, key=likeness, default=None)
    if best is None:
        return None
    ratio, _ = likeness(best)
    return best if ratio >= _LEAST_LIKENESS else None


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest choice, or else all of them."""
    choices = list(choices)
    guess = nearest(word, choices)
    return f"Did you mean {guess}?" if guess else f"The choices are {_listed(choices) or 'none'}."


def _listed(names: list[str]) -> str:
    return ", ".join(names[:_MOST_LISTED]) + (", …" if len(names) > _MOST_LISTED else "")


def listed_files(name: str | Path) -> list[Path]:
    """A folder's files or a pattern's matches, in natural order. Any other name, or no match, gives its own path."""
    path = file_of(name)
    if path.is_dir() and not _holds_zarr(path):
        found = [file for file in path.iterdir() if not file.is_dir()]
    elif is_pattern(path):
        found = list(map(Path, glob.glob(str(path))))  # noqa: PTH207 (Path.glob takes no absolute pattern)
    else:
        return [path]
    return sorted((file for file in found if not _CLUTTER.fullmatch(file.name)), key=_natural_order) or [path]


def is_pattern(path: Path) -> bool:
    """Whether `path` has wildcards, and is not itself the name of a file."""
    return any(mark in str(path) for mark in "*?[") and not path.exists()


def _holds_zarr(folder: Path) -> bool:
    return any((place / mark).is_file() for place in (folder, *folder.iterdir()) for mark in _ZARR_MARKS)


def _natural_order(path: Path) -> tuple[list[int | str], Path]:
    """A key that sorts the numbers within names by their value, so that (2) comes before (10)."""
    pieces = re.split(r"(\d+)", str(path).casefold())
    return [int(piece) if index % 2 else piece for index, piece in enumerate(pieces)], path


def identity(path: Path) -> str:
    """Text that changes with the contents of a file or a Zarr folder."""
    try:
        if path.is_dir():
            return " ".join(identity(member) for member in sorted(path.iterdir()) if member.is_file())
        facts = path.stat()
        if facts.st_size > _MOST_HASHED_BYTES:
            return f"{facts.st_size}:{facts.st_mtime_ns}"
        return hashlib.sha256(path.read_bytes()).hexdigest()
    except OSError:
        return ""  # the step that reads it says what is wrong
