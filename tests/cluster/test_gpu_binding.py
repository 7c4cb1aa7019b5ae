"""Which GPUs each MPI rank can see. Neither CuPy nor a GPU is needed to tell."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

MPIEXEC = Path(sys.executable).with_name("mpiexec")
REPORT = """
import os, pathlib
from gbsmps.simulation.mpi import ranks

start, seen = ranks._start_mpi, []
ranks._start_mpi = lambda size: seen.append(os.environ.get("CUDA_VISIBLE_DEVICES", "all")) or start(size)
with ranks.running_on(3) as world:
    pathlib.Path(f"rank{world.rank}").write_text(*seen)
"""


@pytest.mark.skipif(not MPIEXEC.exists(), reason="needs the mpich wheel")
@pytest.mark.parametrize(
    ("visible", "expected"),
    [(None, ["GPU-d", "GPU-c", "GPU-b"]), ("5,7", ["7", "5", "7"]), ("", ["", "", ""])],
    ids=["all four", "two for three ranks", "none"],
)
def test_each_rank_sees_only_its_own_gpu_when_mpi_starts(tmp_path, visible, expected):
    (tmp_path / "cupy.py").touch()
    (tmp_path / "nvidia-smi").write_text("#!/bin/sh\nprintf 'GPU-%s\\n' a b c d\n")
    (tmp_path / "nvidia-smi").chmod(0o755)
    environment = {name: value for name, value in os.environ.items() if name != "CUDA_VISIBLE_DEVICES"}
    environment["PATH"] = f"{tmp_path}{os.pathsep}{os.environ['PATH']}"
    if visible is not None:
        environment["CUDA_VISIBLE_DEVICES"] = visible
    subprocess.run([MPIEXEC, "-n", "3", sys.executable, "-c", REPORT], cwd=tmp_path, env=environment, check=True)
    assert [(tmp_path / f"rank{rank}").read_text() for rank in range(3)] == expected
