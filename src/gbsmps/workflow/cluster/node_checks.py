"""The self-test's checks of a cluster's nodes. As a program, this module is one of the MPI ranks that it starts."""

import os
import platform
import shlex
import shutil
import socket
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, field
from functools import cache
from pathlib import Path
from statistics import median
from typing import Any

from gbsmps.circuits.load import load_circuit
from gbsmps.decomposition.split import decompose_circuit
from gbsmps.results.records import read_record, write_record
from gbsmps.runtime.atomic import remove, write_text
from gbsmps.runtime.device import Device
from gbsmps.runtime.errors import InputError
from gbsmps.runtime.threads import serial_blas, thread_map
from gbsmps.runtime.units import format_bytes
from gbsmps.samplers.mps.cuts.chain import Chain
from gbsmps.simulation.cost.machine import Machine, this_machine
from gbsmps.simulation.cost.timing import measure_core, measure_gpu_elements, measure_gpu_kernels, measure_gpu_products
from gbsmps.simulation.devices import device_named
from gbsmps.simulation.mpi.ranks import running_on
from gbsmps.simulation.mps import Accuracy, prepare_chain
from gbsmps.version import __version__

_CIRCUIT = {"random": {"modes": 24, "squeezers": 24, "squeezing": 0.8, "transmission": 0.6, "seed": 0}}
_LOSSY_CIRCUIT = {"random": {"modes": 200, "squeezers": 200, "squeezing": 1.1, "transmission": 0.33, "seed": 0}}
_CPU_CHI, _GPU_CHI, _GPU_MATRIX_SIDE = 500, 4000, 4096
_LAUNCH_SECONDS = 240
_LATENCY_SECONDS = 60  # for other nodes' files to show
_LEAST_MEMORY_SHARE = 0.9  # of what the site file says, since the system keeps some


@dataclass(frozen=True)
class Observation:
    """What a check that passes has seen."""

    detail: str
    rates: dict[str, float] = field(default_factory=dict)  #: by their names in a site file


@dataclass(frozen=True)
class NodeCheck:
    """One line of the self-test."""

    name: str
    works: bool
    detail: str
    rates: dict[str, float] = field(default_factory=dict)

    def __str__(self) -> str:
        return f"{'ok  ' if self.works else 'FAIL'}  {self.name}: {self.detail}"


def attempt(name: str, check: Callable[..., Observation], *arguments: Any) -> NodeCheck:
    """Run a check, which fails by raising, whatever it raises."""
    try:
        seen = check(*arguments)
    except Exception as error:
        kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
        return NodeCheck(name, False, kind + " ".join(str(error).split()))
    return NodeCheck(name, True, seen.detail, seen.rates)


def suggested_rates(checks: Sequence[NodeCheck]) -> dict[str, float]:
    """The slowest that was measured of each, to two digits."""
    names = dict.fromkeys(name for check in checks for name in check.rates)
    return {name: float(f"{min(check.rates[name] for check in checks if name in check.rates):.2g}") for name in names}


def check_environment(promised: Machine) -> Observation:
    """The node has the cores and memory that the site file says."""
    node = this_machine()
    has = f"{socket.gethostname()} has {node.cores} cores and {format_bytes(node.memory)}"
    if node.cores < promised.cores or node.memory < _LEAST_MEMORY_SHARE * promised.memory:
        raise InputError(f"{has}, but the site says {promised.cores} and {format_bytes(promised.memory)}.")
    return Observation(f"gbsmps {__version__} on Python {platform.python_version()}. {has}.")


def check_folder(folder: Path) -> Observation:
    """The node can write among the results. That it can read there shows in its having found its steps."""
    probe, text = folder / "probe", os.urandom(2**19).hex()
    write_text(probe, text)
    if probe.read_text() != text:
        raise InputError(f"{probe} does not read back as it was written.")
    remove(probe)
    free = format_bytes(shutil.disk_usage(folder).free)
    return Observation(f"{folder.absolute()} can be written and read, with {free} free.")


