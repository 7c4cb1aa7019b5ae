"""Threads. The compiled kernels release the GIL, so plain threads use all cores."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from threading import Event
from typing import TypeVar

from threadpoolctl import threadpool_limits

Item = TypeVar("Item")
Result = TypeVar("Result")


def available_cores() -> int:
    """The number of cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def serial_blas() -> threadpool_limits:
    """A context with BLAS on one thread, so that rounding does not depend on the number of cores."""
    return threadpool_limits(1, user_api="blas")


def thread_map(
    work: Callable[[Item], Result], items: Iterable[Item], threads: int, ended: Event | None = None
) -> Iterator[Result]:
    """`map` on threads, in order. It runs only just ahead of its consumer, which bounds the memory.

    After Ctrl-C or an error it waits for the work in hand. Long work should watch `ended`, which is set first.
    """
    if threads == 1:
        yield from map(work, items)
        return
    pool = ThreadPoolExecutor(threads)
    try:
        pending: deque[Future[Result]] = deque()
        for item in items:
            pending.append(pool.submit(work, item))
            if len(pending) >= 2 * threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        if ended:
            ended.set()
        pool.shutdown(cancel_futures=True)
