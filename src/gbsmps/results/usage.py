"""The time and memory that each job took, in a file beside its log.

Snakemake's own benchmarks cannot serve, since no Snakemake runs on a cluster's nodes.
"""

import os
import resource
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from gbsmps.results.records import read_record, write_record
from gbsmps.runtime.errors import InputError

_SUFFIX = ".usage.json"
_BYTES_PER_RSS_UNIT = 1 if sys.platform == "darwin" else 1024


@contextmanager
def recording_usage(step: str, log: Path | None) -> Iterator[None]:
    """Only a job that succeeds is recorded. Of several MPI ranks, the last to end is."""
    start = time.monotonic()
    yield
    if log:
        cpu = os.times()
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * _BYTES_PER_RSS_UNIT
        usage = {"step": step, "seconds": time.monotonic() - start, "cpu_seconds": cpu.user + cpu.system, "bytes": peak}
        write_record(log.with_suffix(_SUFFIX), usage)


def usage_by_step(logs: Path) -> list[dict[str, Any]]:
    """For the jobs under a folder of logs: each step's jobs, total times and largest peak, the slowest step first."""
    steps: dict[str, list[dict[str, Any]]] = {}
    for path in logs.rglob(f"*{_SUFFIX}"):
        with suppress(InputError):
            job = read_record(path)
            steps.setdefault(job["step"], []).append(job)
    rows = [
        {"step": step, "jobs": len(jobs), "bytes": max(job["bytes"] for job in jobs)}
        | {key: sum(job[key] for job in jobs) for key in ("seconds", "cpu_seconds")}
        for step, jobs in steps.items()
    ]
    return sorted(rows, key=lambda row: -row["seconds"])
