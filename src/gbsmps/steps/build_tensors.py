"""Build a range of sites into mps.zarr."""

from pathlib import Path

from gbsmps.api.building import fill_store
from gbsmps.api.devices import Device, backend_for
from gbsmps.api.prepare import machine_from
from gbsmps.cost.estimate import estimate, require_fit
from gbsmps.cost.workload import Workload
from gbsmps.stores.chain import read_chain
from gbsmps.stores.mps import MpsStore
from gbsmps.stores.records import read_record, write_record
from gbsmps.tensors.sites import Engine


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
    backend = backend_for(device, engine, threads)
    node, workload = machine_from(machine, store), Workload.from_json(read_record(summary)["workload"])
    require_fit(estimate(workload, node, shots=shots, engine=engine, device=device, threads=threads), node)
    fill_store(MpsStore(store, read_chain(cuts), backend.engine), range(start, stop), backend)
    write_record(receipt, {"start": start, "stop": stop, "engine": backend.engine})
