"""Slurm. Jobs are submitted by Snakemake's own Slurm executor, and followed with squeue.

That executor's status loop is not used: it waits for ever on a job that can never start or that the server has
forgotten, and it cannot be asked about the jobs of an earlier run.
"""

import logging
import math
import re
import shlex
from functools import cached_property
from importlib.util import find_spec
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from gbsmps.runtime.errors import InputError
from gbsmps.workflow.cluster.schedulers.protocol import (
    GONE,
    NOT_FOUND,
    BusyError,
    JobStatus,
    Reservation,
    Scheduler,
    call,
    no_answer,
    one_line,
)

_SERVER_DOWN = re.compile(r"Unable to contact slurm controller|Socket timed out|timed out|temporarily una", re.I)
_QUEUE_FULL = re.compile(r"MaxSubmitJob|GrpSubmitJob", re.I)
_NEVER = re.compile(
    r"JobHeld|Partition(Config|NodeLimit|TimeLimit)|BadConstraints|Invalid(Account|QOS)|AccountNotAllowed"
    r"|Max\w+PerJob|launch failed requeued held"
)
_ENDINGS = {
    "CANCELLED": "it was cancelled",
    "TIMEOUT": "it ran out of walltime",
    "DEADLINE": "it missed its deadline",
    "PREEMPTED": "it was pre-empted",
    "OUT_OF_MEMORY": "it ran out of memory",
    "NODE_FAIL": "its node failed",
    "BOOT_FAIL": "its node did not start",
    "FAILED": "it ended with an error",
}
#: sbatch's options, by the resources that the executor makes them from.
_FLAGS = {
    "slurm_account": "--account",
    "slurm_partition": "--partition",
    "runtime": "--time",
    "nodes": "--nodes",
    "tasks": "--ntasks",
    "cpus_per_task": "--cpus-per-task",
    "mem_mb": "--mem",
    "gres": "--gres",
    "constraint": "--constraint",
    "qos": "--qos",
}


class Slurm(Scheduler):
    name, title = "slurm", "Slurm"

    def resources(self, request: Reservation) -> dict[str, Any]:
        """The request in the executor's words."""
        given = {
            "slurm_account": self.site.project(),
            "slurm_partition": request.queue,
            "runtime": request.minutes,
            "nodes": request.nodes,
            "tasks": request.ranks,
            "cpus_per_task": max(1, self.site.cores // math.ceil(request.ranks / request.nodes)),
            "mem_mb": int(1e9 * self.site.memory_gb / 2**20),
            "gres": request.gpus and f"gpu:{request.gpus}",
            "constraint": self.site.constraint,
            "qos": self.site.qos,
            "mpi": request.ranks > 1,
            "slurm_extra": shlex.join(self.site.sbatch_options),
        }
        return {key: value for key, value in given.items() if value} | {"tasks_per_gpu": 0}

    def check(self, request: Reservation) -> None:
        asked = [f"{_FLAGS[key]}={value}" for key, value in self.resources(request).items() if key in _FLAGS]
        asked += self.site.sbatch_options
        reply = call(["sbatch", "--test-only", *asked, "--wrap=true"])
        if reply.returncode == NOT_FOUND:
            raise InputError(f"{reply.stderr}. Is this a login node of a Slurm cluster?")
        if not find_spec("snakemake_executor_plugin_slurm"):
            raise InputError("--profile slurm needs Snakemake's Slurm executor. Install gbsmps[slurm].")
        if reply.returncode and not (_SERVER_DOWN.search(reply.stderr) or _QUEUE_FULL.search(reply.stderr)):
            raise InputError(f"Slurm would refuse the job: {one_line(reply.stderr)}. It asks for {' '.join(asked)}")

    def submit(self, request: Reservation, script: Path) -> tuple[str, Path]:
        executor = self._executor(script.parent)
        job = SimpleNamespace(
            name=request.name,
            rule=SimpleNamespace(name=request.name),
            jobid=script.stem,
            wildcards=(),
            threads=self.site.cores,
            resources=_Resources(self.resources(request)),
            is_group=lambda: False,
            script=script,
            submitted=None,
            refusal="",
        )
        executor.run_job(job)
        if job.submitted:
            return job.submitted.external_jobid, job.submitted.aux["slurm_logfile"]
        cause = one_line(job.refusal.partition("sbatch call:")[0])
        if _SERVER_DOWN.search(cause) or _QUEUE_FULL.search(cause):
            raise BusyError(cause, full=bool(_QUEUE_FULL.search(cause)))
        raise InputError(f"Slurm refused the job: {cause}")

    def ask(self, job: str) -> JobStatus:
        reply = call(["squeue", "--noheader", "--states=all", "--format=%T|%r", f"--jobs={job}"])
        return judge(reply.returncode, reply.stdout, reply.stderr)

    def delete(self, job: str) -> None:
        call(["scancel", job])

    @cached_property
    def _executors(self) -> dict[Path, Any]:
        return {}

    def _executor(self, logs: Path) -> Any:
        if logs not in self._executors:
            self._executors[logs] = _submitting_executor(self.workflow, logs)
        return self._executors[logs]


def judge(status: int, stdout: str, stderr: str) -> JobStatus:
    """The verdict on a job, from a `squeue` that asked for its state and reason."""
    if status and "Invalid job id" not in stderr:
        return no_answer(status, stderr)
    state, _, reason = stdout.strip().partition("|")
    if not state:
        return GONE
    if state == "COMPLETED":
        return JobStatus("success")
    if state in _ENDINGS:
        return JobStatus("failed", _ENDINGS[state])
    if state == "PENDING" and _NEVER.search(reason):
        return JobStatus("stuck", f"it can never run ({reason})")
    if state in ("SUSPENDED", "STOPPED"):
        return JobStatus("stalled", "it is suspended")
    return JobStatus("running")  # even when COMPLETING, since its processes may still write


class _Resources(dict[str, Any]):
    """As a job's resources, which are also attributes."""

    __getattr__ = dict.get


class _WithSettings:
    """The workflow, as it would look had Snakemake been started with another executor's settings."""

    def __init__(self, workflow: Any, settings: Any) -> None:
        self._workflow, self.executor_settings = workflow, settings

    def __getattr__(self, name: str) -> Any:
        return getattr(self._workflow, name)


def _submitting_executor(workflow: Any, logs: Path) -> Any:
    """The Slurm executor, overriding only methods of the plugin interface: it runs a script, and reports to its job."""
    from snakemake_executor_plugin_slurm import Executor, ExecutorSettings

    class Submitter(Executor):
        def format_job_exec(self, job: Any) -> str:
            return shlex.join(["exec", "bash", "-l", str(job.script)])

        def report_job_submission(self, job_info: Any, register_job: bool = True) -> None:
            job_info.job.submitted = job_info

        def report_job_error(self, job_info: Any, msg: str | None = None, **_: Any) -> None:
            job_info.job.refusal = msg

        async def sleep(self) -> None:
            """Its status loop is about to end."""

    settings = ExecutorSettings(logdir=logs, keep_successful_logs=True, pass_command_as_script=True, requeue=True)
    quiet = logging.getLogger(f"{__name__}.executor")  # what matters comes back in the job
    quiet.handlers, quiet.propagate = [logging.NullHandler()], False
    executor = Submitter(_WithSettings(workflow, settings), quiet)
    executor.shutdown()  # of that loop: `run_job` does not need it
    return executor
