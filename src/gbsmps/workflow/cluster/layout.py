"""How building and sampling are cut into jobs, and what each job is given on this machine."""

import math
import os
import re
import shlex
import shutil
import sys
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

from gbsmps.circuits.shape import circuit_shape
from gbsmps.results.records import read_record
from gbsmps.results.runs import MPS_RUN, run_settings
from gbsmps.runtime.errors import InputError
from gbsmps.runtime.limits import BLOCK, DENSE_MODES
from gbsmps.simulation.cost.cavity import CavityLoad
from gbsmps.simulation.cost.estimate import Cost, estimate
from gbsmps.simulation.cost.machine import Machine
from gbsmps.simulation.cost.workload import Workload

Range = tuple[int, int]
Settings = Mapping[str, Any]

# A job's time limit is this multiple of its estimate, after some minutes to start and compile.
MARGIN = 2
START_MINUTES = 10

_CHI_UNTIL_KNOWN, _CAP_UNTIL_KNOWN = 1000, 8


def even_ranges(total: int, count: int, step: int = 1) -> list[Range]:
    """At most `count` ranges of nearly equal length that tile 0..total and start at multiples of `step`."""
    steps = math.ceil(total / step)
    count = min(count, steps)
    return list(pairwise(min(total, step * (steps * index // count)) for index in range(count + 1)))


def count_sites(settings: Settings) -> int:
    return math.prod(circuit_shape(settings["circuit"]))


def read_workload(path: Path, run: str, settings: Settings) -> Workload | CavityLoad:
    """The workload in a run's cuts.json or sampler.json. Until that is written, a guess from the run's name."""
    with suppress(InputError, KeyError, TypeError):
        data = read_record(path)["workload"]
        return Workload.from_json(data) if "sites" in data else CavityLoad(**data)
    (parts, modes), asked = circuit_shape(settings["circuit"]), run_settings(run)
    if re.fullmatch(MPS_RUN, run):
        return Workload.guess(modes, asked.get("chi", _CHI_UNTIL_KNOWN), parts)
    return guess_cavity(settings, _CAP_UNTIL_KNOWN if "tvd" in asked else None)


def guess_cavity(settings: Settings, cap: float | None = None) -> CavityLoad:
    parts, modes = circuit_shape(settings["circuit"])
    return CavityLoad(modes, parts, min(modes, DENSE_MODES), modes / 3, cap)


@dataclass(frozen=True)
class Job:
    """The building of `size` sites (stage "build"), or the drawing of `size` shots (stage "sample")."""

    stage: str
    size: int
    settings: Settings
    workload: Workload | CavityLoad

    @property
    def on_gpu(self) -> bool:
        return self.settings["device"] == "gpu" and isinstance(self.workload, Workload)

    @property
    def pieces(self) -> int:
        """How many cores or GPUs it could keep busy."""
        return self.size if self.stage == "build" else math.ceil(self.size / BLOCK)

    def cost(self, machine: Machine, threads: int) -> Cost:
        shots = self.size if self.stage == "sample" else 1
        if isinstance(self.workload, CavityLoad):
            return self.workload.estimate(machine, shots, threads)
        engine, device = self.settings["engine"], self.settings["device"]
        return estimate(self.workload, machine, shots=shots, engine=engine, device=device, threads=threads)

    def seconds(self, machine: Machine, ranks: int, threads: int) -> float:
        """Its estimated time from start to end. Every rank that samples has first to load its sites."""
        cost = self.cost(machine, threads)
        share = math.ceil(self.pieces / (ranks if self.on_gpu else ranks * threads)) / self.pieces
        if self.stage == "build":
            return share * cost.build_seconds * self.size / count_sites(self.settings)
        return share * cost.sample_seconds + cost.load_seconds / threads


def time_limit(seconds: float) -> int:
    """Minutes to allow for an estimate of `seconds`."""
    return math.ceil(START_MINUTES + MARGIN * seconds / 60)


@dataclass(frozen=True)
class Allocation:
    """What one job runs on. The fields are the rule's resources, and `launcher` goes before its command."""

    nodes: int
    ranks: int
    rank_threads: int
    launcher: str
    mem_mb: int  #: on each node
    runtime: int  #: minutes
    node_gpus: int = 0
    memory_percent: int = 0  #: of this machine's, which local jobs share
    refusal: str = ""  #: why it would not fit


@dataclass(frozen=True)
class LocalLayout:
    """Jobs of the configured size, which share this machine's cores."""

    machine: Machine

    def ranges(self, stage: str, settings: Settings) -> list[Range]:
        """The sites of each job that builds, or the shots of each job that samples."""
        if stage == "build":
            sites = count_sites(settings)
            return even_ranges(sites, math.ceil(sites / settings["modes_per_job"]))
        shots = settings["shots"]
        return even_ranges(shots, math.ceil(shots / settings["shots_per_job"]), BLOCK)

    def threads(self, stage: str, settings: Settings) -> int:
        """So many that the jobs run in full rounds. A job with several ranks or a GPU has the machine."""
        cores = self.machine.cores
        if settings["ranks"] > 1 or settings["device"] == "gpu":
            return cores
        return cores // math.gcd(cores, len(self.ranges(stage, settings)))

    def allocate(self, job: Job) -> Allocation:
        ranks = job.settings["ranks"]
        threads = max(1, self.threads(job.stage, job.settings) // ranks)
        cost = job.cost(self.machine, threads)
        memory = ranks * (cost.build_memory if job.stage == "build" else cost.sample_memory)
        return Allocation(
            nodes=1,
            ranks=ranks,
            rank_threads=threads,
            launcher=f"{shlex.quote(_mpiexec())} -n {ranks}" if ranks > 1 else "",
            mem_mb=math.ceil(min(memory, self.machine.memory) / 1e6),
            runtime=time_limit(job.seconds(self.machine, ranks, threads)),
            node_gpus=int(job.on_gpu),
            memory_percent=min(100, math.floor(100 * memory / self.machine.memory)),
        )

    def trial(self, nodes: int) -> dict[str, Any]:
        """The resources of the self-test, which here has one node."""
        return {"nodes": 1, "ranks": 2, "node_gpus": 0, "trial_launcher": f"{shlex.quote(_mpiexec())} -n 2"}


def _mpiexec() -> str:
    """The launcher beside this interpreter, which belongs to its mpi4py, or else the one on PATH."""
    folders = os.pathsep.join([str(Path(sys.executable).parent), *os.get_exec_path()])
    return shutil.which("mpiexec", path=folders) or "mpiexec"
