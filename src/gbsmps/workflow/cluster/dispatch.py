"""From steps that are ready to steps that have ended: packing them into jobs, submitting, following and retrying."""

import math
import re
import time
import uuid
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from gbsmps.runtime.atomic import remove, write_text
from gbsmps.runtime.errors import InputError
from gbsmps.workflow.cluster.layout import START_MINUTES
from gbsmps.workflow.cluster.orders import Ending, JobFolder, Step, append_to_logs, job_script
from gbsmps.workflow.cluster.recovery import Runs
from gbsmps.workflow.cluster.schedulers.login import LoginNode
from gbsmps.workflow.cluster.schedulers.protocol import BusyError, JobStatus, Reservation, Scheduler
from gbsmps.workflow.cluster.schedulers.registry import SCHEDULERS
from gbsmps.workflow.cluster.site import Cluster

_SECONDS_TO_END = 600


def end_orphans(runs: Runs, tell: Callable[[str], object], seconds: float = _SECONDS_TO_END) -> None:
    """End all that dead runs have left going, here and in a queue."""
    owners = [(order, order.read("owner")) for order in JobFolder.all()]
    jobs = [(order, SCHEDULERS[its["scheduler"]]()) for order, its in owners if its and not runs.lives(its["owner"])]
    if jobs:
        tell(f"Ending what an earlier run left behind: {', '.join(order.folder.name for order, _ in jobs)}")
    if left := end_jobs(jobs, tell, seconds):
        raise InputError(
            f"a job of an earlier run may still be writing. Run again when it has ended. If you know that it has, "
            f"delete {left[0].folder}"
        )
    runs.end_dead_runs()


def end_jobs(
    jobs: Sequence[tuple[JobFolder, Scheduler]], tell: Callable[[str], object], seconds: float
) -> list[JobFolder]:
    """Delete the jobs, and wait for them to end. The orders of those that have not are kept, for the next run."""
    live = {order: (scheduler, order.withdraw()) for order, scheduler in jobs}
    deadline, pause, reasons = time.monotonic() + seconds, 0.1, {}
    while True:
        for order, (scheduler, job) in list(live.items()):
            if job:
                scheduler.delete(job)
            if not job or (verdict := scheduler.ask(job)).ended:
                order.close()
                del live[order]
            else:
                reasons[order] = verdict.reason or "it is being deleted"
        if not live or time.monotonic() >= deadline:
            break
        time.sleep(pause := min(2 * pause, 10))
    for order, (scheduler, job) in live.items():
        tell(f"{scheduler.title} job {job} has not ended yet: {reasons[order]}.")
    return list(live)


_SHORTEST_MINUTES = 5
_LONGEST_NAME = 120
_LIGHT_AT_ONCE = 2


def request_for(site: Cluster, steps: Sequence[Step], tries: int = 0) -> Reservation:
    """One job for `steps`, which share a node unless there is just one. Its walltime doubles with each try."""
    first = steps[0]
    queue = site.queue if first.nodes else site.queue_for_small_jobs
    limits = site.limits(queue)
    nodes = max(first.nodes, limits.min_nodes)
    minutes = max(math.ceil(START_MINUTES + _makespan(steps, site.cores)), _SHORTEST_MINUTES) * 2**tries
    name = re.sub(r"[^A-Za-z0-9_.+-]", "_", first.name)[:_LONGEST_NAME] + f"+{len(steps) - 1}" * (len(steps) > 1)
    return Reservation(name, queue, nodes, max(first.ranks, nodes), first.gpus, min(minutes, limits.minutes(nodes)))


def _makespan(steps: Sequence[Step], cores: int) -> float:
    """The minutes that the runner takes, which starts each step in turn as soon as it has the cores."""
    free = [0.0] * cores
    for step in steps:
        threads = min(step.threads, cores)
        start = free[threads - 1]
        free = sorted([start + step.minutes] * threads + [max(at, start) for at in free[threads:]])
    return free[-1]


