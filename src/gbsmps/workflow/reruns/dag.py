"""Snakemake's graph of jobs, in which the `Planner` chooses those that run.

Snakemake would go by the files' times and by its notes in .snakemake/, neither of which survives a copy.
"""

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from snakemake.dag import DAG
from snakemake.jobs import Reason

from gbsmps.results.origins import Checksums
from gbsmps.workflow.config.paths import plain_name
from gbsmps.workflow.reruns.planner import Job, Planner

_CHECKSUMS = Path(".snakemake", "gbsmps", "checksums")

#: Snakemake's default limit on starting jobs, which this workflow never reaches. Under any limit, each job that ends
#: wakes the scheduler once a second for the rest of the run, so that a few hundred of them take up a core.
_DEFAULT_JOB_RATE = (100, 1)  # jobs, seconds


class _PlannedReason(Reason):
    """Why a job runs, in the planner's words if it has any."""

    words = ""

    def __str__(self) -> str:
        return self.words or super().__str__()

    def get_names(self) -> Iterator[str]:
        yield from [self.words.partition(":")[0].lower()] if self.words else super().get_names()


class PlannedDag(DAG):
    forcerules: set[Any]

    def __init__(self, workflow: Any, rules: Any, *, targetfiles: set[str], **options: Any) -> None:
        """Drop the `_DEFAULT_JOB_RATE`, and reach a target through its link if it has one."""
        rate = workflow.scheduling_settings and workflow.scheduling_settings.max_jobs_per_timespan
        if rate and (rate.max_jobs, rate.timespan) == _DEFAULT_JOB_RATE:
            workflow.scheduling_settings.max_jobs_per_timespan = None
        self._reasons: dict[Job, _PlannedReason] = defaultdict(_PlannedReason)
        self._up_to_date: set[Job] = set()
        super().__init__(workflow, rules, targetfiles={str(plain_name(Path(to))) for to in targetfiles}, **options)

    async def update_needrun(self, create_inventory: bool = False) -> None:
        """While Snakemake does its own books, the planned jobs count as forced, and all others as finished."""
        jobs = [job for level in self.toposorted() for job in level]
        forced = {job for job in jobs if job.rule in self.forcerules or not self.forcefiles.isdisjoint(job.output)}
        self._planner = Planner(jobs, Checksums(_CHECKSUMS))
        planned = self._planner.plan(self.targetfiles, forced)
        if self._makes_files:
            self._planner.begin(planned)
        asked_for = self.forcerules
        self.forcerules, self._up_to_date = {job.rule for job in planned}, set(jobs) - planned.keys()
        await super().update_needrun()
        self.forcerules, self._up_to_date = asked_for, set()
        for job, words in planned.items():
            self._reasons[job].words = words

    def reason(self, job: Job) -> Reason:
        return self._reasons[job]

    def finished(self, job: Job) -> bool:
        return job in self._up_to_date or super().finished(job)

    async def finish(self, job: Job, *arguments: Any, **options: Any) -> Any:
        for member in job if job.is_group() else [job]:
            if self._makes_files and member.output:
                self._planner.record(member)
        return await super().finish(job, *arguments, **options)

    async def check_incomplete(self) -> None:
        """Every file appears whole or not at all, so a job that was cut short shows by what is missing."""

    async def check_output_mtime(self, *_: Any) -> None:
        """An output may well seem older than its input."""

    @property
    def _makes_files(self) -> bool:
        """Not so in a dry run, or for --dag, --report and their like."""
        return self.workflow.executor_plugin is not None and not self.workflow.dryrun
