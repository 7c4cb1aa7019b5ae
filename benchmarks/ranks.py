"""Two MPI ranks against one, sampling J2-P65-5 at χ = 400. It needs two quiet cores, for about three minutes.

    python benchmarks/ranks.py [--mirror FOLDER] [--shots N]

Each time is that of the whole command, with its start-up. Two independent processes, each with half of the shots,
show what the two cores can give.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from gbsmps.results.batches import BatchStore
from gbsmps.results.layout import Run
from gbsmps.results.records import read_record

RUN = Path("results/J2-P65-5/chi400")
SHOTS = 100_000
TARGET = 1.7


def measure(mirror: str | None, shots: int = SHOTS) -> list[tuple[str, float, float | None]]:
    """(label, how many times as fast as one rank, target). The independent processes have no target."""
    with tempfile.TemporaryDirectory(prefix="gbsmps-") as folder:
        settings = (
            ["--config", f"mirror={Path(mirror).resolve() if Path(mirror).exists() else mirror}"] if mirror else []
        )
        build = [sys.executable, "-m", "gbsmps", "run", str(RUN / "mps.json"), "--quiet", "all", *settings]
        subprocess.run(build, cwd=folder, check=True)
        run = Path(folder) / RUN
        _sample(run, [range(16)])  # compiles the kernels
        alone, expected = _sample(run, [range(shots)])
        ways = [
            ("two ranks, own batches", TARGET, [range(shots)], 2, "false"),
            ("two ranks, pipeline", TARGET, [range(shots)], 2, "true"),
            ("two independent processes", None, [range(shots // 2), range(shots // 2, shots)], 1, "false"),
        ]
        rows = []
        for label, target, jobs, ranks, pipeline in ways:
            seconds, counts = _sample(run, jobs, ranks, pipeline)
            np.testing.assert_array_equal(counts, expected, label)
            rows.append((f"J2-P65-5, chi 400: {label} against one", alone / seconds, target))
        return rows


def _sample(run: Path, jobs: list[range], ranks: int = 1, pipeline: str = "false") -> tuple[float, np.ndarray]:
    """The seconds that `jobs` take side by side, and their shots."""
    files = Run(run)
    shutil.rmtree(files.batches, ignore_errors=True)
    mpiexec = shutil.which("mpiexec", path=os.pathsep.join([str(Path(sys.executable).parent), *os.get_exec_path()]))
    launcher = [mpiexec or "mpiexec", "-n", str(ranks)] if ranks > 1 else []
    step = [*launcher, sys.executable, "-m", "gbsmps.workflow.steps", "sample_batches", f"--run={run}"]
    step += ["--seed=1", f"--ranks={ranks}", f"--pipeline={pipeline}"]
    start = time.perf_counter()
    processes = [subprocess.Popen([*step, f"--start={job.start}", f"--stop={job.stop}"]) for job in jobs]
    statuses = [process.wait() for process in processes]
    seconds = time.perf_counter() - start
    if any(statuses):
        raise RuntimeError(f"{' '.join(step)} failed.")
    pieces = BatchStore(files.batches, read_record(files.mps_summary)["mps"], 1).read(range(jobs[-1].stop))
    return seconds, np.concatenate([counts for _, counts, _ in pieces])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--mirror", default=os.environ.get("GBSMPS_MIRROR"))
    parser.add_argument("--shots", type=int, default=SHOTS)
    for label, ratio, target in measure(**vars(parser.parse_args())):
        print(f"{label:60}{ratio:6.2f}", f"(target {target})" if target else "")


if __name__ == "__main__":
    main()
