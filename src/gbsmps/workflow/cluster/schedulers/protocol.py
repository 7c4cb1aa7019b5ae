"""What every scheduler offers, and how its commands are run."""

import math
import os
import subprocess
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar, NamedTuple

from gbsmps.workflow.cluster.description import Cluster
from gbsmps.workflow.cluster.schedulers.replies import NOT_FOUND, TIMED_OUT, JobStatus

_REPLY_SECONDS = 120


@dataclass(frozen=True)
class Reservation:
    """What a job asks for: whole nodes, within the queue's limits."""

    name: str
    queue: str | None  #: None for the scheduler's default
    nodes: int
    ranks: int
    gpus: int  #: on each node
    minutes: int

    @property
    def ranks_per_node(self) -> int:
        return math.ceil(self.ranks / self.nodes)


class Submission(NamedTuple):
    """A job that the server has taken."""

    id: str
    log: Path | None


class Scheduler(ABC):
    """`ask` and `delete` need no cluster, since they also serve the jobs of an earlier run."""

    name: ClassVar[str]  #: that of its profile
    title: ClassVar[str]  #: in messages
    default_site: ClassVar[str | None] = None

    def __init__(self, cluster: Cluster | None = None) -> None:
        self.cluster = cluster or Cluster()

    @abstractmethod
    def check(self, reservation: Reservation) -> None:
        """Raise an InputError if a job would be refused for good, as far as that shows without submitting it."""

    @abstractmethod
    def submit(self, reservation: Reservation, script: Path) -> Submission:
        """Raises a BusyError if the refusal is worth waiting out, and an InputError if it is final."""

    @abstractmethod
    def ask(self, job_id: str) -> JobStatus: ...

    @abstractmethod
    def delete(self, job_id: str) -> None:
        """Ask for the job to end. It may have ended already."""


def call(
    words: Sequence[str], folder: Path | None = None, environment: Mapping[str, str] = os.environ
) -> subprocess.CompletedProcess[str]:
    """Run a command out of Ctrl-C's reach, so that no job is submitted without its id being read."""
    try:
        return subprocess.run(
            words,
            cwd=folder,
            env={**environment, "PWD": str(folder or Path.cwd())},  # qsub believes PWD
            timeout=_REPLY_SECONDS,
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
