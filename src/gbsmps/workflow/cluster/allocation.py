"""How building and sampling are cut into steps, and what each is given: on this machine, or on a cluster's nodes.

The number of steps follows from the configuration alone, so a dry run shows them all. The cost model then gives each
its nodes, memory and walltime.
"""

import math
import os
import re
import shlex
import shutil
import sys
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from typing import Any, Literal

from gbsmps.circuits.shape import circuit_shape
from gbsmps.results.records import read_record
from gbsmps.results.runs import MPS_RUN, run_settings
from gbsmps.runtime.errors import InputError
from gbsmps.runtime.limits import BLOCK, GPU_SCALE
from gbsmps.runtime.units import format_bytes
from gbsmps.simulation.cost.cavity import CavityLoad
from gbsmps.simulation.cost.estimate import Cost, estimate, shortfall
from gbsmps.simulation.cost.machine import Machine, Rates
from gbsmps.simulation.cost.sites import gpu_build_bytes
from gbsmps.simulation.cost.workload import Workload
from gbsmps.workflow.cluster.description import Cluster

Settings = Mapping[str, Any]  #: those of one dataset
Stage = Literal["build", "sample"]

#: A job's time limit is this multiple of its estimate, after so many minutes to start and compile.
TIME_MARGIN, START_MINUTES = 2, 10

# What is assumed of a run that names neither, until its cuts or its pilot tell.
_CHI_UNTIL_KNOWN, _CAP_UNTIL_KNOWN = 1000, 8

# On a cluster every job that samples waits its turn and then loads the whole MPS, so they are few and long.
_SHOTS_PER_CLUSTER_JOB = 2_500_000
_MOST_SAMPLING_JOBS = 8
_SELF_TEST_MINUTES = 15


