"""Snakemake's executor `gbsmps`, which the profiles pbs and slurm choose. gbsmps.workflow.cluster does the work.

Snakemake finds an executor by this package's name, and imports it at every start.
"""

import asyncio
from collections.abc import AsyncIterator
from pathlib import Path
from typing import Any

from snakemake_interface_executor_plugins.executors.base import SubmittedJobInfo
from snakemake_interface_executor_plugins.executors.remote import RemoteExecutor
from snakemake_interface_executor_plugins.settings import CommonSettings

from gbsmps.runtime.atomic import remove
from gbsmps.runtime.errors import InputError

common_settings = CommonSettings(
    non_local_exec=True,
    implies_no_shared_fs=False,
    job_deploy_sources=False,
    auto_deploy_default_storage_provider=False,
)

_RETRIES = 3
_SECONDS_BETWEEN_ROUNDS = 0.3


class Executor(RemoteExecutor):
    """It hands Snakemake's jobs to the dispatcher as steps, and reports back how they end."""

    idle = True  #: until the first job. A run that ends before then is never shut down, so nothing may be polling.

    def __post_init__(self) -> None:
        from gbsmps.workflow.cluster.dispatch import Dispatcher
        from gbsmps.workflow.cluster.session import Session

        self.session = session = Session.current
        if not session.cluster:
            raise InputError("the executor gbsmps needs the default-resources of --profile pbs or --profile slurm.")
        if self.workflow.remote_execution_settings.immediate_submit:
            raise InputError(
                "--immediate-submit cannot be used, since Snakemake has to stay and follow the jobs. "
                "Leave it out, and run inside tmux or screen."
            )
        retries = self.workflow.execution_settings.retries
        self.dispatcher = Dispatcher(
            session.scheduler,
            session.results.logs / session.scheduler.name,
            session.runs.own,
            self.logger.info,
            retries=_RETRIES if retries < 0 else retries,
            interval=self.workflow.remote_execution_settings.seconds_between_status_checks,
        )

    async def sleep(self) -> None:
        """The dispatcher spaces out its own questions to the server."""
        await asyncio.sleep(_SECONDS_BETWEEN_ROUNDS)
        while self.idle:
            await asyncio.sleep(_SECONDS_BETWEEN_ROUNDS)

    def run_job(self, job: Any) -> None:
        """Only note the step. The polling thread, which alone drives the dispatcher, picks it up."""
        self.idle = False
        info = SubmittedJobInfo(job, aux={"new": self.session.step(job)})
        if job.attempt > 1:
            self.report_job_error(info, "It is not submitted again. ")
        elif refusal := job.resources.get("refusal"):
            self.report_job_error(info, f"{refusal} ")
        else:
            for file in map(Path, [*job.output, *job.log]):
                remove(file)
                file.parent.mkdir(parents=True, exist_ok=True)
            self.report_job_submission(info)  # which marks the outputs as incomplete, before any job could write them

    async def check_active_jobs(self, active_jobs: list[Any]) -> AsyncIterator[Any]:
        """Yield those that have not ended."""
        if not active_jobs:
            return
        if not self.session.runs.lives(self.session.runs.own):
            raise InputError("another run has taken over this folder, after this one had stood still.")
        for info in active_jobs:
            if "new" in info.aux:
                info.aux = {"step": info.aux["new"]}
                self.dispatcher.add(info.aux["step"])
        ended = dict(self.dispatcher.advance())
        for info in active_jobs:
            if info.aux["step"] not in ended:
                yield info
            elif reason := ended[info.aux["step"]]:
                self.report_job_error(info, f"{reason}\n")
            else:
                self.report_job_success(info)

    def cancel_jobs(self, active_jobs: list[Any]) -> None:
        """`shutdown` follows, and knows also the jobs that are just being asked about."""

    def shutdown(self) -> None:
        self.idle = False
        super().shutdown()  # which waits for the thread that drives the dispatcher
        self.dispatcher.cancel()
        for file in self.session.changed_files():
            self.logger.warning(f"warning: {file} has changed since this run began. Run again, to use it as it is now.")
