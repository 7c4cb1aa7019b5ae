"""Writes that appear whole or not at all."""

import errno
import json
import os
import re
import shutil
import socket
import time
import uuid
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

_ABANDONED_SECONDS = 24 * 3600  # a draft that is untouched for so long has no writer left, on any host
_HOST = f"{zlib.crc32(socket.gethostname().encode()):08x}"  # in a draft's name, to tell whose process wrote it


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a hidden path to write a file or folder at, which becomes `path` if the block succeeds.

    Of several writers at once, each succeeds and the last one's work stays.
    """
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = _draft_of(path)
    try:
        yield draft
        _commit(draft, path)
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), os.fspath(path)) from None
    finally:
        remove(draft)


def _draft_of(path: Path) -> Path:
    """A new hidden name beside `path`, which records the writer's host and process."""
    return path.with_name(f".{path.name}.partial-{_HOST}-{os.getpid()}-{uuid.uuid4().hex[:8]}{path.suffix}")


def _commit(draft: Path, path: Path) -> None:
    """Rename `draft` to `path`.

    A folder cannot be renamed over another, so the old one is first moved aside. It is never emptied in place, where a
    reader could find half of it.
    """
    displaced = []
    try:
        while True:
            try:
                draft.replace(path)
                return
            except OSError as error:
                if error.errno not in (errno.ENOTEMPTY, errno.EEXIST, errno.ENOTDIR):
                    raise
            displaced.append(_draft_of(path))
            with suppress(FileNotFoundError):  # another writer has just moved it
                path.rename(displaced[-1])
    finally:
        for old in displaced:
            remove(old)


def remove(path: Path) -> None:
    """Delete a file or folder, if it is there. Another process may be deleting it too."""
    while path.is_dir() and not path.is_symlink():
        with suppress(FileNotFoundError):
            shutil.rmtree(path)
    path.unlink(missing_ok=True)


def remove_drafts(folder: Path, name: str = "*") -> None:
    """Delete what killed writers left behind. Another host's draft may be in use, so it stays for a day."""
    for draft in folder.glob(f".{name}.partial-*"):
        with suppress(FileNotFoundError):
            if not _may_be_in_use(draft):
                remove(draft)


def _may_be_in_use(draft: Path) -> bool:
    """Whether the draft's writer is alive, or is on another host, where that cannot be checked."""
    import psutil

    writer = re.search(r"\.partial-(?P<host>\w{8})-(?P<process>\d+)-", draft.name)
    if not writer or time.time() - draft.stat().st_mtime > _ABANDONED_SECONDS:
        return False
    if writer["host"] != _HOST:
        return True
    try:
        return psutil.Process(int(writer["process"])).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def write_text(path: Path, text: str) -> None:
    """Write a UTF-8 file that appears whole or not at all."""
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8")


def to_json(data: Any) -> str:
    """Strict JSON. NumPy values become plain ones, and NaN and infinity become null."""
    loose = json.dumps(data, default=lambda value: value.tolist())
    return json.dumps(json.loads(loose, parse_constant=lambda _: None), indent=1, ensure_ascii=False)
