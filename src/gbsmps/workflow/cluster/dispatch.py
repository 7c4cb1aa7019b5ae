"""From steps that are ready to steps that have ended: packing them into jobs, submitting, following and retrying.

A step's outcome is what its job has recorded of it. The scheduler's replies only tell whether to wait for that record,
to submit the step again or to give up: see `schedulers.replies`.
"""

import math
import re
import time
import uuid
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from gbsmps.runtime.atomic import remove, write_text
from gbsmps.runtime.errors import InputError
from gbsmps.workflow.cluster.allocation import START_MINUTES, TIME_MARGIN
from gbsmps.workflow.cluster.description import Cluster
from gbsmps.workflow.cluster.job_folder import SUCCESS, JobFolder, Outcome, Owner, Step, append_to_logs
from gbsmps.workflow.cluster.job_script import job_script
from gbsmps.workflow.cluster.recovery import Invocations
from gbsmps.workflow.cluster.schedulers.login import LoginNode
from gbsmps.workflow.cluster.schedulers.protocol import Reservation, Scheduler
from gbsmps.workflow.cluster.schedulers.registry import SCHEDULERS
from gbsmps.workflow.cluster.schedulers.replies import ACTIVE, Action, BusyError, JobStatus

Tell = Callable[[str], object]  #: shows a message to the user

_SHORTEST_MINUTES = 5
_LONGEST_NAME = 120
_LIGHT_STEPS_AT_ONCE = 2
# How long deleted jobs are waited for: those of a dead run, and those of a run that is being stopped.
_SECONDS_FOR_ORPHANS, _SECONDS_AT_EXIT = 600, 10
_LEFT_NO_RECORD = "it left the queue unfinished: deleted, pre-empted or out of walltime"


def reservation_for(cluster: Cluster, steps: Sequence[Step], tries: int = 0) -> Reservation:
    """One job for `steps`, which share a node unless there is just one. Its walltime doubles with each try."""
    first = steps[0]
    queue = cluster.queue if first.nodes else cluster.queue_for_small_jobs
    limits = cluster.limits(queue)
    nodes = max(first.nodes, limits.min_nodes)
    minutes = max(math.ceil(START_MINUTES + _makespan(steps, cluster.cores)), _SHORTEST_MINUTES) * 2**tries
    name = re.sub(r"[^A-Za-z0-9_.+-]", "_", first.name)[:_LONGEST_NAME]
    if len(steps) > 1:
        name += f"+{len(steps) - 1}"
    gpus = max(step.gpus for step in steps)
    return Reservation(name, queue, nodes, max(first.ranks, nodes), gpus, min(minutes, limits.minutes(nodes)))


def _makespan(steps: Sequence[Step], cores: int) -> float:
    """The minutes that the runner takes, which starts each step in turn as soon as it has the cores."""
    free_at = [0.0] * cores  # in ascending order
    for step in steps:
        threads = min(step.threads, cores)
        start = free_at[threads - 1]
        free_at = sorted([start + step.minutes] * threads + [max(at, start) for at in free_at[threads:]])
    return free_at[-1]


class EndedStep(NamedTuple):
    step: Step
    failure: str  #: empty if it succeeded


@dataclass
class _Job:
    """A job that has been submitted, and is being followed."""

    steps: list[Step]
    scheduler: Scheduler
    queue: str | None
    folder: JobFolder
    id: str
    log: Path | None
    unreported: set[int]  #: the indices of the steps that have not been reported as ended
    status: JobStatus = ACTIVE
    since: float = field(default_factory=time.monotonic)  #: that it has been running, queued, blocked or ended
    last_asked: float = field(default_factory=time.monotonic)
    told: set[str] = field(default_factory=set)  #: the reasons for taking its turn that the user has heard

    def __str__(self) -> str:
        return f"{self.scheduler.title} job {self.id}"


