"""Build a range of sites into mps.zarr."""

from dataclasses import replace
from pathlib import Path

from gbsmps.results.members import stored_bytes
from gbsmps.results.mps import MpsStore, read_chain
from gbsmps.results.records import read_record, write_record
from gbsmps.samplers.mps.tensors.sites import Engine
from gbsmps.simulation.cost.estimate import estimate, require_fit
from gbsmps.simulation.cost.workload import Workload
from gbsmps.simulation.mpi.parallel import build_share
from gbsmps.simulation.mpi.ranks import running_on
from gbsmps.simulation.mps import Device, backend_for, machine_from


def run(
    *,
    cuts: Path,
    summary: Path,
    store: Path,
    start: int,
    stop: int,
    receipt: Path,
    engine: Engine = "auto",
    device: Device = "cpu",
    ranks: int = 1,
    threads: int = 1,
    shots: int = 1,
    machine: dict | None = None,
) -> None:
    """Sites that the store already holds are kept. A run of `shots` that would not fit is refused first."""
    with running_on(ranks) as world:
        backend = backend_for(device, engine, threads, world)
        node, workload = machine_from(machine, store), Workload.from_json(read_record(summary)["workload"])
        # What earlier jobs have stored is part of the estimate, so it counts as room.
        node = replace(node, memory=node.memory / world.node.size, disk=node.disk + stored_bytes(store))
        cost = estimate(workload, node, shots=shots, engine=backend.engine, device=device, threads=backend.threads)
        require_fit(cost, node)
        build_share(world, MpsStore(store, read_chain(cuts), backend.engine), range(start, stop), backend, workload)
    if world.rank == 0:
        write_record(receipt, {"start": start, "stop": stop, "engine": backend.engine})
