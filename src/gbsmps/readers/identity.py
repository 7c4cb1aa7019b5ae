"""Telling when a user's file has been replaced. Its date alone does not, since `mv` and `cp -p` keep old dates."""

import hashlib
from pathlib import Path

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
