"""The checks of a cluster's node, and the measurement of its rates. Each check is one line of the self-test."""

import os
import platform
import shlex
import shutil
import socket
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np

from gbsmps.circuits.load import load_circuit
from gbsmps.decomposition.split import decompose_circuit
from gbsmps.results.records import read_record, write_record
from gbsmps.runtime.atomic import remove, write_text
from gbsmps.runtime.errors import InputError
from gbsmps.runtime.threads import serial_blas, thread_map
from gbsmps.runtime.units import format_bytes
from gbsmps.samplers.mps.cuts.chain import Chain
from gbsmps.samplers.mps.tensors.gpu import Accelerator, build_dense_on
from gbsmps.simulation.cost.calibration import calibrate
from gbsmps.simulation.cost.machine import Machine, this_machine
from gbsmps.simulation.mpi.ranks import Ranks, running_on
from gbsmps.simulation.mps import Accuracy, find_gpu, prepare_chain
from gbsmps.version import __version__

_CIRCUIT = {"random": {"modes": 24, "squeezers": 24, "squeezing": 0.8, "transmission": 0.6, "seed": 0}}
_CHI, _GPU_CHI, _GPU_SIDE = 500, 4000, 4096
_LAUNCH_SECONDS = 240


@dataclass(frozen=True)
class Check:
    name: str
    works: bool
    detail: str
    rates: dict[str, float] = field(default_factory=dict)

    def __str__(self) -> str:
        return f"{'ok  ' if self.works else 'FAIL'}  {self.name}: {self.detail}"


def attempt(name: str, check: Callable[..., tuple[str, dict[str, float]] | str], *arguments: Any) -> Check:
    """A check fails by raising, whatever it raises."""
    try:
        found = check(*arguments)
    except Exception as error:
        kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
        return Check(name, False, kind + " ".join(str(error).split()))
    return Check(name, True, found) if isinstance(found, str) else Check(name, True, *found)


def check_environment(promised: Machine) -> str:
    node = this_machine()
    has = f"{socket.gethostname()} has {node.cores} cores and {format_bytes(node.memory)}"
    if node.cores < promised.cores or node.memory < 0.9 * promised.memory:
        raise InputError(f"{has}, but the site says {promised.cores} and {format_bytes(promised.memory)}.")
    return f"gbsmps {__version__} on Python {platform.python_version()}. {has}."


def check_folder(folder: Path) -> str:
    """That the job has found its order shows the other direction."""
    probe, text = folder / "probe", os.urandom(2**19).hex()
    write_text(probe, text)
    if probe.read_text() != text:
        raise InputError(f"{probe} does not read back as it was written.")
    remove(probe)
    return f"{folder.absolute()} can be written and read, with {format_bytes(shutil.disk_usage(folder).free)} free."


def measure_cores(cores: int) -> tuple[str, dict[str, float]]:
    """With all cores at work, as in a job."""
    chain = _chain(_CHI)
    with serial_blas():
        found = [each.rates for each in thread_map(lambda _: calibrate(chain, "auto"), range(cores), cores)]
    rates = {"build": median(each.build for each in found), "sample": median(each.sample for each in found)}
    return f"each builds {rates['build']:.2g} and samples {rates['sample']:.2g} times as fast as the reference.", rates


def measure_gpu(gpu: Accelerator, side: int = _GPU_SIDE, chi: int = _GPU_CHI) -> tuple[str, dict[str, float]]:
    """A product needs the CUDA libraries, which an import does not."""
    rng = np.random.default_rng(0)
    matrix = rng.standard_normal((side, 2 * side), np.float32).view(np.complex64)
    with gpu.active:
        there = gpu.put(matrix)
        seconds, rows = _timed(lambda: gpu.get((there @ there)[:4, :]))
    if not np.allclose(rows, matrix[:4] @ matrix, atol=0.01 * side**0.5):
        raise InputError("a matrix product came out wrong.")
    recipe = max(_chain(chi).recipes, key=lambda recipe: recipe.left.size * recipe.right.size * recipe.cutoff)
    building, _ = _timed(lambda: build_dense_on(gpu, recipe))
    elements = recipe.left.size * recipe.right.size * recipe.cutoff
    rates = {"gpu_products": side**3 / seconds, "gpu_elements": elements / building}
    return f"a {side} × {side} complex product is right, and {format_bytes(gpu.memory)} are free.", rates


