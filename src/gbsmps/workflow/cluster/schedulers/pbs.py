"""PBS, through qsub, qstat and qdel."""

import re
from pathlib import Path

from gbsmps.runtime.errors import InputError
from gbsmps.workflow.cluster.description import DEFAULT_QUEUE
from gbsmps.workflow.cluster.schedulers.protocol import Reservation, Scheduler, Submission, call, one_line
from gbsmps.workflow.cluster.schedulers.replies import (
    NOT_FOUND,
    BusyError,
    JobStatus,
    is_pbs_forbidden,
    pbs_job_status,
    pbs_refusal,
    pbs_silence,
)

# Some versions print invalid JSON, such as a bare 005, so the few fields needed are picked out by pattern.
_TEXT = r'"(?:\\.|[^"\\])*"'
_VARIABLES = re.compile(rf'"Variable_List":\s*\{{(?:{_TEXT}|[^}}"])*\}}')
_FIELD = re.compile(rf'"(job_state|Exit_status|comment)":\s*({_TEXT}|-?\d+)')


class Pbs(Scheduler):
    name, title, default_site = "pbs", "PBS", "polaris"

    def options(self, reservation: Reservation) -> list[str]:
        """The name, account, queue, nodes and walltime, as words for qsub."""
        cluster, select = self.cluster, str(reservation.nodes)
        if cluster.select:
            select += ":" + cluster.select.format(cores=cluster.cores, ranks_per_node=reservation.ranks_per_node)
        hours, minutes = divmod(reservation.minutes, 60)
        options = {"-N": reservation.name, "-A": cluster.project(), "-q": reservation.queue or DEFAULT_QUEUE}
        resources = {
            "select": select,
            "place": "scatter",
            "walltime": f"{hours:02}:{minutes:02}:00",
            "filesystems": cluster.filesystems,
        }
        return [
            *(word for flag, value in options.items() if value for word in (flag, value)),
            *(word for key, value in resources.items() if value for word in ("-l", f"{key}={value}")),
            *cluster.qsub_options,
        ]

    def check(self, reservation: Reservation) -> None:
        self.cluster.project()
        queue = reservation.queue or DEFAULT_QUEUE
        reply = call(["qstat", "-Q", queue])
        if reply.returncode == NOT_FOUND:
            raise InputError(f"{reply.stderr}. Is this a login node of a PBS cluster?")
        if is_pbs_forbidden(reply.stderr):
            raise InputError(f"the PBS server takes no jobs from here: {one_line(reply.stderr)}")
        if "unknown queue" in reply.stderr.lower():
            raise InputError(f"the PBS server has no queue {queue!r}. `qstat -Q` lists those that it has.")

    def submit(self, reservation: Reservation, script: Path) -> Submission:
        log = script.with_suffix(".log")
        # The paths are relative because qsub takes what comes before a colon for a host.
        # `-k doe` writes the log as the job runs, and `-r y` lets a pre-empted job queue again.
        files = ["-o", log.name, "-j", "oe", "-k", "doe", "-W", f"umask={_umask(script):04o}", "-r", "y"]
        words = [*files, *self.options(reservation), script.name]
        reply = call(["qsub", *words], script.parent)
        if reply.returncode or not reply.stdout.strip():
            message, _, _ = reply.stderr.partition("usage:")
            refusal = pbs_refusal(reply.returncode, one_line(message))
            if isinstance(refusal, BusyError):
                raise refusal
            raise InputError(f"PBS refused the job: {refusal}. It was asked for {' '.join(words)}")
        return Submission(reply.stdout.split()[-1], log)

    def ask(self, job_id: str) -> JobStatus:
        reply = call(["qstat", "-x", "-f", "-F", "json", job_id])
        if "not configured to maintain job history" in reply.stderr:
            reply = call(["qstat", "-f", "-F", "json", job_id])
        return read_qstat(reply.returncode, reply.stdout, reply.stderr)

    def delete(self, job_id: str) -> None:
        call(["qdel", job_id])


def read_qstat(status: int, stdout: str, stderr: str) -> JobStatus:
    """A job's status, from the exit status and output of a `qstat` that asked for it alone."""
    job = {key: value.strip('"') for key, value in _FIELD.findall(_VARIABLES.sub("", stdout))}
    if "job_state" not in job:
        return pbs_silence(status, one_line(stderr))
    exit_status = int(job["Exit_status"]) if "Exit_status" in job else None
    return pbs_job_status(job["job_state"], exit_status, job.get("comment", ""))


def _umask(fresh: Path) -> int:
    """This process's, from a file that it has just made. Asking the system would change it under other threads."""
    mode = fresh.stat().st_mode & 0o666
    executable_where_readable = (mode & 0o444) >> 2
    return 0o777 & ~(mode | executable_where_readable)