@dataclass
class _Job:
    steps: list[Step]
    scheduler: Scheduler
    request: Reservation
    order: JobFolder
    id: str
    log: Path | None
    open: set[int]  #: the steps that have no outcome yet
    state: str = "running"
    since: float = field(default_factory=time.monotonic)  #: that it has been in that state
    asked: float = field(default_factory=time.monotonic)


class Dispatcher:
    """One run's jobs. Nothing here waits: call `advance` again and again."""

    def __init__(
        self,
        scheduler: Scheduler,
        logs: Path,
        owner: str,
        tell: Callable[[str], object],
        retries: int = 3,
        interval: float = 10,  # seconds between questions about a job
    ) -> None:
        self.scheduler, self.site, self.login = scheduler, scheduler.site, LoginNode()
        self.logs, self.owner, self.tell, self.retries, self.interval = logs.absolute(), owner, tell, retries, interval
        self._waiting: list[Step] = []
        self._jobs: list[_Job] = []
        self._tries: Counter[Step] = Counter()
        self._last_added = self._next_submit = 0.0
        self._busy: tuple[str, float] | None = None  # why the server takes no job, and since when

    def add(self, step: Step) -> None:
        self._waiting.append(step)
        if not step.light:
            self._last_added = time.monotonic()

    def advance(self) -> Iterator[tuple[Step, str]]:
        """The steps that have ended since the last call, each with the reason for its failure or else with ""."""
        for job in list(self._jobs):
            yield from self._follow(job)
        while steps := self._next_job():
            try:
                self._submit(steps)
            except BusyError as busy:
                if reason := self._after_refusal(busy):
                    yield from self._refuse([step for step in self._waiting if not step.light], reason)
            except InputError as error:
                yield from self._refuse(steps, str(error))

    def cancel(self) -> None:
        """Delete this run's jobs."""
        self._waiting.clear()
        jobs, self._jobs = self._jobs, []
        end_jobs([(job.order, job.scheduler) for job in jobs], self.tell, seconds=10)

    def _next_job(self) -> list[Step]:
        """The steps of a job for which there is room now."""
        taken = Counter(job.request.queue for job in self._jobs if job.scheduler is self.scheduler)
        now = time.monotonic()
        for step in self._waiting:
            if step.light:
                if sum(job.scheduler is self.login for job in self._jobs) < _LIGHT_AT_ONCE:
                    return [step]
                continue
            queue = request_for(self.site, [step]).queue
            if now < self._next_submit or taken[queue] >= self.site.limits(queue).jobs:
                continue
            if step.nodes:
                return [step]
            if now >= self._last_added + self.interval:  # others that could share its node have had time to come
                return self._sharing_a_node(queue)
        return []

    def _sharing_a_node(self, queue: str | None) -> list[Step]:
        """As many small steps as end within the site's target, or with the longest of them."""
        small = (step for step in self._waiting if not (step.nodes or step.light))
        packed, *others = ([step] for step in sorted(small, key=lambda step: (-step.threads, -step.minutes)))
        most = min(120 * self.site.target_hours, self.site.limits(queue).minutes(1) - START_MINUTES)
        for other in others:
            if _makespan(packed + other, self.site.cores) <= max(most, _makespan(packed, self.site.cores)):
                packed += other
        return packed

    def _submit(self, steps: list[Step]) -> None:
        scheduler = self.login if steps[0].light else self.scheduler
        request = request_for(self.site, steps, max(self._tries[step] for step in steps))
        stem = f"{request.name}.{uuid.uuid4().hex[:8]}"
        order = JobFolder.place(stem, steps, self.site.cores, scheduler.name, self.owner)
        script = order.folder / "job.sh" if steps[0].light else self.logs / f"{stem}.sh"
        try:
            write_text(script, job_script(None if steps[0].light else self.site, order))
            job, log = scheduler.submit(request, script)
        except (BusyError, InputError):
            order.close()
            remove(script)
            raise
        order.note_id(job)
        self._jobs.append(_Job(steps, scheduler, request, order, job, log, set(range(len(steps)))))
        self._waiting = [step for step in self._waiting if step not in steps]
        if log:
            self._busy = None
            size = f"{request.nodes} node{'s' * (request.nodes > 1)} for up to {request.minutes} minutes"
            self.tell(f"{scheduler.title} job {job} is {request.name}, on {size}. Its log is {log}")

    def _after_refusal(self, busy: BusyError) -> str:
        """Pause, or give the reason to give up. A place in a full queue may take as long to come as a job takes."""
        now = time.monotonic()
        cause, since = self._busy or ("", now)
        if cause != str(busy):
            self.tell(f"Waiting to submit: {busy}.")
        self._busy, self._next_submit = (str(busy), since), now + self.site.pause_seconds
        hours = self.site.patience_hours + busy.full * self.site.limits(self.site.queue).hours
        return f"{self.scheduler.title} has taken no job for {hours:g} hours: {busy}" * (now - since > 3600 * hours)

    def _refuse(self, steps: list[Step], reason: str) -> Iterator[tuple[Step, str]]:
        self._waiting = [step for step in self._waiting if step not in steps]
        for step in steps:
            append_to_logs(step.logs, f"error: {reason}")
            yield step, reason

    def _follow(self, job: _Job) -> Iterator[tuple[Step, str]]:
        if job.log and time.monotonic() < job.asked + self.interval:
            return
        job.asked, verdict = time.monotonic(), self._verdict(job)
        if verdict.state == "running":
            done = {index for index in job.open if job.order.ending(index) == Ending()}
            if done != job.open:  # the last steps wait for the job's end, so that no job outlives its run
                job.open -= done
                yield from ((job.steps[index], "") for index in sorted(done))
            return
        self._jobs.remove(job)
        endings = {index: self._ending(job, index, verdict) for index in sorted(job.open)}
        if verdict.ended:
            job.order.close()
        else:
            end_jobs([(job.order, job.scheduler)], self.tell, seconds=0)
        for index, ending in endings.items():
            yield from self._settle(job, job.steps[index], ending)

    def _verdict(self, job: _Job) -> JobStatus:
        """A stalled or vanished job counts as running for a while: its records may be slow to show."""
        verdict, now = job.scheduler.ask(job.id), time.monotonic()
        if verdict.state != job.state:
            job.state, job.since = verdict.state, now
            if verdict.state == "stalled":
                self.tell(f"Waiting for {job.scheduler.title} job {job.id}: {verdict.reason}.")
        if verdict.state == "stalled":
            if now - job.since < 3600 * self.site.patience_hours:
                return JobStatus("running")
            return JobStatus("stuck", f"{verdict.reason}, after {self.site.patience_hours:g} hours")
        recorded = job.order.text("setup") or all(map(job.order.ending, job.open))
        if verdict.state == "gone" and not recorded and now - job.since < 2 * self.site.pause_seconds:
            return JobStatus("running")
        return verdict

    def _ending(self, job: _Job, index: int, verdict: JobStatus) -> Ending:
        if verdict.state == "success":
            return Ending()
        if line := job.order.text("setup"):
            return Ending(f"this line of the site's setup failed: {line}", final=True)
        own = job.order.ending(index)
        if own and (own.final or not own.reason or verdict.state == "gone"):
            return own
        return Ending(
            "; ".join(filter(None, [verdict.reason, own.reason if own else ""])), final=verdict.state == "stuck"
        )

    def _settle(self, job: _Job, step: Step, ending: Ending) -> Iterator[tuple[Step, str]]:
        if not ending.reason:
            yield step, ""
            return
        reason = f"{job.scheduler.title} job {job.id} failed in {step.name}: {ending.reason.rstrip('.')}."
        append_to_logs([*step.logs, *filter(None, [job.log])], reason)
        if ending.final or step.light or self._tries[step] >= self.retries:
            yield step, reason + (f" Its log is {job.log}" if job.log else "")
        else:
            self._tries[step] += 1
            self.tell(f"{reason} It is tried again.")
            self._waiting.append(step)