def check_ranks(launcher: str, ranks: int, nodes: int, gpus: bool, folder: Path) -> list[Check]:
    """Start `ranks` processes, which each report in `folder`. If MPI fails, a GPU is still tried on its own."""
    folder.mkdir(parents=True, exist_ok=True)
    for stale in folder.glob("rank-*.json"):
        remove(stale)
    program = [sys.executable, "-m", "gbsmps.workflow.cluster.self_test", str(ranks), str(int(gpus)), str(folder)]
    launched = attempt("MPI", _launch, f"{launcher} {shlex.join(program)}", ranks, nodes, folder)
    found = [Check(**check) for report in _reports(folder) for check in report["checks"]]
    if gpus and not found:
        found = [attempt("GPU", lambda: measure_gpu(find_gpu(Ranks())))]
    return [launched, *found]


def _launch(command: str, ranks: int, nodes: int, folder: Path) -> str:
    words = ["timeout", "--kill-after=10", str(_LAUNCH_SECONDS), "bash", "-c", command]
    done = subprocess.run(words, stdin=subprocess.DEVNULL, capture_output=True, errors="replace")
    if done.returncode:
        lines = done.stderr.strip().splitlines() or ["it printed nothing, or never ended"]
        cause = next((line for line in reversed(lines) if "error" in line.lower()), lines[-1])
        raise InputError(f"`{command}` ended with status {done.returncode}: {cause}")
    deadline = time.monotonic() + 60  # for other nodes' files to show
    while len(reports := _reports(folder)) < ranks and time.monotonic() < deadline:
        time.sleep(1)
    hosts = sorted({report["host"] for report in reports})
    if len(reports) < ranks:
        raise InputError(f"only {len(reports)} of {ranks} ranks wrote to {folder}. Do all nodes share it?")
    if len(hosts) != nodes:
        raise InputError(f"the job has {nodes} nodes, but its ranks ran on {', '.join(hosts)}. See the site's mpiexec.")
    return f"{ranks} ranks on {', '.join(hosts)} exchanged data, and each wrote to the shared folder."


def _reports(folder: Path) -> list[dict[str, Any]]:
    return [read_record(path) for path in sorted(folder.glob("rank-*.json"))]


def _as_a_rank(size: int, gpus: bool, folder: Path) -> None:
    with running_on(size) as world:
        if world.gather(world.rank).ravel().tolist() != list(range(size)):
            raise InputError("the ranks' messages arrived altered.")
        host = socket.gethostname()
        name = f"GPU of rank {world.rank} on {host}"
        checks = [attempt(name, lambda: measure_gpu(find_gpu(world.node)))] if gpus else []
        write_record(folder / f"rank-{world.rank:05}.json", {"host": host, "checks": list(map(vars, checks))})


def suggested_rates(checks: Sequence[Check]) -> dict[str, float]:
    """The slowest that was measured of each, to two digits."""
    names = dict.fromkeys(name for check in checks for name in check.rates)
    return {name: float(f"{min(check.rates[name] for check in checks if name in check.rates):.2g}") for name in names}


@cache
def _chain(chi: int) -> Chain:
    circuit = load_circuit(_CIRCUIT)
    return prepare_chain(circuit, lambda: decompose_circuit(circuit, "dual"), Accuracy(chi=chi), this_machine())


def _timed(work: Callable[[], Any]) -> tuple[float, Any]:
    """The second of two calls, since the first compiles."""
    work()
    start = time.perf_counter()
    result = work()
    return time.perf_counter() - start, result


if __name__ == "__main__":
    _as_a_rank(int(sys.argv[1]), sys.argv[2] == "1", Path(sys.argv[3]))
