"""All that one job is to do, and the script that starts it, written down before it is submitted."""

import json
import os
import shlex
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

from gbsmps.runtime.atomic import remove, write_text
from gbsmps.runtime.errors import InputError
from gbsmps.workflow.cluster.site import Cluster

# An order: all that one job is to do, written down before it is submitted.
#
# A job reads no configuration and no rules, only the finished commands in its order. Each order has a folder:
#
#     owner.json   the run that placed it, and its scheduler
#     order.json   the steps. Deleting it withdraws the order: a job that starts later ends.
#     id           the scheduler's name for the job, written at submission and again by the job itself
#     N.json       how step N ended
#     N.refusal    there if step N met an error that would only recur
#     setup        the site's `setup` line that failed


ORDERS = Path(".snakemake", "gbsmps-jobs")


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
class Ending:
    """How a step ended. It succeeded if there is no reason."""

    reason: str = ""
    final: bool = False  #: whether another try would end the same way


@dataclass(frozen=True)
class JobFolder:
    folder: Path

    @classmethod
    def place(cls, name: str, steps: Sequence[Step], cores: int, scheduler: str, owner: str) -> "JobFolder":
        order = cls(ORDERS.absolute() / name)
        about = {"workdir": str(Path.cwd()), "cores": cores}
        write_text(order.folder / "owner.json", json.dumps({"scheduler": scheduler, "owner": owner}))
        write_text(order.folder / "order.json", json.dumps(about | {"steps": list(map(asdict, steps))}))
        return order

    @classmethod
    def all(cls) -> Iterator["JobFolder"]:
        return map(cls, sorted(ORDERS.absolute().glob("*")))

    def read(self, name: str) -> Any:
        """One of the JSON files, or None if it is not there."""
        with suppress(OSError, ValueError):
            return json.loads((self.folder / f"{name}.json").read_bytes())
        return None

    def text(self, name: str) -> str:
        with suppress(OSError):
            return (self.folder / name).read_text(errors="replace").strip()
        return ""

    def note_id(self, job: str) -> None:
        write_text(self.folder / "id", job)

    def ending(self, index: int) -> Ending | None:
        found = self.read(str(index))
        return found and Ending(**found)

    def note_ending(self, index: int, ending: Ending) -> None:
        write_text(self.folder / f"{index}.json", json.dumps(asdict(ending)))

    def withdraw(self) -> str:
        """The id of the job that may be running it. A job notes its id before it reads the order, so none is missed."""
        remove(self.folder / "order.json")
        return self.text("id")

    def close(self) -> None:
        remove(self.folder)


def append_to_logs(logs: Sequence[str | os.PathLike[str]], text: str) -> None:
    for log in map(Path, logs):
        with suppress(OSError):
            log.parent.mkdir(parents=True, exist_ok=True)
            with log.open("a", encoding="utf-8", errors="replace") as file:
                file.write(text.rstrip() + "\n")


# PBS starts a job with a bare environment, and `qsub -V` would also pass the login node's own settings.
_PASSED_ON = ("GBSMPS_CACHE", "GBSMPS_MIRROR", "XDG_CACHE_HOME", "PYTHONPATH")


def job_script(site: Cluster | None, order: JobFolder) -> str:
    """A script that carries out `order`: at a site, or without one in the environment that it is started from."""
    start = shlex.join(["exec", sys.executable, "-m", "gbsmps.workflow.cluster.runner", str(order.folder)])
    return "\n".join(["#!/bin/bash -l", *(environment(site, order.folder / "setup") if site else ()), start, ""])


def environment(site: Cluster, record: Path) -> list[str]:
    """The site's `setup`, and then gbsmps's own settings. A line that fails ends the shell, and is left in `record`."""
    failed = f'echo "This setup line failed: $gbsmps_line"; printf %s "$gbsmps_line" > {shlex.quote(str(record))}'
    return [
        "gbsmps_line=",  # schedulers read no directives past the first command
        f"trap {shlex.quote(failed + '; exit 1')} EXIT",
        "trap 'trap - EXIT; exit 143' TERM",  # a job that is deleted meanwhile is not the line's fault
        *(f'gbsmps_line={shlex.quote(line)}; eval "$gbsmps_line" || exit' for line in _commands(tuple(site.setup))),
        "trap - EXIT TERM",
        f'export PATH={shlex.quote(str(Path(sys.executable).parent))}:"$PATH"',
        # Only host buffers are sent. With this on, Cray's MPICH aborts unless its GPU library is linked in.
        "export MPICH_GPU_SUPPORT_ENABLED=0",
        *(f"export {key}={shlex.quote(os.environ[key])}" for key in _PASSED_ON if key in os.environ),
    ]


@cache
def _commands(lines: Sequence[str]) -> list[str]:
    """`lines`, with those joined that make one command only together, such as an `if` and its `fi`."""
    commands, waiting = [], []
    for line in lines:
        waiting.append(line)
        text = "\n".join(waiting)
        parsed = subprocess.run(["bash", "-n"], input=text, capture_output=True, text=True)
        if not (parsed.returncode or parsed.stderr or line.endswith("\\")):
            commands.append(text)
            waiting = []
    if waiting:
        raise InputError(f"site.setup is not valid shell from this line on: {waiting[0]}")
    return commands
