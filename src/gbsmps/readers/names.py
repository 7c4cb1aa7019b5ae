"""Names as users type them: of files, of arrays inside files, and misspelt ones."""

import difflib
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
