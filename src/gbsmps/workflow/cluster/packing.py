"""How building and sampling are packed into the whole nodes of a site.

The number of jobs follows from the configuration alone, so a dry run shows them all. The cost model then
gives each job its nodes and walltime.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

from gbsmps.runtime.errors import InputError
from gbsmps.runtime.limits import BLOCK
from gbsmps.runtime.units import format_bytes
from gbsmps.simulation.cost.estimate import shortfall
from gbsmps.simulation.cost.machine import Machine, Rates
from gbsmps.simulation.cost.sites import gpu_build_bytes
from gbsmps.simulation.cost.workload import Workload
from gbsmps.workflow.cluster.layout import Allocation, Job, Range, Settings, count_sites, even_ranges, time_limit
from gbsmps.workflow.cluster.site import Cluster

# Every job that samples waits its turn and then loads the whole MPS, so they are few and long.
_SHOTS_PER_JOB = 2_500_000
_MOST_SAMPLING_JOBS = 8
_TRIAL_MINUTES = 15


@dataclass(frozen=True)
class NodeLayout:
    site: Cluster

    @property
    def machine(self) -> Machine:
        return Machine(self.site.cores, 1e9 * self.site.memory_gb, rates=Rates(**self.site.rates))

    def ranges(self, stage: str, settings: Settings) -> list[Range]:
        if stage == "build":
            return [(0, count_sites(settings))]
        shots, most = settings["shots"], min(_MOST_SAMPLING_JOBS, self.site.limits(self.site.queue).jobs)
        return even_ranges(shots, min(most, math.ceil(shots / _SHOTS_PER_JOB)), BLOCK)

    def threads(self, stage: str, settings: Settings) -> int:
        return self.site.cores

    def allocate(self, job: Job) -> Allocation:
        nodes = self._nodes(job)
        per_node, threads = self._ranks_per_node(job, nodes), self._rank_threads(job, nodes)
        ranks = nodes * per_node
        launcher = self.site.mpiexec.format(ranks=ranks, ranks_per_node=per_node, threads=threads)
        longest = self.site.limits(self.site.queue).minutes(nodes)
        return Allocation(
            nodes=nodes,
            ranks=ranks,
            rank_threads=threads,
            launcher=launcher if ranks > 1 else "",
            mem_mb=int(self.machine.memory / 1e6),
            runtime=min(time_limit(self.seconds(job, nodes)), longest),
            node_gpus=self.site.gpus if job.on_gpu else 0,
            refusal=self._shortfall(job, per_node, threads) or "",
        )

    def trial(self, nodes: int) -> dict[str, Any]:
        """The resources of the self-test: a rank for each GPU, or else two on a node."""
        queue = self.site.limits(self.site.queue)
        nodes, per_node = max(queue.min_nodes, min(nodes, queue.max_nodes)), self.site.gpus or min(2, self.site.cores)
        ranks, threads = nodes * per_node, max(1, self.site.cores // per_node)
        launcher = self.site.mpiexec.format(ranks=ranks, ranks_per_node=per_node, threads=threads)
        sizes = {"nodes": nodes, "ranks": ranks, "node_gpus": self.site.gpus}
        return sizes | {"trial_launcher": launcher if ranks > 1 else "env", "runtime": _TRIAL_MINUTES}

    def _shortfall(self, job: Job, per_node: int, threads: int) -> str | None:
        """Why the job would not fit a rank's share of a node, or its GPU. A guess is given the benefit of the doubt."""
        share = replace(self.machine, memory=self.machine.memory / per_node)
        cost = job.cost(share, 1 if job.on_gpu else threads)
        if job.on_gpu and isinstance(job.workload, Workload) and not cost.guessed:
            needed = max(gpu_build_bytes(size) for size in job.workload.sites)
            if needed > 1e9 * self.site.gpu_memory_gb:
                return (
                    f"A site at chi = {cost.chi:,} needs {format_bytes(needed)} of a GPU's memory, but the site's have "
                    f"{self.site.gpu_memory_gb:g} GB. Lower chi, or use device cpu."
                )
        return shortfall(cost, share)

    def seconds(self, job: Job, nodes: int) -> float:
        """The job's estimated time on `nodes` nodes. Sites that fit nowhere are read again for each batch."""
        per_node = self._ranks_per_node(job, nodes)
        memory = 1e9 * self.site.gpu_memory_gb if job.on_gpu else self.machine.memory / per_node
        holders = 1 if job.settings["pipeline"] is False else nodes * per_node
        machine = replace(self.machine, memory=memory * holders)
        return job.seconds(machine, nodes * per_node, self._rank_threads(job, nodes))

    def _nodes(self, job: Job) -> int:
        """The fewest nodes that end within the site's target and the queue's walltime, else the fastest."""
        queue = self.site.limits(self.site.queue)
        times = {}
        for nodes in _sizes(queue.min_nodes, queue.max_nodes):
            times[nodes] = seconds = self.seconds(job, nodes)
            if seconds <= 3600 * self.site.target_hours and time_limit(seconds) <= queue.minutes(nodes):
                return nodes
        return min(times, key=lambda nodes: times[nodes])

    def _ranks_per_node(self, job: Job, nodes: int) -> int:
        """One for each GPU. On CPUs one rank's threads fill a node, unless `ranks` asks for more."""
        if not job.on_gpu:
            return min(self.site.cores, math.ceil(job.settings["ranks"] / nodes))
        if not self.site.gpus:
            raise InputError("device is gpu, but the site's nodes have none. Set the site's `gpus`.")
        return self.site.gpus

    def _rank_threads(self, job: Job, nodes: int) -> int:
        return max(1, self.site.cores // self._ranks_per_node(job, nodes))


def _sizes(least: int, most: int) -> list[int]:
    """Numbers of nodes to try, about a tenth apart."""
    sizes = [least]
    while sizes[-1] < most:
        sizes.append(min(most, sizes[-1] + max(1, sizes[-1] // 10)))
    return sizes