class Dispatcher:
    """One run's jobs. Nothing here waits: call `advance` again and again."""

    def __init__(
        self, scheduler: Scheduler, logs: Path, run: str, tell: Tell, retries: int = 3, interval: float = 10
    ) -> None:
        """`run` names the jobs' owner, and `interval` is the seconds between questions about a job."""
        self._scheduler, self._cluster, self._login_node = scheduler, scheduler.cluster, LoginNode()
        self._logs, self._run, self._tell = logs.absolute(), run, tell
        self._retries, self._interval = retries, interval
        self._waiting: list[Step] = []
        self._jobs: list[_Job] = []
        self._tries: Counter[Step] = Counter()
        self._told_of_limit: set[str | None] = set()  # the queues that this run has filled
        self._last_added = self._next_submission = 0.0
        self._busy_cause, self._busy_since = "", 0.0  # while the server takes no job

    def add(self, step: Step) -> None:
        self._waiting.append(step)
        if not step.light:
            self._last_added = time.monotonic()

    def advance(self) -> Iterator[EndedStep]:
        """Ask about the jobs and submit new ones. It yields the steps that have ended since the last call."""
        for job in list(self._jobs):
            yield from self._follow(job)
        while steps := self._next_job():
            try:
                self._submit(steps)
            except BusyError as busy:
                yield from self._wait_for_server(busy)
            except InputError as error:
                yield from self._fail_unsubmitted(steps, str(error))

    def cancel(self) -> None:
        """Delete this run's jobs."""
        self._waiting.clear()
        jobs, self._jobs = self._jobs, []
        _end_jobs({job.folder: job.scheduler for job in jobs}, self._tell, _SECONDS_AT_EXIT)

    # Submitting

    def _next_job(self) -> list[Step]:
        """The steps of a job for which there is room now."""
        queued = Counter(job.queue for job in self._jobs if job.scheduler is self._scheduler)
        light_steps = len(self._jobs) - queued.total()
        now = time.monotonic()
        for step in self._waiting:
            if step.light:
                if light_steps < _LIGHT_STEPS_AT_ONCE:
                    return [step]
                continue
            queue = reservation_for(self._cluster, [step]).queue
            is_full = queued[queue] >= self._cluster.limits(queue).jobs
            if is_full and queue not in self._told_of_limit:
                self._told_of_limit.add(queue)
                self._tell(f"{step.name} waits for a job to end, since the queue takes {queued[queue]} at a time.")
            if is_full or now < self._next_submission:
                continue
            if step.nodes:
                return [step]
            if now >= self._last_added + self._interval:  # others that could share its node have had time to come
                return self._fill_a_node(queue)
        return []

    def _fill_a_node(self, queue: str | None) -> list[Step]:
        """As many small steps as end within `target_hours`, or with the longest of them."""
        cluster = self._cluster
        small = [step for step in self._waiting if not (step.nodes or step.light)]
        first, *others = sorted(small, key=lambda step: (-step.threads, -step.minutes))
        target_minutes = TIME_MARGIN * 60 * cluster.target_hours  # a step's minutes have that margin too
        most_minutes = min(target_minutes, cluster.limits(queue).minutes(1) - START_MINUTES)
        packed = [first]
        for step in others:
            if _makespan([*packed, step], cluster.cores) <= max(most_minutes, _makespan(packed, cluster.cores)):
                packed.append(step)
        return packed

    def _submit(self, steps: list[Step]) -> None:
        light = steps[0].light
        scheduler = self._login_node if light else self._scheduler
        reservation = reservation_for(self._cluster, steps, max(self._tries[step] for step in steps))
        stem = f"{reservation.name}.{uuid.uuid4().hex[:8]}"
        folder = JobFolder.create(stem, steps, self._cluster.cores, Owner(scheduler.name, self._run))
        script = folder.path / "job.sh" if light else self._logs / f"{stem}.sh"
        try:
            write_text(script, job_script(None if light else self._cluster, folder))
            job_id, log = scheduler.submit(reservation, script)
        except (BusyError, InputError):
            folder.delete()
            remove(script)
            raise
        folder.record_id(job_id)
        job = _Job(steps, scheduler, reservation.queue, folder, job_id, log, unreported=set(range(len(steps))))
        self._jobs.append(job)
        self._waiting = [step for step in self._waiting if step not in steps]
        if not light:
            self._busy_cause = ""
            nodes = "1 node" if reservation.nodes == 1 else f"{reservation.nodes} nodes"
            size = f"{nodes} for up to {reservation.minutes} minutes"
            self._tell(f"{job} is {reservation.name}, on {size}. Its log is {log}")

    def _wait_for_server(self, busy: BusyError) -> Iterator[EndedStep]:
        """Put off the next submission. Once the patience has run out, fail every step that needs the queue."""
        now, cluster = time.monotonic(), self._cluster
        if not self._busy_cause:
            self._busy_since = now
        if self._busy_cause != str(busy):
            self._tell(f"Waiting to submit: {busy}.")
        self._busy_cause, self._next_submission = str(busy), now + cluster.pause_seconds
        hours = cluster.patience_hours
        if busy.full:  # a place may take as long to come as a job takes
            hours += cluster.limits(cluster.queue).hours
        if now - self._busy_since > 3600 * hours:
            reason = f"{self._scheduler.title} has taken no job for {hours:g} hours: {busy}"
            yield from self._fail_unsubmitted([step for step in self._waiting if not step.light], reason)

    def _fail_unsubmitted(self, steps: list[Step], reason: str) -> Iterator[EndedStep]:
        self._waiting = [step for step in self._waiting if step not in steps]
        for step in steps:
            append_to_logs(step.logs, f"error: {reason}")
            yield EndedStep(step, reason)

    # Following

    def _follow(self, job: _Job) -> Iterator[EndedStep]:
        if job.scheduler is self._scheduler and time.monotonic() < job.last_asked + self._interval:
            return
        status = self._ask(job)
        recorded, setup_line = job.folder.outcomes(), job.folder.failed_setup_line()
        unaccounted = not setup_line and not job.unreported <= recorded.keys()
        if status.action is Action.WAIT or (unaccounted and self._records_may_be_late(job)):
            succeeded = {index for index in job.unreported if recorded.get(index) == SUCCESS}
            if succeeded != job.unreported:  # the last steps wait for the job's end, so that no job outlives its run
                job.unreported -= succeeded
                yield from (EndedStep(job.steps[index], "") for index in sorted(succeeded))
            return

        self._jobs.remove(job)
        if status.ended:
            job.folder.delete()
        else:
            _end_jobs({job.folder: job.scheduler}, self._tell, seconds=0)
        for index in sorted(job.unreported):
            yield from self._report_or_retry(job, job.steps[index], _outcome(recorded.get(index), setup_line, status))

    def _ask(self, job: _Job) -> JobStatus:
        """The job's status. One that has been blocked for longer than the patience is given up."""
        before, job.status = job.status, job.scheduler.ask(job.id)
        status, hours = job.status, self._cluster.patience_hours
        job.last_asked = time.monotonic()
        if (status.blocked, status.ended, not status.turn) != (before.blocked, before.ended, not before.turn):
            job.since = job.last_asked
        if not status.blocked:
            self._tell_of_turn(job)
            return status
        if status != before:
            self._tell(f"Waiting up to {hours:g} hours for {job}: {status.reason}.")
        if job.last_asked - job.since < 3600 * hours:
            return status
        return JobStatus(Action.FINAL, f"{status.reason}, after {hours:g} hours")

    def _tell_of_turn(self, job: _Job) -> None:
        """Say why a job has not run for a while, once for each reason, whatever the numbers in that."""
        kind = re.sub(r"\d+", "", job.status.turn)
        if kind and kind not in job.told and job.last_asked - job.since >= self._cluster.pause_seconds:
            job.told.add(kind)
            self._tell(f"Waiting for {job}: {job.status.turn}.")

    def _records_may_be_late(self, job: _Job) -> bool:
        """A job has just ended with no failure that the server knows of, and a node's files can be slow to show."""
        quietly_ended = job.status.ended and not job.status.reason
        return quietly_ended and time.monotonic() - job.since < 2 * self._cluster.pause_seconds

    def _report_or_retry(self, job: _Job, step: Step, outcome: Outcome) -> Iterator[EndedStep]:
        if outcome == SUCCESS:
            yield EndedStep(step, "")
            return
        reason = f"{job} failed in {step.name}: {outcome.reason.rstrip('.')}."
        append_to_logs([*step.logs, job.log] if job.log else step.logs, reason)
        if outcome.final or step.light or self._tries[step] >= self._retries:
            yield EndedStep(step, f"{reason} Its log is {job.log}" if job.log else reason)
        else:
            self._tries[step] += 1
            self._tell(f"{reason} It is tried again.")
            self._waiting.append(step)


