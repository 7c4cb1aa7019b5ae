"""Paths that Snakemake would misread. It takes {1} for a wildcard and <b> for a path variable, and has no escape.

Such a file or folder gets a symbolic link with a plain name, and Snakemake is shown the link. The steps still
read the user's files by the names in the configuration.
"""

import hashlib
import os
import re
from pathlib import Path

_LINKS = Path(".snakemake", "gbsmps", "links")
_MISREAD = re.compile(r"\{\s*\w+\s*(,.*)?\}|<[a-z][a-z0-9_]*>")
_LONGEST_LABEL = 100


def is_misread(path: str | Path) -> bool:
    return bool(_MISREAD.search(str(path)))


def plain_name(path: Path) -> Path:
    """What Snakemake knows `path` as: the path itself, or else the way to it through a link."""
    if not is_misread(path):
        return path
    misread = _misread_part(path)
    return _link_to(misread) / path.relative_to(misread)


def linked(path: Path) -> Path:
    """The `plain_name` of `path`, with its link in place if there is anything to link to."""
    if is_misread(path):
        misread = _misread_part(path)
        link, target = _link_to(misread), misread.absolute()
        if not target.exists():
            link.unlink(missing_ok=True)
        elif not link.is_symlink() or link.readlink() != target:  # the project may have been moved
            link.parent.mkdir(parents=True, exist_ok=True)
            draft = link.with_name(f".{os.getpid()}")
            draft.symlink_to(target)
            draft.replace(link)
    return plain_name(path)


def _misread_part(path: Path) -> Path:
    """The shortest start of `path` that leaves a plain rest, so that all paths in a folder share one link."""
    return next(start for start in (*reversed(path.parents), path) if not is_misread(path.relative_to(start)))


def _link_to(path: Path) -> Path:
    """The link's name recalls the file's, since Snakemake's messages show it."""
    digest = hashlib.sha256(os.fsencode(path)).hexdigest()[:12]
    label = re.sub(r"[^\w.-]", "_", path.name, flags=re.ASCII)[-_LONGEST_LABEL:]
    return _LINKS / f"{digest}-{label}"
