"""The login node as a scheduler, for steps that take less time than a wait in the queue."""

import os
import signal
import subprocess
from contextlib import suppress
from functools import cached_property
from pathlib import Path

from gbsmps.workflow.cluster.schedulers.protocol import GONE, JobStatus, Reservation, Scheduler


class LoginNode(Scheduler):
    name, title = "login", "Local"

    @cached_property
    def _processes(self) -> dict[str, subprocess.Popen[bytes]]:
        return {}

    def check(self, request: Reservation) -> None:
        """It refuses nothing."""

    def submit(self, request: Reservation, script: Path) -> tuple[str, None]:
        process = subprocess.Popen(["bash", script], stdin=subprocess.DEVNULL, start_new_session=True)
        self._processes[str(process.pid)] = process
        return str(process.pid), None

    def ask(self, job: str) -> JobStatus:
        if job not in self._processes:
            return GONE
        if (status := self._processes[job].poll()) is None:
            return JobStatus("running")
        return JobStatus("failed", f"it exited with status {status}") if status else JobStatus("success")

    def delete(self, job: str) -> None:
        if not self.ask(job).ended:
            with suppress(ProcessLookupError):
                os.killpg(int(job), signal.SIGKILL)
