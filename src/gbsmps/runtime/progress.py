"""What a running command tells its user: messages, errors and progress."""

import logging
import os
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from gbsmps.runtime.errors import InputError

log = logging.getLogger("gbsmps")

#: In a cluster job, it names a file for the message of an error that another try would only meet again.
REFUSAL_VARIABLE = "GBSMPS_REFUSAL"

_SECONDS_BEFORE_BAR = 2
_SECONDS_BETWEEN_LINES = 20
_INTERRUPTED = 130  # a shell's exit status after Ctrl-C


@contextmanager
def reporting(file: Path | None = None) -> Iterator[None]:
    """Send messages and warnings to stderr and `file`, and exit with one line on an error that the user can fix."""
    handlers: list[logging.Handler] = [logging.StreamHandler()]
    if file:
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_bytes(b"")
        handlers.append(logging.FileHandler(file, "a", encoding="utf-8"))  # MPI ranks share it
    log.handlers, log.propagate = handlers, False
    log.setLevel(logging.INFO)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: log.warning("warning: %s", message)
            yield
    except Exception as error:
        log_failure(error)
        sys.exit(1)
    except KeyboardInterrupt:
        sys.exit(_INTERRUPTED)
    finally:
        log.handlers, log.propagate = [], True


def log_failure(error: Exception) -> None:
    """Log one line for an error that the user can fix, and a traceback for any other.

    A cluster job also leaves the message for its dispatcher, unless it is an OSError, which another try may not meet.
    """
    if REFUSAL_VARIABLE in os.environ and not isinstance(error, OSError):
        with suppress(OSError):
            Path(os.environ[REFUSAL_VARIABLE]).write_text(str(error) or repr(error), encoding="utf-8")
    if isinstance(error, OSError) and error.filename:
        log.error("error: %s: %s.", error.filename, error.strerror)
    elif isinstance(error, InputError | OSError | MemoryError):
        log.error("error: %s", str(error) or "out of memory.")
    else:
        log.error("gbsmps failed unexpectedly. Please report this:", exc_info=error)


@contextmanager
def progress(what: str, total: float) -> Iterator[Callable[[float], object]]:
    """Yield a function that takes the work just finished: a bar on a terminal, else an occasional line."""
    if sys.stderr.isatty() and log.level <= logging.INFO:
        from tqdm import tqdm

        layout = "{l_bar}{bar}| {elapsed}<{remaining}"
        with tqdm(desc=what, total=total, delay=_SECONDS_BEFORE_BAR, leave=False, bar_format=layout) as bar:
            yield bar.update
        return

    start = last = time.monotonic()
    done = 0.0

    def advance(amount: float) -> None:
        nonlocal done, last
        done += amount
        now = time.monotonic()
        if now - last >= _SECONDS_BETWEEN_LINES and done:
            last = now
            seconds_left = (now - start) * (total / done - 1)
            log.info("%s: %.0f%%, about %.0f s left", what, 100 * done / total, seconds_left)

    yield advance