def even_ranges(total: int, count: int, step: int = 1) -> list[tuple[int, int]]:
    """At most `count` (start, stop) pairs of nearly equal length that tile 0..total, at multiples of `step`."""
    steps = math.ceil(total / step)
    count = min(count, steps)
    return list(pairwise(min(total, step * (steps * index // count)) for index in range(count + 1)))


def count_sites(settings: Settings) -> int:
    return math.prod(circuit_shape(settings["circuit"]))


def uses_gpu(stage: Stage, settings: Settings) -> bool:
    """Only dense sites are built on one."""
    return settings["device"] == "gpu" and (stage == "sample" or settings["engine"] == "dense")


def time_limit(seconds: float) -> int:
    """Minutes to allow for an estimate of `seconds`."""
    return math.ceil(START_MINUTES + TIME_MARGIN * seconds / 60)


def read_workload(path: Path, run: str, settings: Settings) -> Workload | CavityLoad:
    """The workload in the summary of a run's cuts or pilot. Until that is written, a guess from the run's name."""
    with suppress(InputError, KeyError, TypeError):
        data = read_record(path)["workload"]
        return Workload.from_json(data) if "sites" in data else CavityLoad(**data)
    (parts, modes), asked = circuit_shape(settings["circuit"]), run_settings(run)
    if re.fullmatch(MPS_RUN, run):
        return Workload.guess(modes, asked.get("chi", _CHI_UNTIL_KNOWN), parts)
    return CavityLoad.guess(modes, parts, _CAP_UNTIL_KNOWN if "tvd" in asked else None)


@dataclass(frozen=True)
class Task:
    """The building of `size` sites, or the drawing of `size` shots."""

    stage: Stage
    size: int
    settings: Settings
    workload: Workload | CavityLoad

    @property
    def on_gpu(self) -> bool:
        return uses_gpu(self.stage, self.settings)

    @property
    def pieces(self) -> int:
        """How many cores or GPUs it could keep busy."""
        return self.size if self.stage == "build" else math.ceil(self.size / BLOCK / (GPU_SCALE if self.on_gpu else 1))

    def cost(self, machine: Machine, threads: int) -> Cost:
        shots = self.size if self.stage == "sample" else 1
        if isinstance(self.workload, CavityLoad):
            return replace(self.workload, device=self.settings["device"]).estimate(machine, shots, threads)
        engine, device = self.settings["engine"], self.settings["device"]
        return estimate(self.workload, machine, shots=shots, engine=engine, device=device, threads=threads)

    def seconds(self, machine: Machine, ranks: int, threads: int) -> float:
        """Its estimated time from start to end. Every rank that samples has first to load its sites."""
        cost, workers = self.cost(machine, threads), ranks if self.on_gpu else ranks * threads
        largest_share = math.ceil(self.pieces / workers) / self.pieces
        if self.stage == "build":
            return largest_share * cost.build_seconds * self.size / count_sites(self.settings)
        return largest_share * cost.sample_seconds + cost.load_seconds / threads


@dataclass(frozen=True)
class Allocation:
    """What one task runs on. The fields are the rule's resources."""

    nodes: int
    ranks: int
    rank_threads: int
    launcher: str  #: goes before the rule's command
    mem_mb: int  #: on each node
    runtime: int  #: minutes
    node_gpus: int = 0
    memory_percent: int = 0  #: of this machine's, which local steps share
    refusal: str = ""  #: why it would not fit


@dataclass(frozen=True)
class LocalAllocator:
    """Tasks of the configured size, which share this machine's cores."""

    machine: Machine

    def ranges(self, stage: Stage, settings: Settings) -> list[tuple[int, int]]:
        """The sites of each task that builds, or the shots of each task that samples."""
        if stage == "build":
            sites = count_sites(settings)
            return even_ranges(sites, math.ceil(sites / settings["modes_per_job"]))
        shots = settings["shots"]
        jobs = (
            1 if uses_gpu(stage, settings) else math.ceil(shots / settings["shots_per_job"])
        )  # none could run beside it
        return even_ranges(shots, jobs, BLOCK)

    def threads(self, stage: Stage, settings: Settings) -> int:
        """So many that the tasks run in full rounds. One with several ranks or a GPU has the whole machine."""
        cores = self.machine.cores
        if settings["ranks"] > 1 or uses_gpu(stage, settings):
            return cores
        return cores // math.gcd(cores, len(self.ranges(stage, settings)))

    def allocate(self, task: Task) -> Allocation:
        ranks = task.settings["ranks"]
        threads = max(1, self.threads(task.stage, task.settings) // ranks)
        cost = task.cost(self.machine, threads)
        memory = ranks * (cost.build_memory if task.stage == "build" else cost.sample_memory)
        return Allocation(
            nodes=1,
            ranks=ranks,
            rank_threads=threads,
            launcher=_local_launcher(ranks) if ranks > 1 else "",
            mem_mb=math.ceil(min(memory, self.machine.memory) / 1e6),
            runtime=time_limit(task.seconds(self.machine, ranks, threads)),
            node_gpus=int(task.on_gpu),
            memory_percent=min(100, math.floor(100 * memory / self.machine.memory)),
        )

    def self_test_resources(self, nodes: int) -> dict[str, Any]:
        """Two ranks on the one node that there is."""
        return {"nodes": 1, "ranks": 2, "node_gpus": 0, "trial_launcher": _local_launcher(2)}


def _local_launcher(ranks: int) -> str:
    """With the mpiexec beside this interpreter, which belongs to its mpi4py, or else the one on PATH."""
    folders = os.pathsep.join([str(Path(sys.executable).parent), *os.get_exec_path()])
    return shlex.join([shutil.which("mpiexec", path=folders) or "mpiexec", "-n", str(ranks)])


@dataclass(frozen=True)
class ClusterAllocator:
    """A few long tasks, each on whole nodes. It has the methods of `LocalAllocator`."""

    cluster: Cluster

    @property
    def machine(self) -> Machine:
        """One node."""
        return Machine(self.cluster.cores, 1e9 * self.cluster.memory_gb, rates=Rates(**self.cluster.rates))

    def ranges(self, stage: Stage, settings: Settings) -> list[tuple[int, int]]:
        if stage == "build":
            return [(0, count_sites(settings))]
        shots, queue = settings["shots"], self.cluster.limits(self.cluster.queue)
        jobs = min(math.ceil(shots / _SHOTS_PER_CLUSTER_JOB), _MOST_SAMPLING_JOBS, queue.jobs)
        return even_ranges(shots, jobs, BLOCK)

    def threads(self, stage: Stage, settings: Settings) -> int:
        return self.cluster.cores

    def allocate(self, task: Task) -> Allocation:
        cluster, nodes = self.cluster, self._nodes(task)
        per_node = self._ranks_per_node(task, nodes)
        return Allocation(
            nodes=nodes,
            ranks=nodes * per_node,
            rank_threads=cluster.rank_threads(per_node),
            launcher=cluster.launcher(nodes, per_node),
            mem_mb=int(self.machine.memory / 1e6),
            runtime=min(time_limit(self.seconds(task, nodes)), cluster.limits(cluster.queue).minutes(nodes)),
            node_gpus=cluster.gpus if task.on_gpu else 0,
            refusal=self._shortfall(task, per_node) or "",
        )

    def self_test_resources(self, nodes: int) -> dict[str, Any]:
        """A rank for each GPU, or else two on a node."""
        cluster, queue = self.cluster, self.cluster.limits(self.cluster.queue)
        nodes, per_node = max(queue.min_nodes, min(nodes, queue.max_nodes)), cluster.gpus or min(2, cluster.cores)
        return {
            "nodes": nodes,
            "ranks": nodes * per_node,
            "node_gpus": cluster.gpus,
            "trial_launcher": cluster.launcher(nodes, per_node) or "env",  # an empty one would be no word at all
            "runtime": _SELF_TEST_MINUTES,
        }

    def seconds(self, task: Task, nodes: int) -> float:
        """The task's estimated time on `nodes` nodes. Sites that fit nowhere are read again for each batch."""
        per_node = self._ranks_per_node(task, nodes)
        rank_memory = 1e9 * self.cluster.gpu_memory_gb if task.on_gpu else self.machine.memory / per_node
        ranks_sharing_sites = 1 if task.settings["pipeline"] is False else nodes * per_node
        machine = replace(self.machine, memory=rank_memory * ranks_sharing_sites)
        return task.seconds(machine, nodes * per_node, self.cluster.rank_threads(per_node))

    def _nodes(self, task: Task) -> int:
        """The fewest nodes that end within `target_hours` and the queue's walltime, or else the fastest number."""
        queue = self.cluster.limits(self.cluster.queue)
        times = {}
        for nodes in _node_counts(queue.min_nodes, queue.max_nodes):
            times[nodes] = seconds = self.seconds(task, nodes)
            if seconds <= 3600 * self.cluster.target_hours and time_limit(seconds) <= queue.minutes(nodes):
                return nodes
        return min(times, key=lambda nodes: times[nodes])

    def _ranks_per_node(self, task: Task, nodes: int) -> int:
        """One for each GPU. On CPUs one rank's threads fill a node, unless `ranks` asks for more."""
        if not task.on_gpu:
            return min(self.cluster.cores, math.ceil(task.settings["ranks"] / nodes))
        if not self.cluster.gpus:
            raise InputError("device is gpu, but the site's nodes have none. Set the site's `gpus`.")
        return self.cluster.gpus

    def _shortfall(self, task: Task, ranks_per_node: int) -> str | None:
        """Why the task would not fit a rank's share of a node, or its GPU. A guessed workload is let through."""
        share = replace(self.machine, memory=self.machine.memory / ranks_per_node)
        cost = task.cost(share, 1 if task.on_gpu else self.cluster.rank_threads(ranks_per_node))
        is_dense = task.settings["engine"] == "dense"
        if task.on_gpu and is_dense and isinstance(task.workload, Workload) and not cost.guessed:
            needed = max(gpu_build_bytes(size) for size in task.workload.sites)
            if needed > 1e9 * self.cluster.gpu_memory_gb:
                return (
                    f"A tensor at chi = {cost.chi:,} needs {format_bytes(needed)} of a GPU's memory, but the cluster's "
                    f"GPUs have {self.cluster.gpu_memory_gb:g} GB. Lower chi, or use device cpu."
                )
        return shortfall(cost, share)


def _node_counts(least: int, most: int) -> list[int]:
    """Numbers of nodes to try, about a tenth apart."""
    counts = [least]
    while counts[-1] < most:
        counts.append(min(most, counts[-1] + max(1, counts[-1] // 10)))
    return counts
