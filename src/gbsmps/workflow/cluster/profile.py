"""A run of Snakemake on this machine or at a site: what the rules and the executor need to know of it."""

import json
import shlex
import signal
import sys
from collections.abc import Mapping
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, ClassVar

from gbsmps.circuits.measured import load_measured
from gbsmps.readers.names import identity
from gbsmps.runtime.errors import InputError
from gbsmps.simulation.cost.machine import this_machine
from gbsmps.workflow.cluster.dispatch import end_orphans, request_for
from gbsmps.workflow.cluster.durations import Work, step_seconds
from gbsmps.workflow.cluster.layout import MARGIN, START_MINUTES, LocalLayout
from gbsmps.workflow.cluster.orders import Step
from gbsmps.workflow.cluster.packing import NodeLayout
from gbsmps.workflow.cluster.preflight import require_cupy, require_mpi
from gbsmps.workflow.cluster.recovery import Runs
from gbsmps.workflow.cluster.schedulers.registry import SCHEDULERS
from gbsmps.workflow.cluster.site import load_site
from gbsmps.workflow.config.configuration import Configuration

_MINUTES_WITHOUT_A_DATASET = 20
# A login node may allow a user as few as 128 threads, and these libraries would each start one for every core.
_POOLS = ("NUMBA_NUM_THREADS", "RAYON_NUM_THREADS", "ZARR_THREADING__MAX_WORKERS")


class Session:
    """The profile names its scheduler in a default resource, which a dry run sees too."""

    current: ClassVar["Session"]  #: how the executor finds it

    def __init__(self, workflow: Any, config: Configuration) -> None:
        Session.current, self.workflow, self.config = self, workflow, config
        self.runs = Runs(Path(".snakemake"))
        self.results, self.watched = Path(config["results"]), dict[str, str]()
        defaults = workflow.resource_settings.default_resources or {}
        name = next((name for name in SCHEDULERS if f"on_{name}" in defaults), None)
        self.layout: LocalLayout | NodeLayout
        if name:
            kind = SCHEDULERS[name]
            site = load_site(config["site"] or kind.default_site or {}, config["account"], config["queue"])
            self.scheduler, self.layout = kind(site, workflow), NodeLayout(site)
        else:
            machine = replace(this_machine(), cores=workflow.resource_settings.cores or 1)
            self.scheduler, self.layout = SCHEDULERS["login"](), LocalLayout(machine)
        self.site = self.scheduler.site if name else None

    @property
    def shell_prefix(self) -> str:
        """What every rule's shell knows: see workflow/rules/shell.smk."""
        machine = json.dumps(asdict(self.layout.machine) if self.site else None)
        names = {"PYTHON": sys.executable, "MIRROR": self.config["mirror"] or "", "MACHINE": machine}
        lines = [
            "set -euo pipefail",
            *(f"{name}={shlex.quote(value)}" for name, value in names.items()),
            *(f'export {name}="$OMP_NUM_THREADS"' for name in _POOLS if self.site),
            'step() { "$PYTHON" -m gbsmps.workflow.steps "$@"; }',
        ]
        return "; ".join(lines) + "; "

    def begin(self) -> None:
        """Before the first job: refuse what would fail later, and end what a killed run has left going."""
        from snakemake.logging import logger

        jobs = list(self.workflow.dag.needrun_jobs())
        self._require_software([job.resources for job in jobs])
        if self.site:
            to_be_made = {str(file) for job in jobs for file in job.output}
            for job in jobs:
                if job.resources.get("refusal") and to_be_made.isdisjoint(map(str, job.input)):
                    raise InputError(job.resources["refusal"])
                self._watch(job, to_be_made)
            queued = [(job, step) for job in jobs if not job.is_local and not (step := self.step(job)).light]
            for request in {replace(request_for(self.site, [step]), name="") for _, step in queued}:
                self.scheduler.check(request)
            self._download({job.wildcards.get("dataset") for job, _ in queued if "$MIRROR" in job.shellcmd})
            for stop in (signal.SIGTERM, signal.SIGHUP):
                if signal.getsignal(stop) != signal.SIG_IGN:  # as under nohup
                    signal.signal(stop, _as_ctrl_c)
        end_orphans(self.runs, logger.warning)

    def step(self, job: Any) -> Step:
        """One of Snakemake's jobs, as its finished command and what that needs."""
        if job.is_group() or not job.shellcmd or job.benchmark:
            raise InputError(f"{job.name} cannot go to the queue, which takes shell rules with no group or benchmark.")
        assert self.site
        resources, inputs = job.resources, list(map(str, job.input))
        watched = {file: self.watched[file] for file in inputs if file in self.watched}
        seconds = self._seconds(job, sum(map(_size, watched)))
        minutes = MARGIN * seconds / 60 if seconds else _MINUTES_WITHOUT_A_DATASET
        return Step(
            name=".".join([job.name, *job.wildcards]),
            command=self.shell_prefix + job.shellcmd,
            minutes=resources["runtime"] - START_MINUTES if resources.get("runtime") else minutes,
            threads=job.threads,
            nodes=resources.get("nodes", 0),
            ranks=resources.get("ranks", 1),
            gpus=resources.get("node_gpus", 0),
            light=job.threads == 1 and 0 < seconds <= self.site.login_seconds,
            inputs=inputs,
            logs=list(map(str, job.log)),
            watched=watched,
        )

    def changed_files(self) -> list[str]:
        return [file for file, known in self.watched.items() if identity(Path(file)) != known]

    def _seconds(self, job: Any, user_bytes: int) -> float:
        """0 for a job that states its own `runtime`, or that belongs to no dataset."""
        wildcards = dict(job.wildcards.items())
        if "dataset" not in wildcards or job.resources.get("runtime"):
            return 0
        named, settings = dict(job.input.items()), self.config.dataset(wildcards["dataset"])
        return step_seconds(job.name, Work(wildcards, named, settings, job.threads, user_bytes, self.layout.machine))

    def _require_software(self, needs: list[Mapping[str, Any]]) -> None:
        """For the jobs that build and sample. The self-test has no `launcher`, since it reports for itself."""
        needs = [need for need in needs if need.get("launcher") is not None]
        if any(need["node_gpus"] for need in needs):
            require_cupy()
        if launcher := max((need["launcher"] for need in needs), default=""):
            require_mpi(launcher, self.site)

    def _watch(self, job: Any, to_be_made: set[str]) -> None:
        """Note the user's own files among a job's inputs."""
        own = self.results / job.wildcards.get("dataset", "")
        for file in set(map(str, job.input)) - to_be_made - self.watched.keys():
            if not Path(file).is_relative_to(own):
                self.watched[file] = identity(Path(file))

    def _download(self, datasets: set[str | None]) -> None:
        """Compute nodes may have no network, so what an experiment published goes into the cache from here."""
        for dataset in filter(None, datasets):
            if name := self.config.dataset(dataset)["circuit"].get("published"):
                load_measured(name, self.config["mirror"])


def _as_ctrl_c(*_: object) -> None:
    signal.signal(signal.SIGHUP, signal.SIG_IGN)  # a closing terminal may send a second, which would cut the exit short
    raise KeyboardInterrupt


def _size(file: str) -> int:
    path = Path(file)
    return sum(member.stat().st_size for member in (path.rglob("*") if path.is_dir() else [path]) if member.exists())
