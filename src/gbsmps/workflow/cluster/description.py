"""A cluster: its account, queues, nodes and set-up lines, as the configuration's key `site` gives them.

docs/cluster.md describes each setting.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from gbsmps.runtime.errors import InputError, blame
from gbsmps.runtime.resources import ROOT
from gbsmps.workflow.config.layers import checked_value, read_config
from gbsmps.workflow.config.schema import load_schema

DEFAULT_QUEUE = "workq"  #: that of a fresh PBS server

_SHIPPED_SITE_FILES = ROOT / "workflow" / "profiles" / "pbs" / "sites"
_PLACEHOLDERS = {"select": ("cores", "ranks_per_node"), "mpiexec": ("ranks", "ranks_per_node", "threads")}


@dataclass(frozen=True)
class Queue:
    """A queue's limits."""

    min_nodes: int = 1
    max_nodes: int = 1
    hours: float = 24
    jobs: int = 4  #: at a time
    hours_by_nodes: Sequence[Sequence[float]] = ()  #: [most nodes, hours] pairs, where smaller jobs must be shorter

    def minutes(self, nodes: int) -> int:
        """The longest walltime of a job on `nodes` nodes."""
        return int(60 * min([self.hours, *(hours for most, hours in self.hours_by_nodes if nodes <= most)]))


@dataclass(frozen=True)
class Cluster:
    """The defaults suit a plain server with one small node."""

    # Where jobs go.
    account: str | None = None
    needs_account: bool = False
    queue: str | None = None
    small_queue: str | None = None
    queues: Mapping[str, Queue] = field(default_factory=dict)

    # One node.
    cores: int = 1
    memory_gb: float = 4
    gpus: int = 0
    gpu_memory_gb: float = 40
    rates: Mapping[str, float] = field(default_factory=dict)

    # What PBS is told.
    select: str | None = "ncpus={cores}:mpiprocs={ranks_per_node}"
    filesystems: str | None = None
    qsub_options: Sequence[str] = ()

    # What Slurm is told.
    constraint: str | None = None
    qos: str | None = None
    sbatch_options: Sequence[str] = ()

    # How a job starts.
    setup: Sequence[str] = ()
    mpiexec: str = "mpiexec -n {ranks}"
    system_mpi: bool = False

    # How long things may take.
    login_seconds: float = 60
    target_hours: float = 2
    patience_hours: float = 12
    pause_seconds: float = 30

    def limits(self, queue: str | None) -> Queue:
        queue = queue or DEFAULT_QUEUE
        if self.queues and queue not in self.queues:
            raise InputError(
                f"the site has no queue {queue!r}. Choose one of {', '.join(self.queues)}, "
                "or give its limits under the site's `queues`."
            )
        return self.queues.get(queue, Queue())

    @property
    def queue_for_small_jobs(self) -> str | None:
        """The chosen queue, unless it takes no one-node jobs and the cluster names one that does."""
        return self.small_queue if self.small_queue and self.limits(self.queue).min_nodes > 1 else self.queue

    def project(self) -> str | None:
        """The account that jobs are charged to, if the cluster has accounts."""
        if self.needs_account and not self.account:
            raise InputError("this site charges every job to a project. Name yours: --config account=PROJECT")
        return self.account

    def launcher(self, nodes: int, ranks_per_node: int) -> str:
        """The command that starts a job's ranks, or nothing for a single rank."""
        ranks, threads = nodes * ranks_per_node, self.rank_threads(ranks_per_node)
        return self.mpiexec.format(ranks=ranks, ranks_per_node=ranks_per_node, threads=threads) if ranks > 1 else ""

    def rank_threads(self, ranks_per_node: int) -> int:
        return max(1, self.cores // ranks_per_node)


def load_cluster(site: str | Mapping[str, Any], account: str | None = None, queue: str | None = None) -> Cluster:
    """The cluster whose site file ships under the name `site`, or the one in that file or mapping."""
    settings = _settings(site)
    settings.update((key, value) for key, value in (("account", account), ("queue", queue)) if value)
    settings["queues"] = {name: Queue(**limits) for name, limits in settings["queues"].items()}
    cluster = Cluster(**settings)
    _check(cluster)
    return cluster


def _settings(site: str | Mapping[str, Any]) -> dict[str, Any]:
    """The site's own settings, over those of the one that it is `like`."""
    if isinstance(site, str):
        shipped = {path.stem: path for path in _SHIPPED_SITE_FILES.glob("*.yaml")}
        path = shipped.get(site, Path(site).expanduser())
        given = read_config(path)
        with blame(path):
            return _settings(given)
    own = checked_value("site", dict(site), load_schema().definitions["site"])
    base = _settings(own.pop("like")) if "like" in own else {}
    return base | own | {key: base.get(key, {}) | own.get(key, {}) for key in ("queues", "rates")}


def _check(cluster: Cluster) -> None:
    for name in (cluster.queue, cluster.queue_for_small_jobs):
        if cluster.limits(name).min_nodes > cluster.limits(name).max_nodes:
            raise InputError(f"site.queues.{name} has min_nodes above max_nodes.")
    for key, names in _PLACEHOLDERS.items():
        try:
            (getattr(cluster, key) or "").format(**dict.fromkeys(names, 1))
        except (LookupError, ValueError, AttributeError, TypeError):
            raise InputError(f"site.{key} may have only these in braces: {', '.join(names)}.") from None
