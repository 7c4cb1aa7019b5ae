"""The login node as a scheduler, for steps that take less time than a wait in the queue."""

import os
import signal
import subprocess
from contextlib import suppress
from pathlib import Path

from gbsmps.workflow.cluster.description import Cluster
from gbsmps.workflow.cluster.schedulers.protocol import Reservation, Scheduler, Submission
from gbsmps.workflow.cluster.schedulers.replies import ACTIVE, ENDED, FINAL, JobStatus


class LoginNode(Scheduler):
    """A job is a process group, and its id is that of the group."""

    name, title = "login", "Local"

    def __init__(self, cluster: Cluster | None = None) -> None:
        super().__init__(cluster)
        self._processes: dict[str, subprocess.Popen[bytes]] = {}

    def check(self, reservation: Reservation) -> None:
        """It refuses nothing."""

    def submit(self, reservation: Reservation, script: Path) -> Submission:
        process = subprocess.Popen(["bash", script], stdin=subprocess.DEVNULL, start_new_session=True)
        self._processes[str(process.pid)] = process
        return Submission(str(process.pid), log=None)

    def ask(self, job_id: str) -> JobStatus:
        if job_id not in self._processes:  # an earlier run's, which `recovery` ends
            return ENDED
        if (status := self._processes[job_id].poll()) is None:
            return ACTIVE
        return JobStatus(FINAL, f"it exited with status {status}", ended=True) if status else ENDED

    def delete(self, job_id: str) -> None:
        if not self.ask(job_id).ended:
            with suppress(ProcessLookupError):
                os.killpg(int(job_id), signal.SIGKILL)
