"""Letting a run that was killed carry on, without `--unlock`."""

import atexit
import os
import socket
from pathlib import Path

import psutil

from gbsmps.files.atomic import remove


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


def _is_alive(marker: Path) -> bool:
    try:
        return psutil.Process(int(marker.name.partition("@")[0])).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
