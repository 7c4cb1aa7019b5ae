"""Print the cost model's estimates for ten million shots of B-M288 on Polaris. Nothing is built or submitted.

Usage: python benchmarks/polaris.py [QUEUE]
"""

import os
import sys

from gbsmps.circuits.load import load_circuit
from gbsmps.decomposition.split import decompose_circuit
from gbsmps.runtime.units import format_bytes, format_seconds
from gbsmps.samplers.mps.cuts.assemble import sweep
from gbsmps.samplers.mps.cuts.order import automatic_order
from gbsmps.simulation.cost.workload import Workload
from gbsmps.workflow.cluster.allocation import ClusterAllocator, Task
from gbsmps.workflow.cluster.description import load_cluster
from gbsmps.workflow.config.configuration import load_config

DATASET, SHOTS = "B-M288", 10**7
RUNS = [(10_000, "cpu"), (10_000, "gpu"), (100_000, "cpu")]


def row(allocator: ClusterAllocator, workload: Workload, device: str) -> list[str]:
    settings = load_config(overrides={"shots": SHOTS, "device": device}).dataset(DATASET)
    cells, node_seconds = [f"{workload.chi:,}", device], 0.0
    for stage in ("build", "sample"):
        jobs = [Task(stage, stop - start, settings, workload) for start, stop in allocator.ranges(stage, settings)]
        nodes = allocator.allocate(jobs[0]).nodes
        seconds = allocator.seconds(jobs[0], nodes)
        cells.append(f"{len(jobs)} × {nodes}, {format_seconds(seconds)}")
        node_seconds += len(jobs) * nodes * seconds
    return [*cells, f"{node_seconds / 3600:.0f}", format_bytes(jobs[0].cost(allocator.machine, 1).mps_disk)]


def main(queue: str | None = None) -> None:
    allocator = ClusterAllocator(load_cluster("polaris", queue=queue))
    circuit = load_circuit({"published": DATASET}, os.environ.get("GBSMPS_MIRROR"))
    (part,) = decompose_circuit(circuit, "dual")
    spectra = [q for q, _ in sweep(part.pure, automatic_order(part.pure))][::-1]
    print("| χ | device | build: jobs × nodes, time | sample: jobs × nodes, time | node-hours | MPS on disk |")
    print("|---" * 6 + "|")
    for chi, device in RUNS:
        print("|", " | ".join(row(allocator, Workload.counted(len(spectra), chi, spectra), device)), "|")


if __name__ == "__main__":
    main(*sys.argv[1:])
