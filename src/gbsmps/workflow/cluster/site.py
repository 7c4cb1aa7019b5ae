"""A site: its account, queues, nodes and set-up lines. docs/cluster.md describes each setting."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from gbsmps.runtime.errors import InputError


@dataclass(frozen=True)
class Queue:
    """A queue's limits. `hours_by_nodes` lists [most nodes, hours], where smaller jobs must be shorter."""

    min_nodes: int = 1
    max_nodes: int = 1
    hours: float = 24
    jobs: int = 4
    hours_by_nodes: Sequence[Sequence[float]] = ()

    def minutes(self, nodes: int) -> int:
        """The longest walltime of a job on `nodes` nodes."""
        return int(60 * min([self.hours, *(hours for most, hours in self.hours_by_nodes if nodes <= most)]))


@dataclass(frozen=True)
class Site:
    """The defaults suit a plain server with one small node."""

    account: str | None = None
    needs_account: bool = False
    queue: str | None = None
    small_queue: str | None = None
    queues: Mapping[str, Queue] = field(default_factory=dict)
    cores: int = 1
    memory_gb: float = 4
    gpus: int = 0
    gpu_memory_gb: float = 40
    rates: Mapping[str, float] = field(default_factory=dict)
    select: str = "ncpus={cores}:mpiprocs={ranks_per_node}"
    filesystems: str | None = None
    qsub_options: Sequence[str] = ()
    constraint: str | None = None
    qos: str | None = None
    sbatch_options: Sequence[str] = ()
    setup: Sequence[str] = ()
    mpiexec: str = "mpiexec -n {ranks}"
    system_mpi: bool = False
    login_seconds: float = 60
    target_hours: float = 2
    patience_hours: float = 12
    pause_seconds: float = 30

    @classmethod
    def of(cls, settings: Mapping[str, Any]) -> "Site":
        queues = {name: Queue(**limits) for name, limits in settings.get("queues", {}).items()}
        return cls(**{**settings, "queues": queues})

    def limits(self, queue: str | None) -> Queue:
        queue = queue or "workq"
        if self.queues and queue not in self.queues:
            raise InputError(
                f"the site has no queue {queue!r}. Choose one of {', '.join(self.queues)}, "
                "or give its limits under the site's `queues`."
            )
        return self.queues.get(queue, Queue())

    @property
    def queue_for_small_jobs(self) -> str | None:
        """The chosen queue, unless it takes no one-node jobs and the site names one that does."""
        return self.small_queue if self.small_queue and self.limits(self.queue).min_nodes > 1 else self.queue

    def project(self) -> str | None:
        """The account that jobs are charged to, if the site has accounts."""
        if self.needs_account and not self.account:
            raise InputError("this site charges every job to a project. Name yours: --config account=PROJECT")
        return self.account
