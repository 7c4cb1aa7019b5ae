"""made-from/: what each result was made from, and the checksums that tie that record to the result's own files."""

import hashlib
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from gbsmps.readers.download import sha256
from gbsmps.results.layout import origin_record
from gbsmps.results.records import fingerprint, read_record, write_record
from gbsmps.runtime.atomic import write_text
from gbsmps.runtime.errors import DamagedError

_LEFT_BY_OTHERS = (".snakemake_timestamp", ".DS_Store")
_MOST_BYTES_HASHED_AFRESH = 2**24


class Origin(NamedTuple):
    """All that a job's results depend on."""

    settings: dict[str, Any]
    inputs: dict[str, str]  #: the checksum of each file. Its name only serves messages, since files may move.

    @property
    def fingerprint(self) -> str:
        return fingerprint(self.settings, list(self.inputs.values()))

    def changes_since(self, earlier: "Origin") -> list[str]:
        """The names of the settings that differ, or else of the inputs."""
        if self.fingerprint == earlier.fingerprint:
            return []
        settings = [key for key in self.settings if self.settings[key] != earlier.settings.get(key)]
        inputs = [name for name, checksum in self.inputs.items() if checksum not in earlier.inputs.values()]
        return settings or inputs or ["the list of inputs"]


class Checksums(dict[Path, str]):
    """The SHA-256 of each file or folder that is looked up, as it was at that time.

    A large one's is remembered in the folder `memo` until any of its files is touched.
    """

    def __init__(self, memo: Path) -> None:
        self._memo = memo

    def __missing__(self, path: Path) -> str:
        try:
            self[path] = self._of_contents(path)
        except OSError:
            return ""  # the step that reads it says what is wrong
        return self[path]

    def _of_contents(self, path: Path) -> str:
        members = sorted(path.rglob("*")) if path.is_dir() else [path]
        stats = {file: file.stat() for file in members if not file.is_dir() and file.name not in _LEFT_BY_OTHERS}
        marks = [(str(file), own.st_size, own.st_ino, own.st_mtime_ns, own.st_ctime_ns) for file, own in stats.items()]
        memo = self._memo / fingerprint(marks)
        is_large = sum(own.st_size for own in stats.values()) > _MOST_BYTES_HASHED_AFRESH
        if is_large and memo.exists():
            return memo.read_text()
        if path.is_dir():
            listing = "".join(f"{sha256(file)}  {file.relative_to(path)}\n" for file in stats)
            checksum = hashlib.sha256(listing.encode()).hexdigest()
        else:
            checksum = sha256(path)
        if is_large:
            write_text(memo, checksum)
        return checksum


def write_origin(results: list[Path], origin: Origin, checksums: Mapping[Path, str]) -> None:
    """Record the `origin` of one job's `results`."""
    own = {result.name: checksums[result] for result in results}
    write_record(origin_record(results[0]), origin._asdict() | {"results": own})


def read_origin(results: list[Path], checksums: Mapping[Path, str]) -> Origin | None:
    """That of one job's `results`, unless there is no record, or one of them is not the file that was recorded."""
    with suppress(DamagedError, KeyError):
        record = read_record(origin_record(results[0]))
        if all(record["results"][result.name] == checksums[result] for result in results if result.exists()):
            return Origin(record["settings"], record["inputs"])
    return None