def _outcome(recorded: Outcome | None, failed_setup_line: str, status: JobStatus) -> Outcome:
    """That of a step whose job is over. Only the step's own record makes it a success, whatever the server says."""
    if failed_setup_line:
        return Outcome(f"this line of the site's setup failed: {failed_setup_line}", final=True)
    if recorded and (recorded == SUCCESS or recorded.final):
        return recorded
    causes = [cause for cause in (status.reason, recorded.reason if recorded else "") if cause]
    return Outcome("; ".join(causes) or _LEFT_NO_RECORD, final=status.action is Action.FINAL)


def end_orphans(runs: Invocations, tell: Tell, seconds: float = _SECONDS_FOR_ORPHANS) -> None:
    """End all that dead runs have left going, here and in a queue."""
    orphans = {
        folder: SCHEDULERS[owner.scheduler]()
        for folder in JobFolder.all()
        if (owner := folder.owner()) and not runs.lives(owner.run)
    }
    if orphans:
        tell(f"Ending what an earlier run left behind: {', '.join(folder.path.name for folder in orphans)}")
    if left := _end_jobs(orphans, tell, seconds):
        raise InputError(
            f"a job of an earlier run may still be writing. Run again when it has ended. If you know that it has, "
            f"delete {left[0].path}"
        )
    runs.end_dead_runs()


def _end_jobs(jobs: Mapping[JobFolder, Scheduler], tell: Tell, seconds: float) -> list[JobFolder]:
    """Delete the jobs, and wait up to `seconds` for them to end. The folders of those that have not are kept."""
    live = {folder: folder.withdraw() for folder in jobs}  # with the ids
    deadline, pause, reasons = time.monotonic() + seconds, 0.1, {}
    while True:
        for folder, job_id in list(live.items()):
            if job_id:
                jobs[folder].delete(job_id)
            if not job_id or (status := jobs[folder].ask(job_id)).ended:
                folder.delete()
                del live[folder]
            else:
                reasons[folder] = status.reason or "it is being deleted"
        if not live or time.monotonic() >= deadline:
            break
        pause = min(2 * pause, 10)
        time.sleep(pause)
    for folder, job_id in live.items():
        tell(f"{jobs[folder].title} job {job_id} has not ended yet: {reasons[folder]}.")
    return list(live)
