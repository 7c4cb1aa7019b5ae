"""Letting a run that was killed carry on, without `--unlock`."""

import atexit
import os
import socket
from pathlib import Path

import psutil

from gbsmps.files.atomic import remove

_INHERITED = "GBSMPS_RUN"


def release_stale_locks(state: Path) -> None:
    """Each run leaves a marker until it exits. If all belong to dead processes of this host, so do the locks."""
    folder, host = state / "gbsmps-runs", socket.gethostname()
    markers = list(folder.glob("*@*"))
    dead = [marker for marker in markers if marker.name.partition("@")[2] == host and not _is_alive(marker)]
    if dead and dead == markers:
        for lock in (state / "locks").glob("*.lock"):
            remove(lock)
        for marker in dead:
            remove(marker)
    folder.mkdir(parents=True, exist_ok=True)
    own = folder.absolute() / f"{os.getpid()}@{host}"
    own.touch()
    atexit.register(remove, own)
    os.environ[_INHERITED] = own.name


def _is_alive(marker: Path) -> bool:
    """Whether the run's Snakemake is still there, or a job that has outlived it."""
    for process in psutil.process_iter(["status", "environ"]):
        is_job = (process.info["environ"] or {}).get(_INHERITED) == marker.name
        if (is_job or marker.name.startswith(f"{process.pid}@")) and process.info["status"] != psutil.STATUS_ZOMBIE:
            return True
    return False
