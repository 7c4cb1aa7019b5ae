"""What a scheduler is asked, and what it answers."""

import os
import subprocess
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar, Literal

from gbsmps.workflow.cluster.site import Cluster

TIMED_OUT, NOT_FOUND = 124, 127
REPLY_SECONDS = 120


@dataclass(frozen=True)
class Reservation:
    """Whole nodes, within the queue's limits."""

    name: str
    queue: str | None  #: None for the scheduler's default
    nodes: int
    ranks: int
    gpus: int  #: on each node
    minutes: int


@dataclass(frozen=True)
class JobStatus:
    """A job's state, and why.

    Besides "running", "success" and "failed", a job may be "stuck" (it will never run, and must be deleted),
    "stalled" (it may yet go on, so it is worth a wait) or "gone" (the server no longer knows it).
    """

    state: Literal["running", "success", "failed", "stuck", "stalled", "gone"]
    reason: str = ""

    @property
    def ended(self) -> bool:
        """Whether the job can write no more."""
        return self.state in ("success", "failed", "gone")


GONE = JobStatus("gone", "it left the queue unfinished: deleted, pre-empted or out of walltime")


class BusyError(Exception):
    """The server takes no job now, but should later. `full` tells a queue at its limit from a server that is down."""

    def __init__(self, cause: str, full: bool) -> None:
        super().__init__(cause)
        self.full = full


class Scheduler(ABC):
    """`ask` and `delete` need no site, since they also serve the jobs of an earlier run."""

    name: ClassVar[str]
    title: ClassVar[str]
    default_site: ClassVar[str | None] = None

    def __init__(self, site: Cluster | None = None, workflow: Any = None) -> None:
        self.site, self.workflow = site or Cluster(), workflow

    @abstractmethod
    def check(self, request: Reservation) -> None:
        """Raise an InputError if the request would be refused, as far as that shows without submitting it."""

    @abstractmethod
    def submit(self, request: Reservation, script: Path) -> tuple[str, Path | None]:
        """The job's id and its log. Raises a BusyError, or an InputError if the refusal is final."""

    @abstractmethod
    def ask(self, job: str) -> JobStatus: ...

    @abstractmethod
    def delete(self, job: str) -> None:
        """Ask for the job to end. It may have ended already."""


def call(
    words: Sequence[str], folder: Path | None = None, timeout: float | None = REPLY_SECONDS
) -> subprocess.CompletedProcess[str]:
    """Run a command out of Ctrl-C's reach, so that no job is submitted without its id being read."""
    environment = {**os.environ, "PWD": str(folder or Path.cwd())}  # qsub believes PWD
    try:
        return subprocess.run(
            words,
            cwd=folder,
            env=environment,
            timeout=timeout,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            errors="replace",
            start_new_session=True,
        )
    except subprocess.TimeoutExpired:
        return subprocess.CompletedProcess(words, TIMED_OUT, "", f"{words[0]} timed out")
    except OSError as error:
        return subprocess.CompletedProcess(words, NOT_FOUND, "", f"{words[0]} cannot be run: {error.strerror}")


def one_line(text: str) -> str:
    return " ".join(text.split())


def no_answer(status: int, stderr: str) -> JobStatus:
    return JobStatus("stalled", f"the server does not answer ({one_line(stderr) or status})")
