"""Every reply of PBS and Slurm, sorted by what is to be done about it.

    wait    the obstacle passes by itself or with the operators' work, such as a limit, a hold or an outage
    retry   this job will do no more, but another may: the steps that it has not finished are submitted again
    final   another job would fare the same, so the steps fail with the server's message

In each table the first row that matches decides. A job waits without limit only where a row says that it is taking its
turn. For any other reason, listed or not, it waits for the site's patience. A refusal that is not listed is final.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

from gbsmps.runtime.errors import InputError

#: The exit statuses of a command that did not answer in time, and of one that is not installed.
TIMED_OUT, NOT_FOUND = 124, 127


class Action(Enum):
    WAIT = auto()
    RETRY = auto()
    FINAL = auto()


WAIT, RETRY, FINAL = Action.WAIT, Action.RETRY, Action.FINAL


@dataclass(frozen=True)
class JobStatus:
    """What the server says of a job."""

    action: Action
    reason: str = ""  #: what is amiss, if the server knows of anything
    ended: bool = False  #: whether the job can write no more
    turn: str = ""  #: why a job is not running although nothing is amiss

    @property
    def blocked(self) -> bool:
        """Whether it is waited for although something is amiss. Such a wait has a limit."""
        return self.action is WAIT and bool(self.reason)


#: Running.
ACTIVE = JobStatus(WAIT)
#: Finished or forgotten. That is no proof of success: OpenPBS gives a deleted job of root's the exit status 0.
ENDED = JobStatus(RETRY, ended=True)


class BusyError(Exception):
    """The server takes no job now, but should later."""

    def __init__(self, cause: str, full: bool) -> None:
        super().__init__(cause)
        self.full = full  #: whether the obstacle is a limit, which lifts when another job ends


class _JobRow(NamedTuple):
    state: str  #: a pattern for the whole state
    detail: str  #: a pattern for any part of PBS's comment or Slurm's reason
    action: Action
    meaning: str
    is_amiss: bool = True  #: false for a wait that is the scheduler's ordinary work


# PBS. The state of a finished job is written here with its exit status, as in "F 271".

_PBS_TAKING_ITS_TURN = (
    "^$|^Job run|Not enough|Insufficient amount|No available resources|exclusive node|ineligible state|placement set"
    "|would conflict|would break|would cross|Draining|limit"
)
_PBS_JOBS = (
    _JobRow("R", "", WAIT, ""),
    _JobRow("E", "", WAIT, "it is exiting", is_amiss=False),
    _JobRow("W", "", WAIT, "its time to start has not come", is_amiss=False),
    _JobRow("T", "", WAIT, "it is being routed", is_amiss=False),
    _JobRow("M", "", WAIT, "it was moved to another server, where it cannot be followed"),
    _JobRow("H", "too many failed attempts", RETRY, "PBS could not start it"),
    _JobRow("H", "", WAIT, "it is held"),
    _JobRow("S|U", "", WAIT, "it is suspended"),
    # Operators take a file system or a licence out of service through a resource of the server or the queue.
    _JobRow("Q", "Can Never Run: Insufficient amount of (server|queue) resource", WAIT, "a resource is unavailable"),
    _JobRow("Q", "Can Never Run", FINAL, "it can never run"),
    _JobRow("Q", _PBS_TAKING_ITS_TURN, WAIT, "it is queued", is_amiss=False),
    _JobRow("Q", "", WAIT, "it is kept back"),
    _JobRow("F", "", RETRY, "it was deleted before it ran"),
    _JobRow("F 0", "", RETRY, ""),
    _JobRow("F -29", "", RETRY, "it ran out of walltime"),
    _JobRow(r"F -\d+", "", RETRY, "PBS could not run it, with status {code}"),
    _JobRow(r"F (25[7-9]|2[6-9]\d|3\d\d)", "", RETRY, "it was deleted or pre-empted, by signal {signal}"),
    _JobRow(r"F \d+", "", RETRY, "it exited with status {code}"),
)
_PBS_SIGNALLED = 256  # is added to the signal that has killed a job

# A command of PBS exits with its error's number in pbs_error.h, modulo 256.
_PBS_FORGOTTEN = {
    15001,  # UNKJOBID
    15139,  # HISTJOBID: it has finished, and no history was asked for
}
_PBS_FULL = {
    15046,  # MAXQUED: the queue's number of jobs
    15142,  # ENTLIMCT: a user's or a project's number of jobs
    15143,  # ENTLIMRESC: a user's or a project's share of a resource
}
_PBS_FORBIDDEN = {
    15007,  # PERM: the user may not use the server
    15008,  # BADHOST: nor may this host
}
_PBS_UNAVAILABLE = {
    15010,  # SYSTEM, which is what a refused connection gives
    15021,  # QUNOENB: the queue is disabled
    15031,  # PROTOCOL, as when the connection breaks
    15033,  # NOCONNECTS
    15034,  # NOSERVER
    15044,  # RESCUNAV: resources are temporarily unavailable
    15060,  # SVRDOWN: the server is shutting down
    15117,  # CONNFULL
    15208,  # TRYAGAIN
}


def pbs_job_status(state: str, exit_status: int | None, comment: str) -> JobStatus:
    """From the fields that qstat gives."""
    ended = state == "F"
    if ended and exit_status is not None:
        state = f"F {exit_status}"
    numbers = {"code": exit_status, "signal": (exit_status or 0) - _PBS_SIGNALLED}
    return _look_up(_PBS_JOBS, state, comment, ended, **numbers)


def pbs_silence(status: int, message: str) -> JobStatus:
    """From a qstat that has told nothing of the job. Jobs survive a restart of the server."""
    return ENDED if _is_among(status, _PBS_FORGOTTEN) else _no_answer(status, message)


def pbs_refusal(status: int, message: str) -> BusyError | InputError:
    """From a qsub that has failed."""
    if _is_among(status, _PBS_FULL):
        return BusyError(message, full=True)
    if is_pbs_forbidden(message):
        return InputError(message)
    if _is_among(status, _PBS_UNAVAILABLE) or status == TIMED_OUT or "cannot connect to server" in message:
        return BusyError(message, full=False)
    return InputError(message)


def is_pbs_forbidden(message: str) -> bool:
    """PBS words this as it does an outage: "cannot connect to server"."""
    return any(f"errno={error}" in message for error in _PBS_FORBIDDEN)


def _is_among(status: int, pbs_errors: set[int]) -> bool:
    return any(status == error % 256 for error in pbs_errors)


# Slurm.

_SLURM_IMPOSSIBLE = (
    r"Partition(Config|TimeLimit)|BadConstraints|(Account|QOS)NotAllowed|Max\w+Per(Job|Node)|MaxMemPerLimit|QOSMin"
    r"|DependencyNeverSatisfied"
)
_SLURM_SPENT = "Grp.*(?<!Run)Minutes|GrpWall|UsageThreshold"
# The limits here lift when other jobs end. Slurm says "Nodes required…" of busy nodes as well as of drained ones.
_SLURM_TAKING_ITS_TURN = (
    "^$|Priority|Resources|Nodes required for job|reserved for other job|BeginTime|Dependency|Reservation$|Licenses"
    "|Prolog|Cleaning|SchedDefer|FedJobLock|BurstBuffer|Grp|Max|(Association|QOS)(Job|Resource)Limit"
)
_SLURM_ENDINGS = (
    _JobRow("COMPLETED", "", RETRY, ""),
    _JobRow("FAILED", "", RETRY, "it ended with an error"),
    _JobRow("CANCELLED", "", RETRY, "it was cancelled"),
    _JobRow("TIMEOUT", "", RETRY, "it ran out of walltime"),
    _JobRow("DEADLINE", "", RETRY, "it missed its deadline"),
    _JobRow("PREEMPTED", "", RETRY, "it was pre-empted"),
    _JobRow("OUT_OF_MEMORY", "", RETRY, "it ran out of memory"),
    _JobRow("NODE_FAIL", "", RETRY, "its node failed"),
    _JobRow("BOOT_FAIL", "", RETRY, "its node did not start"),
)
_SLURM_JOBS = (
    *_SLURM_ENDINGS,
    _JobRow("PENDING|REQUEUE_HOLD", "failed.requeued.held|JobHoldMaxRequeue", RETRY, "Slurm could not start it"),
    _JobRow("PENDING", "JobHeld", WAIT, "it is held"),
    _JobRow("REQUEUE_HOLD|SPECIAL_EXIT", "", WAIT, "it is held"),
    _JobRow("SUSPENDED|STOPPED", "", WAIT, "it is suspended"),
    _JobRow("PENDING", _SLURM_IMPOSSIBLE, FINAL, "it can never run"),
    _JobRow("PENDING|RESV_DEL_HOLD", "ReservationDeleted", FINAL, "its reservation was deleted"),
    _JobRow("PENDING", _SLURM_SPENT, WAIT, "its allocation is used up"),
    _JobRow("PENDING", _SLURM_TAKING_ITS_TURN, WAIT, "it is queued", is_amiss=False),
    # Such as PartitionDown, PartitionNodeLimit while nodes are drained, or InvalidAccount while the accounts are down.
    _JobRow("PENDING", "", WAIT, "it is kept back"),
    _JobRow("RUNNING", "", WAIT, ""),
    _JobRow("CONFIGURING", "", WAIT, "its nodes are starting", is_amiss=False),
    _JobRow("COMPLETING|STAGE_OUT", "", WAIT, "it is exiting", is_amiss=False),
)

# Slurm's commands all fail with the status 1, so their messages have to tell.
_SLURM_FORGOTTEN = "Invalid job id"
_SLURM_FULL = "MaxSubmitJob|GrpSubmitJob"
_SLURM_UNAVAILABLE = (
    "Unable to contact slurm controller|timed out|temporarily una|standby mode|Zero Bytes were transmitted"
    "|Communication connection failure|System submissions disabled|Required (partition|node) not available"
    "|not available now|nodes are busy|try again|retry later"
)
#: What `sbatch --test-only` says of a request that is wrong in itself, however many nodes are up.
SLURM_MALFORMED = "(invalid|unrecognized) (partition|option|qos|feature|generic resource)"


def slurm_job_status(state: str, reason: str) -> JobStatus:
    """From the fields that squeue gives. A job that is COMPLETING has not ended, since its processes may write."""
    ended = any(row.state == state for row in _SLURM_ENDINGS)
    return _look_up(_SLURM_JOBS, state, "" if reason == "None" else reason, ended)


def slurm_silence(status: int, message: str) -> JobStatus:
    """From an squeue that has told nothing of the job."""
    return ENDED if not status or _SLURM_FORGOTTEN in message else _no_answer(status, message)


def slurm_refusal(message: str) -> BusyError | InputError:
    """From an sbatch that has failed."""
    if re.search(_SLURM_FULL, message, re.IGNORECASE):
        return BusyError(message, full=True)
    if re.search(_SLURM_UNAVAILABLE, message, re.IGNORECASE):
        return BusyError(message, full=False)
    return InputError(message)


def _look_up(table: Sequence[_JobRow], state: str, detail: str, ended: bool, **numbers: int | None) -> JobStatus:
    for row in table:
        if re.fullmatch(row.state, state) and re.search(row.detail, detail, re.IGNORECASE):
            meaning = row.meaning.format(**numbers)
            words = f"{meaning} ({detail})" if meaning and detail else meaning
            return JobStatus(row.action, words, ended) if row.is_amiss else JobStatus(WAIT, turn=words)
    return JobStatus(WAIT, f"it is in the state {state}")


def _no_answer(status: int, message: str) -> JobStatus:
    return JobStatus(WAIT, f"the server does not answer ({message or status})")
