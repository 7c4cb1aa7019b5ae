"""The jobs that must run, and why. A `job` here is one of Snakemake's."""

import json
from collections.abc import Collection, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from snakemake.io import is_flagged

from gbsmps.results.origins import Checksums, Origin, read_origin, write_origin
from gbsmps.workflow.reruns.marks import AWAITED, REPRODUCIBLE, WORKING, Incidental
from gbsmps.workflow.reruns.own_records import Candidate, comparable, has_its_batches, shown_valid

Job = Any


class Planner:
    """Each of the `jobs` comes after those that it depends on."""

    def __init__(self, jobs: Sequence[Job], checksums: Checksums) -> None:
        self._jobs, self._checksums = jobs, checksums
        self._maker = {str(file): job for job in jobs for file in job.output}
        self._working, self._reproducible = (
            {str(file) for job in jobs for file in job.output if is_flagged(file, mark)}
            for mark in (WORKING, REPRODUCIBLE)
        )
        self._faults: dict[Job, str] = {}  # why a job's results are out of date, or "" if they are not
        self._unrecorded: set[Job] = set()  # those that are up to date by their own records alone

    def plan(self, targets: Collection[str], forced: Collection[Job]) -> dict[Job, str]:
        """Each job that must run, with the reason.

        A job that runs may need a working file, whose job may in turn replace what others were made from.
        """
        needed = self._working & set(targets)
        while True:
            reasons = self._reasons(needed, forced)
            asked_for = self._working & {str(file) for job in reasons for file in job.input}
            if asked_for <= needed:
                return reasons
            needed |= asked_for

    def begin(self, running: Collection[Job]) -> None:
        """Before the first job: record what was found valid, and note the user's files, which may change meanwhile."""
        for job in self._unrecorded.difference(running):
            with suppress(PermissionError):
                write_origin(self._results(job), self._origin(job), self._checksums)
        for file in {str(file) for job in running for file in job.input} - self._maker.keys():
            self._checksums[Path(file)]

    def record(self, job: Job) -> None:
        """Write down what a job that has just succeeded made its results from."""
        for file in job.output:
            self._checksums.pop(Path(file), None)
        write_origin(self._results(job), self._origin(job), self._checksums)

    def _reasons(self, needed: set[str], forced: Collection[Job]) -> dict[Job, str]:
        reasons: dict[Job, str] = {}
        replaced: set[str] = set()  # files whose new contents cannot be known before they are made
        for job in self._jobs:
            outputs = list(map(str, job.output))
            wanted = [file for file in outputs if file not in self._working or file in needed]
            new_inputs = [str(file) for file in job.input if file in replaced and not is_flagged(file, AWAITED)]
            if job in forced:
                reason = "Forced execution"
            elif not outputs and (new_inputs or not job.is_norun):
                reason = "It is a target without a file"
            elif not wanted:
                continue
            elif new_inputs:
                reason = f"Input files updated by another job: {_listed(new_inputs)}"
            elif missing := [file for file in wanted if not Path(file).exists()]:
                reason = f"Missing output files: {_listed(missing)}"
            elif not (reason := self._fault(job)):
                continue
            reasons[job] = reason
            if job in forced or new_inputs:
                replaced.update(outputs)
            else:
                replaced.update(set(outputs) - self._working - self._reproducible)
        return reasons

    def _fault(self, job: Job) -> str:
        """Why those of a job's results that exist are out of date, or "" if they are not."""
        if job not in self._faults:
            self._faults[job] = self._find_fault(job)
        return self._faults[job]

    def _find_fault(self, job: Job) -> str:
        results, inputs = self._results(job), self._counted_inputs(job)
        given = [self._checksums[Path(file)] for file in inputs if file not in self._maker]
        candidate = Candidate(results[0], _settings(job), given)
        if job.name == "sample_batches" and not has_its_batches(
            candidate, job.resources.run_shots, job.resources.device
        ):
            return "The shots that it stands for are not in batches/"
        if recorded := read_origin(results, self._checksums):
            changes = self._origin(job).changes_since(recorded)
            return f"Changed since it was made: {_listed(changes)}" if changes else ""
        made_here = [file for file in inputs if file in self._maker]
        are_valid = all(Path(file).exists() and not self._fault(self._maker[file]) for file in made_here)
        if not (are_valid and shown_valid(job.name, candidate)):
            return "Nothing shows that it was made from the present settings and inputs"
        self._unrecorded.add(job)
        return ""

    def _origin(self, job: Job) -> Origin:
        """What the job would make its results from."""
        return Origin(_settings(job), {file: self._identity(file) for file in self._counted_inputs(job)})

    def _identity(self, file: str) -> str:
        if file in self._reproducible:
            return self._origin(self._maker[file]).fingerprint
        return self._checksums[Path(file)]

    def _counted_inputs(self, job: Job) -> list[str]:
        """Those that its results depend on."""
        return [str(file) for file in job.input if not is_flagged(file, AWAITED) and file not in self._working]

    def _results(self, job: Job) -> list[Path]:
        """The outputs that its record is tied to: the working files only if it has no others."""
        return list(map(Path, [file for file in job.output if file not in self._working] or job.output))


def _settings(job: Job) -> dict[str, Any]:
    """Its wildcards and params. A dataset may be renamed, which only its figures show."""
    params = {key: _decoded(value) for key, value in job.params.items() if not isinstance(value, Incidental)}
    shows_name = any(file.endswith(".png") for file in job.output)
    return comparable(params) | {key: value for key, value in job.wildcards.items() if key != "dataset" or shows_name}


def _decoded(param: Any) -> Any:
    """A param as its step receives it, which is from JSON unless it is text."""
    with suppress(TypeError, ValueError):
        return json.loads(param)
    return param


def _listed(names: Sequence[str], most: int = 5) -> str:
    return ", ".join(names[:most]) + (", …" if len(names) > most else "")