def check_cores(cores: int) -> Observation:
    """Time sites with all cores at work, as in a job."""
    chain = _trial_chain(_CPU_CHI)
    with serial_blas():
        by_core = [cost.rates for cost in thread_map(lambda _: measure_core(chain, "auto"), range(cores), cores)]
    build, sample = median(rates.build for rates in by_core), median(rates.sample for rates in by_core)
    detail = f"each builds {build:.2g} and samples {sample:.2g} times as fast as the reference."
    return Observation(detail, {"build": build, "sample": sample})


def check_gpu(gpu: Device, side: int = _GPU_MATRIX_SIDE, chi: int = _GPU_CHI) -> Observation:
    """A product needs the CUDA libraries and a kernel the compiler, which an import does not."""
    products, elements = measure_gpu_products(gpu, side), measure_gpu_elements(gpu, _trial_chain(chi))
    kernels = measure_gpu_kernels(gpu, load_circuit(_LOSSY_CIRCUIT))
    detail = (
        f"a {side} × {side} complex product and a block of shots are right, and {format_bytes(gpu.memory)} are free."
    )
    return Observation(detail, {"gpu": kernels, "gpu_products": products, "gpu_elements": elements})


def check_ranks(launcher: str, ranks: int, nodes: int, gpus: bool, folder: Path) -> list[NodeCheck]:
    """Start `ranks` processes, which each report in `folder`. If MPI fails, a GPU is still tried on its own."""
    folder.mkdir(parents=True, exist_ok=True)
    for stale in folder.glob("rank-*.json"):
        remove(stale)
    program = [sys.executable, "-m", "gbsmps.workflow.cluster.node_checks", str(ranks), str(int(gpus)), str(folder)]
    launched = attempt("MPI", _launch, f"{launcher} {shlex.join(program)}", ranks, nodes, folder)
    found = [NodeCheck(**check) for report in _reports(folder) for check in report["checks"]]
    if gpus and not found:
        found = [attempt("GPU", lambda: check_gpu(device_named("gpu")))]
    return [launched, *found]


def _launch(command: str, ranks: int, nodes: int, folder: Path) -> Observation:
    """The ranks start, on as many hosts as the job has nodes, and all their reports arrive."""
    words = ["timeout", "--kill-after=10", str(_LAUNCH_SECONDS), "bash", "-c", command]
    done = subprocess.run(words, stdin=subprocess.DEVNULL, capture_output=True, errors="replace")
    if done.returncode:
        lines = done.stderr.strip().splitlines() or ["it printed nothing, or never ended"]
        cause = next((line for line in reversed(lines) if "error" in line.lower()), lines[-1])
        raise InputError(f"`{command}` ended with status {done.returncode}: {cause}")
    deadline = time.monotonic() + _LATENCY_SECONDS
    while len(reports := _reports(folder)) < ranks and time.monotonic() < deadline:
        time.sleep(1)
    hosts = sorted({report["host"] for report in reports})
    if len(reports) < ranks:
        raise InputError(f"only {len(reports)} of {ranks} ranks wrote to {folder}. Do all nodes share it?")
    if len(hosts) != nodes:
        raise InputError(f"the job has {nodes} nodes, but its ranks ran on {', '.join(hosts)}. See the site's mpiexec.")
    return Observation(f"{ranks} ranks on {', '.join(hosts)} exchanged data, and each wrote to the shared folder.")


def _reports(folder: Path) -> list[dict[str, Any]]:
    return [read_record(path) for path in sorted(folder.glob("rank-*.json"))]


def _as_a_rank(size: int, gpus: bool, folder: Path) -> None:
    with running_on(size) as world:
        if world.gather(world.rank).ravel().tolist() != list(range(size)):
            raise InputError("the ranks' messages arrived altered.")
        host = socket.gethostname()
        name = f"GPU of rank {world.rank} on {host}"
        checks = [attempt(name, lambda: check_gpu(device_named("gpu", world)))] if gpus else []
        write_record(folder / f"rank-{world.rank:05}.json", {"host": host, "checks": list(map(asdict, checks))})


@cache
def _trial_chain(chi: int) -> Chain:
    circuit = load_circuit(_CIRCUIT)
    return prepare_chain(circuit, lambda: decompose_circuit(circuit, "dual"), Accuracy(chi=chi), this_machine())


if __name__ == "__main__":
    _as_a_rank(int(sys.argv[1]), sys.argv[2] == "1", Path(sys.argv[3]))
