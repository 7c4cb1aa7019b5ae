import os
import socket
import subprocess
import sys
import threading
import time

import pytest

from gbsmps.workflow.cluster import recovery
from gbsmps.workflow.cluster.recovery import Invocations


@pytest.fixture
def lock(tmp_path, monkeypatch):
    monkeypatch.setenv("GBSMPS_RUN", "")
    for folder in ("locks", "gbsmps-runs"):
        (tmp_path / folder).mkdir()
    (lock := tmp_path / "locks" / "0.output.lock").touch()
    return lock


def test_a_killed_runs_locks_and_processes_go(tmp_path, lock):
    gone = subprocess.Popen([sys.executable, "-c", ""])
    gone.wait()
    name = f"{gone.pid}@{socket.gethostname()}"
    (tmp_path / "gbsmps-runs" / name).touch()
    command = [sys.executable, "-c", "print(flush=True); input()"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(command, env=os.environ | {"GBSMPS_RUN": name}, **pipes) as orphan:
        orphan.stdout.readline()
        runs = Invocations(tmp_path)
        assert not lock.exists() and orphan.poll() is None  # as far as a dry run goes
        runs.end_dead_runs()
        assert orphan.wait(5) == -9 and not (tmp_path / "gbsmps-runs" / name).exists()


@pytest.mark.parametrize("alive", [True, False])
def test_a_run_on_another_host_is_alive_while_its_marker_moves(tmp_path, lock, monkeypatch, alive):
    monkeypatch.setattr(recovery, "_SILENCE_SECONDS", 10)
    (marker := tmp_path / "gbsmps-runs" / "1@elsewhere").touch()
    os.utime(marker, 2 * (time.time() - (0 if alive else 9.5),))
    if alive:
        threading.Timer(0.3, marker.touch).start()
    assert Invocations(tmp_path).dead == ([] if alive else [marker.name])
    assert lock.exists() == alive
