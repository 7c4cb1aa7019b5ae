"""Ending jobs for certain, so that no later job races them."""

import time
from collections.abc import Callable, Sequence

from gbsmps.runtime.errors import InputError
from gbsmps.workflow.cluster.orders import Order
from gbsmps.workflow.cluster.recovery import Runs
from gbsmps.workflow.cluster.schedulers.protocol import Scheduler
from gbsmps.workflow.cluster.schedulers.registry import SCHEDULERS

_SECONDS_TO_END = 600


def end_orphans(runs: Runs, tell: Callable[[str], object], seconds: float = _SECONDS_TO_END) -> None:
    """End all that dead runs have left going, here and in a queue."""
    owners = [(order, order.read("owner")) for order in Order.all()]
    jobs = [(order, SCHEDULERS[its["scheduler"]]()) for order, its in owners if its and not runs.lives(its["owner"])]
    if jobs:
        tell(f"Ending what an earlier run left behind: {', '.join(order.folder.name for order, _ in jobs)}")
    if left := end_jobs(jobs, tell, seconds):
        raise InputError(
            f"a job of an earlier run may still be writing. Run again when it has ended. If you know that it has, "
            f"delete {left[0].folder}"
        )
    runs.end_dead_runs()


def end_jobs(jobs: Sequence[tuple[Order, Scheduler]], tell: Callable[[str], object], seconds: float) -> list[Order]:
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
