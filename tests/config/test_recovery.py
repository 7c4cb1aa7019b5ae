import os
import socket
import subprocess
import sys

from gbsmps.config.recovery import release_stale_locks


def test_locks_go_only_once_a_killed_runs_jobs_have_ended(tmp_path, monkeypatch):
    monkeypatch.setenv("GBSMPS_RUN", "")
    gone = subprocess.Popen([sys.executable, "-c", ""])
    gone.wait()
    name = f"{gone.pid}@{socket.gethostname()}"
    lock, runs = tmp_path / "locks" / "0.output.lock", tmp_path / "gbsmps-runs"
    for path in (lock, runs / name):
        path.parent.mkdir()
        path.touch()

    command = [sys.executable, "-c", "print(flush=True); input()"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    orphan = subprocess.Popen(command, env=os.environ | {"GBSMPS_RUN": name}, **pipes)
    orphan.stdout.readline()
    release_stale_locks(tmp_path)
    assert lock.exists()

    orphan.communicate(b"\n")
    (runs / os.environ["GBSMPS_RUN"]).unlink()
    release_stale_locks(tmp_path)
    assert not lock.exists()
