"""Draw a range of shots."""

from pathlib import Path

from gbsmps.api.building import RESIDENT_SHARE
from gbsmps.api.devices import Device, backend_for
from gbsmps.cost.machine import this_machine
from gbsmps.errors import DamagedError
from gbsmps.stores.batches import BatchStore
from gbsmps.stores.chain import chain_fingerprint, read_chain
from gbsmps.stores.mps import MpsStore, StoredSites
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
    pipeline: str = "auto",
    memory_mb: float | None = None,
) -> None:
    """Shots that `batches` already holds are kept. Sites stay in memory as far as `memory_mb` allows."""
    chain, built = read_chain(cuts), read_record(summary)
    backend = backend_for(device, built["engine"], threads)
    finished = BatchStore(batches, built["mps"], seed)
    budget = RESIDENT_SHARE * this_machine().memory if memory_mb is None else 1e6 * memory_mb
    sampler = backend.sampler(chain, StoredSites(MpsStore(store, chain, backend.engine), budget))
    with withdrawn_on_damage([summary, *receipt.parent.glob("sites-*.json")]):
        if built["chain"] != chain_fingerprint(chain):
            raise DamagedError(f"{summary}: it describes another sweep than {cuts}.")
        finished.write(sampler.sample(seed, finished.missing(range(start, stop)), backend.threads))
    write_record(receipt, {"mps": built["mps"], "seed": seed, "start": start, "stop": stop})
