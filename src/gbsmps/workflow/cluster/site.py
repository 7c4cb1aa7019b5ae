"""A computing centre: its account, queues, nodes and set-up lines. docs/cluster.md describes the keys."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from gbsmps.runtime.errors import InputError, blame
from gbsmps.runtime.resources import ROOT
from gbsmps.workflow.config.layers import checked_value, read_config
from gbsmps.workflow.config.schema import load_schema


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
class Cluster:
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
    def of(cls, settings: Mapping[str, Any]) -> "Cluster":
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


_SHIPPED = ROOT / "workflow" / "profiles" / "pbs" / "sites"
_PLACEHOLDERS = {"select": ("cores", "ranks_per_node"), "mpiexec": ("ranks", "ranks_per_node", "threads")}


def load_site(site: str | Mapping[str, Any], account: str | None = None, queue: str | None = None) -> Cluster:
    """The site that ships under the name `site`, or the one in that file or mapping."""
    chosen = {key: value for key, value in (("account", account), ("queue", queue)) if value}
    loaded = Cluster.of(_settings(site) | chosen)
    _check(loaded)
    return loaded


def _settings(site: str | Mapping[str, Any]) -> dict[str, Any]:
    if isinstance(site, str):
        shipped = {path.stem: path for path in _SHIPPED.glob("*.yaml")}
        path = shipped.get(site, Path(site).expanduser())
        given = read_config(path)
        with blame(path):
            return _settings(given)
    own = checked_value("site", dict(site), load_schema().definitions["site"])
    base = _settings(own.pop("like")) if "like" in own else {}
    return base | own | {key: base.get(key, {}) | own.get(key, {}) for key in ("queues", "rates")}


def _check(site: Cluster) -> None:
    for name in (site.queue, site.queue_for_small_jobs):
        if site.limits(name).min_nodes > site.limits(name).max_nodes:
            raise InputError(f"site.queues.{name} has min_nodes above max_nodes.")
    for key, names in _PLACEHOLDERS.items():
        try:
            getattr(site, key).format(**dict.fromkeys(names, 1))
        except (LookupError, ValueError, AttributeError, TypeError):
            raise InputError(f"site.{key} may have only these in braces: {', '.join(names)}.") from None
