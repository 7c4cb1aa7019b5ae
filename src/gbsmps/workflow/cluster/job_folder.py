"""A job's folder: all that the job is to do, written down before it is submitted, and how each step ended.

A job reads no configuration and no rules, only the finished commands here. The next run finds the folders that a
killed one has left, also those of an earlier release, so the files keep their names:

    owner.json   the run that submitted the job, and its scheduler
    order.json   the steps. Deleting it withdraws them: a job that starts later ends at once.
    id           the scheduler's name for the job, written at submission and again by the job itself
    N.json       how step N ended
    N.refusal    the message, if step N met an error that would only recur
    setup        the line of the cluster's `setup` that failed
"""

import json
import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from gbsmps.runtime.atomic import remove, write_text

_ROOT = Path(".snakemake", "gbsmps-jobs")
_OWNER, _INSTRUCTIONS, _ID = "owner.json", "order.json", "id"


@dataclass(frozen=True, eq=False)
class Step:
    """One of Snakemake's jobs, ready for a shell."""

    name: str
    command: str
    minutes: float  #: that it is allowed, start-up aside
    threads: int = 1
    nodes: int = 0  #: that it has to itself. With 0 it shares one.
    ranks: int = 1
    gpus: int = 0  #: on each node
    light: bool = False  #: whether it stays on the login node
    inputs: Sequence[str] = ()
    logs: Sequence[str] = ()
    watched: dict[str, str] = field(default_factory=dict)  #: the user's files, with their identity when the run began


@dataclass(frozen=True)
class Outcome:
    """How a step ended."""

    reason: str = ""  #: for its failure
    final: bool = False  #: whether another try would end the same way


SUCCESS = Outcome()


class Owner(NamedTuple):
    """Whose job it is."""

    scheduler: str  #: its name in the registry
    run: str  #: as `recovery` names it


class Instructions(NamedTuple):
    """What a job is to do."""

    workdir: str
    cores: int  #: that its steps share
    steps: list[Step]


@dataclass(frozen=True)
class JobFolder:
    path: Path

    @classmethod
    def create(cls, name: str, steps: Sequence[Step], cores: int, owner: Owner) -> "JobFolder":
        folder = cls(_ROOT.absolute() / name)
        instructions = {"workdir": str(Path.cwd()), "cores": cores, "steps": list(map(asdict, steps))}
        write_text(folder.path / _OWNER, json.dumps({"scheduler": owner.scheduler, "owner": owner.run}))
        write_text(folder.path / _INSTRUCTIONS, json.dumps(instructions))
        return folder

    @classmethod
    def all(cls) -> list["JobFolder"]:
        """Those of every run in the working directory."""
        return [cls(path) for path in sorted(_ROOT.absolute().glob("*"))]

    def owner(self) -> Owner | None:
        found = _read_json(self.path / _OWNER)
        return Owner(found["scheduler"], found["owner"]) if found else None

    def instructions(self) -> Instructions | None:
        """None once they are withdrawn."""
        found = _read_json(self.path / _INSTRUCTIONS)
        return found and Instructions(found["workdir"], found["cores"], [Step(**step) for step in found["steps"]])

    def record_id(self, job_id: str) -> None:
        write_text(self.path / _ID, job_id)

    def job_id(self) -> str:
        return _read_text(self.path / _ID)

    def record_outcome(self, index: int, outcome: Outcome) -> None:
        write_text(self.path / f"{index}.json", json.dumps(asdict(outcome)))

    def outcomes(self) -> dict[int, Outcome]:
        """By the step's index. The folder is listed, which gets past a network file system's cache of absent names."""
        records = {int(path.stem): _read_json(path) for path in self.path.glob("*.json") if path.stem.isdigit()}
        return {index: Outcome(**record) for index, record in records.items() if record}

    def refusal_file(self, index: int) -> Path:
        return self.path / f"{index}.refusal"

    @property
    def setup_failure_file(self) -> Path:
        return self.path / "setup"

    def failed_setup_line(self) -> str:
        return _read_text(self.setup_failure_file)

    def withdraw(self) -> str:
        """Withdraw the steps, and return the id of the job that may be running them.

        A job records its id before it reads its steps, so none that runs them is missed.
        """
        remove(self.path / _INSTRUCTIONS)
        return self.job_id()

    def delete(self) -> None:
        remove(self.path)


def _read_json(path: Path) -> Any:
    with suppress(OSError, ValueError):
        return json.loads(path.read_bytes())
    return None


def _read_text(path: Path) -> str:
    with suppress(OSError):
        return path.read_text(errors="replace").strip()
    return ""


def append_to_logs(logs: Sequence[str | os.PathLike[str]], text: str) -> None:
    """A log that cannot be written is passed over, since the text is about a failure already."""
    for log in map(Path, logs):
        with suppress(OSError):
            log.parent.mkdir(parents=True, exist_ok=True)
            with log.open("a", encoding="utf-8", errors="replace") as file:
                file.write(text.rstrip() + "\n")
