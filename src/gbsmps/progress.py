"""What a running command tells its user: messages, errors and progress."""

import logging
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from gbsmps.errors import InputError

log = logging.getLogger("gbsmps")

_SECONDS_BEFORE_BAR = 2
_SECONDS_BETWEEN_LINES = 20


@contextmanager
def reporting(file: Path | None = None) -> Iterator[None]:
    """Send messages and warnings to stderr and `file`, and exit with one line on an error that the user can fix."""
    handlers: list[logging.Handler] = [logging.StreamHandler()]
    if file:
        file.parent.mkdir(parents=True, exist_ok=True)
        handlers.append(logging.FileHandler(file, "w", encoding="utf-8"))
    log.handlers, log.propagate = handlers, False
    log.setLevel(logging.INFO)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: log.warning("warning: %s", message)
            yield
    except (InputError, OSError, MemoryError) as error:
        named = isinstance(error, OSError) and error.filename and f"{error.filename}: {error.strerror}."
        log.error("error: %s", named or str(error) or "out of memory.")
        sys.exit(1)
    except Exception:
        log.exception("gbsmps failed unexpectedly. Please report this:")
        sys.exit(1)
    finally:
        log.handlers, log.propagate = [], True


@contextmanager
def progress(what: str, total: float) -> Iterator[Callable[[float], object]]:
    """Yield a function that takes the work just finished: a bar on a terminal, else an occasional line."""
    if sys.stderr.isatty():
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
            log.info("%s: %.0f%%, about %.0f s left", what, 100 * done / total, (now - start) * (total / done - 1))

    yield advance
