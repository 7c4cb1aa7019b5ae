"""Draw a range of shots."""

from pathlib import Path
from typing import get_args

from gbsmps.api.devices import Device, backend_for
from gbsmps.api.parallel import Pipeline, sample_share
from gbsmps.cluster.ranks import running_on
from gbsmps.cost.machine import this_machine
from gbsmps.errors import DamagedError, InputError, require_one_of
from gbsmps.limits import RESIDENT_SHARE
from gbsmps.stores.batches import BatchStore
from gbsmps.stores.chain import chain_fingerprint, read_chain
from gbsmps.stores.mps import MpsStore
from gbsmps.stores.receipts import withdrawn_on_damage
from gbsmps.stores.records import read_record, write_record


def run(
    *,
    cuts: Path,
    summary: Path,
    store: Path,
    batches: Path,
    seed: int,
    start: int,
    stop: int,
    receipt: Path,
    device: Device = "cpu",
    ranks: int = 1,
    threads: int = 1,
    pipeline: Pipeline = "auto",
    memory_mb: float | None = None,
) -> None:
    """Shots that `batches` already holds are kept. Each rank keeps sites in memory as far as `memory_mb` allows."""
    require_one_of("pipeline", pipeline, get_args(Pipeline))
    with running_on(ranks) as world:
        chain, built = read_chain(cuts), read_record(summary)
        if device == "gpu" and built["engine"] != "dense":
            raise InputError(f"{summary}: device gpu needs engine dense, but this MPS has engine {built['engine']}.")
        backend = backend_for(device, built["engine"], threads, world)
        finished, sites = BatchStore(batches, built["mps"], seed), MpsStore(store, chain, backend.engine)
        room = RESIDENT_SHARE * this_machine().memory / world.node.size if memory_mb is None else 1e6 * memory_mb
        with withdrawn_on_damage([summary, *receipt.parent.glob("sites-*.json")]):
            if built["chain"] != chain_fingerprint(chain):
                raise DamagedError(f"{summary}: it describes another sweep than {cuts}.")
            missing = world.broadcast_ranges(lambda: finished.missing(range(start, stop)))
            finished.write(sample_share(world, sites, backend, seed, missing, pipeline, room))
    if world.rank == 0:
        write_record(receipt, {"mps": built["mps"], "seed": seed, "start": start, "stop": stop})
