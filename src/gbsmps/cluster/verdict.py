"""What a reply of `qstat -f -F json` says of one job."""

import re
from dataclasses import dataclass
from typing import Literal

# Some versions print invalid JSON, such as a bare 005, so the few fields needed are picked out by pattern.
_TEXT = r'"(?:\\.|[^"\\])*"'
_VARIABLES = re.compile(rf'"Variable_List":\s*\{{(?:{_TEXT}|[^}}"])*\}}')
_FIELD = re.compile(rf'"(job_state|Exit_status|comment)":\s*({_TEXT}|-?\d+)')

_UNKNOWN_JOB, _FINISHED_JOB = 153, 35
_OUT_OF_WALLTIME = -29
_SIGNALLED = 256


@dataclass(frozen=True)
class Verdict:
    """A job's state, and why.

    Besides "running", "success" and "failed", a job may be "stuck" (it will never run, and must be deleted),
    "stalled" (it may yet go on, so it is worth a wait) or "gone" (the server no longer knows it).
    """

    state: Literal["running", "success", "failed", "stuck", "stalled", "gone"]
    reason: str = ""


def judge(status: int, stdout: str, stderr: str) -> Verdict:
    """The verdict on a job, from the exit status and output of a `qstat` that asked for it alone."""
    job = {key: value.strip('"') for key, value in _FIELD.findall(_VARIABLES.sub("", stdout))}
    if "job_state" not in job:
        if status in (_UNKNOWN_JOB, _FINISHED_JOB):
            return Verdict("gone", "it left the queue unfinished: deleted, pre-empted or out of walltime")
        return Verdict("stalled", f"the server does not answer ({' '.join(stderr.split()) or status})")
    state, comment = job["job_state"], job.get("comment", "")
    note = f" ({comment})" if comment else ""
    if state == "F":
        code = int(job["Exit_status"]) if "Exit_status" in job else None
        return Verdict("success") if code == 0 else Verdict("failed", _why_it_ended(code) + note)
    if state == "H":
        return Verdict("stuck", "it is held" + note)
    if state == "Q" and "can never run" in comment.lower():
        return Verdict("stuck", "it can never run" + note)
    if state in ("S", "U"):
        return Verdict("stalled", "it is suspended" + note)
    return Verdict("running")  # even in state E, whose log has not arrived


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
