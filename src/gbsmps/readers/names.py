"""Names as users type them, the files that they stand for, and whether those were replaced. A dry run reads this."""

import difflib
import glob
import hashlib
import os
import re
from collections.abc import Iterable
from pathlib import Path

from gbsmps.runtime.errors import InputError

_MEMBER = re.compile(r"(.+\.(?:npz|mat|xlsx)):(.+)", re.IGNORECASE)
_MOST_LISTED = 20
_LEAST_LIKENESS = 0.65


def split_member(name: str | Path) -> tuple[Path, str | None]:
    """The file and the array that `data.mat:T` names. A plain file name gives None for the array."""
    match = _MEMBER.fullmatch(os.fspath(name))
    file, member = match.groups() if match and not Path(name).exists() else (name, None)
    return Path(os.path.expanduser(file)), member  # noqa: PTH111 (Path.expanduser raises on ~nobody)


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
        pair = [word.casefold(), choice.casefold()]
        return difflib.SequenceMatcher(None, pair[0], pair[1]).ratio(), sum(map(str.__eq__, *pair))

    best = max(choices, key=likeness, default=None)
    return best if best is not None and likeness(best)[0] >= _LEAST_LIKENESS else None


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest choice, or else all of them."""
    choices = list(choices)
    guess = nearest(word, choices)
    return f"Did you mean {guess}?" if guess else f"The choices are {_listed(choices) or 'none'}."


def _listed(names: list[str]) -> str:
    return ", ".join(names[:_MOST_LISTED]) + (", …" if len(names) > _MOST_LISTED else "")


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


_MOST_HASHED_BYTES = 2**24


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
