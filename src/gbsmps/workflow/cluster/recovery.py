"""Which runs of Snakemake in a folder are alive, so that one that was killed needs no `--unlock`.

Each run keeps a marker, named PID@HOST, until it exits, and touches it every few seconds. A run of this host is dead if
its process is gone, and a run of another if its marker has stood still.
"""

import atexit
import os
import socket
import threading
import time
from contextlib import suppress
from pathlib import Path

import psutil

from gbsmps.runtime.atomic import remove
from gbsmps.runtime.progress import log

_RUN_VARIABLE = "GBSMPS_RUN"  # every process that a run starts inherits its name in this
_BEAT_SECONDS, _SILENCE_SECONDS = 3, 45


class Invocations:
    """This run, named `own`, among the others in its folder. Those in `dead` were found so when it started."""

    def __init__(self, state: Path) -> None:
        """Join the runs in Snakemake's folder `state`. If all the others are dead, so are the locks."""
        self.folder, self.own = state.absolute() / "gbsmps-runs", f"{os.getpid()}@{socket.gethostname()}"
        self.folder.mkdir(parents=True, exist_ok=True)
        marker = self.folder / self.own
        marker.touch()
        atexit.register(remove, marker)
        os.environ[_RUN_VARIABLE] = self.own
        threading.Thread(target=self._beat, daemon=True).start()
        self.dead = [name for name in self._others() if not self._is_alive(name)]
        if self.dead and set(self._others()) <= set(self.dead):
            for lock in (state / "locks").glob("*.lock"):
                remove(lock)

    def lives(self, name: str) -> bool:
        """Whether a run has not exited, and neither this one nor another has found it dead."""
        return name not in self.dead and self._touched(name) is not None

    def end_dead_runs(self) -> None:
        """Kill the processes that have outlived their run on this host, and forget the runs."""
        while self.dead and (left := [each for each in psutil.process_iter(["environ"]) if self._is_orphan(each)]):
            for process in left:
                with suppress(psutil.NoSuchProcess):
                    process.kill()
            time.sleep(0.05)
        for name in self.dead:
            remove(self.folder / name)

    def _is_orphan(self, process: psutil.Process) -> bool:
        return (process.info["environ"] or {}).get(_RUN_VARIABLE) in self.dead and process.pid != os.getpid()

    def _others(self) -> list[str]:
        return sorted(marker.name for marker in self.folder.glob("*@*") if marker.name != self.own)

    def _is_alive(self, name: str) -> bool:
        """For a run on another host, this waits until its marker has moved or has stood still for long enough."""
        pid, _, host = name.partition("@")
        if host == socket.gethostname():
            with suppress(psutil.Error, ValueError):
                return psutil.Process(int(pid)).status() != psutil.STATUS_ZOMBIE
            return False
        # Both times are the file server's, so the hosts' clocks need not agree.
        seen, told = self._touched(name), False
        while seen and self._touched(name) == seen:
            if (silence := (self._touched(self.own) or time.time()) - seen) > _SILENCE_SECONDS:
                return False
            if silence > 2 * _BEAT_SECONDS and not told:
                log.warning("Waiting up to %d s to see whether the run on %s is alive.", _SILENCE_SECONDS, host)
                told = True
            time.sleep(0.2)
        return self._touched(name) is not None

    def _touched(self, name: str) -> float | None:
        """When a run last touched its marker, if that is still there."""
        with suppress(OSError), (self.folder / name).open() as marker:  # opening it gets past a file system's cache
            return os.fstat(marker.fileno()).st_mtime
        return None

    def _beat(self) -> None:
        while True:
            time.sleep(_BEAT_SECONDS)
            with suppress(OSError):
                os.utime(self.folder / self.own)
