"""PBS, through qsub, qstat and qdel."""

import math
import re
from pathlib import Path

from gbsmps.runtime.errors import InputError
from gbsmps.workflow.cluster.schedulers.protocol import (
    GONE,
    NOT_FOUND,
    TIMED_OUT,
    BusyError,
    JobStatus,
    Reservation,
    Scheduler,
    call,
    no_answer,
    one_line,
)

# Some versions print invalid JSON, such as a bare 005, so the few fields needed are picked out by pattern.
_TEXT = r'"(?:\\.|[^"\\])*"'
_VARIABLES = re.compile(rf'"Variable_List":\s*\{{(?:{_TEXT}|[^}}"])*\}}')
_FIELD = re.compile(rf'"(job_state|Exit_status|comment)":\s*({_TEXT}|-?\d+)')

_QUEUE_FULL, _SERVER_DOWN = 38, 162
_UNKNOWN_JOB, _FINISHED_JOB = 153, 35
_OUT_OF_WALLTIME = -29
_SIGNALLED = 256
_DEFAULT_QUEUE = "workq"


class Pbs(Scheduler):
    name, title, default_site = "pbs", "PBS", "polaris"

    def check(self, request: Reservation) -> None:
        self.site.project()
        queue = request.queue or _DEFAULT_QUEUE
        reply = call(["qstat", "-Q", queue])
        if reply.returncode == NOT_FOUND:
            raise InputError(f"{reply.stderr}. Is this a login node of a PBS cluster?")
        if "unknown queue" in reply.stderr.lower():
            raise InputError(f"the PBS server has no queue {queue!r}. `qstat -Q` lists those that it has.")

    def options(self, request: Reservation) -> list[str]:
        """The name, account, queue, nodes and walltime, as words for qsub."""
        chunk = self.site.select.format(cores=self.site.cores, ranks_per_node=math.ceil(request.ranks / request.nodes))
        options = {"-N": request.name, "-A": self.site.project(), "-q": request.queue or _DEFAULT_QUEUE}
        limits = {
            "select": f"{request.nodes}:{chunk}",
            "place": "scatter",
            "walltime": f"{request.minutes // 60:02}:{request.minutes % 60:02}:00",
            "filesystems": self.site.filesystems,
        }
        return [
            *(word for flag, value in options.items() if value for word in (flag, value)),
            *(word for key, value in limits.items() if value for word in ("-l", f"{key}={value}")),
            *self.site.qsub_options,
        ]

    def submit(self, request: Reservation, script: Path) -> tuple[str, Path]:
        log = script.with_suffix(".log")
        # The paths are relative because qsub takes what comes before a colon for a host.
        # `-k doe` writes the log as the job runs, and `-r y` lets a pre-empted job queue again.
        files = ["-o", log.name, "-j", "oe", "-k", "doe", "-W", f"umask={_umask(script):04o}", "-r", "y"]
        words = ["qsub", *files, *self.options(request), script.name]
        reply = call(words, script.parent)
        cause = one_line(reply.stderr.partition("usage:")[0])
        if reply.returncode in (_QUEUE_FULL, _SERVER_DOWN, TIMED_OUT):
            raise BusyError(cause, full=reply.returncode == _QUEUE_FULL)
        if reply.returncode or not reply.stdout.strip():
            raise InputError(f"PBS refused the job: {cause}. It was asked for {' '.join(words[1:])}")
        return reply.stdout.split()[-1], log

    def ask(self, job: str) -> JobStatus:
        reply = call(["qstat", "-x", "-f", "-F", "json", job])
        if "not configured to maintain job history" in reply.stderr:
            reply = call(["qstat", "-f", "-F", "json", job])
        return judge(reply.returncode, reply.stdout, reply.stderr)

    def delete(self, job: str) -> None:
        call(["qdel", job])


def _umask(fresh: Path) -> int:
    """This process's, from a file that it has just made. Asking the system would change it under other threads."""
    mode = fresh.stat().st_mode & 0o666
    return 0o777 & ~(mode | (mode & 0o444) >> 2)


def judge(status: int, stdout: str, stderr: str) -> JobStatus:
    """The verdict on a job, from the exit status and output of a `qstat` that asked for it alone."""
    job = {key: value.strip('"') for key, value in _FIELD.findall(_VARIABLES.sub("", stdout))}
    if "job_state" not in job:
        return GONE if status in (_UNKNOWN_JOB, _FINISHED_JOB) else no_answer(status, stderr)
    state, comment = job["job_state"], job.get("comment", "")
    note = f" ({comment})" if comment else ""
    if state == "F":
        code = int(job["Exit_status"]) if "Exit_status" in job else None
        return JobStatus("success") if code == 0 else JobStatus("failed", _why_it_ended(code) + note)
    if state == "H":
        return JobStatus("stuck", "it is held" + note)
    if state == "Q" and "can never run" in comment.lower():
        return JobStatus("stuck", "it can never run" + note)
    if state in ("S", "U"):
        return JobStatus("stalled", "it is suspended" + note)
    return JobStatus("running")  # even in state E, whose log has not arrived


def _why_it_ended(code: int | None) -> str:
    if code is None:
        return "it was deleted before it ran"
    if code == _OUT_OF_WALLTIME:
        return "it ran out of walltime"
    if code < 0:
        return f"PBS could not run it, with status {code}"
    if code > _SIGNALLED:
        return f"it was deleted or pre-empted, by signal {code - _SIGNALLED}"
    return f"it exited with status {code}"
