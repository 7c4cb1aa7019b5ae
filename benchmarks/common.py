"""What the benchmarks share: fresh one-core processes, and the table of results."""

import multiprocessing
import platform
import resource
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from itertools import chain
from pathlib import Path
from typing import Any

#: What was measured, the figure, and the target.
Row = tuple[str, str, str]


def fresh_process() -> ProcessPoolExecutor:
    return ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))


def in_fresh_process(function: Callable[..., Any], *arguments: Any) -> Any:
    with fresh_process() as process:
        return process.submit(function, *arguments).result()


def seconds(work: Callable[[], object], repeats: int = 1) -> float:
    """The wall time of `work`, at its best of `repeats`."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def timed(work: Callable[[], Any]) -> tuple[Any, float]:
    """The result of `work`, and its CPU time."""
    start = time.process_time()
    return work(), time.process_time() - start


def peak_gib() -> float:
    """This process's peak resident memory."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**30 if sys.platform == "darwin" else 2**20)


def print_table(rows: Iterable[Row]) -> None:
    info = Path("/proc/cpuinfo")
    names = [line for line in info.read_text().splitlines() if "model name" in line] if info.exists() else []
    print(names[0].partition(": ")[2] if names else platform.processor(), end="\n\n")
    print_markdown(chain([("work", "measured", "target")], rows))


def markdown_lines(rows: Iterable[Sequence[str]]) -> Iterator[str]:
    """A table whose first row is its head."""
    for number, cells in enumerate(rows):
        yield f"| {' | '.join(cells)} |"
        if number == 0:
            yield "|---" * len(cells) + "|"


def print_markdown(rows: Iterable[Sequence[str]]) -> None:
    for line in markdown_lines(rows):
        print(line, flush=True)
