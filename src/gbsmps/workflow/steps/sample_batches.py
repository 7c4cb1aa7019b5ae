"""Draw a range of shots."""

from pathlib import Path
from typing import get_args

from gbsmps.results.batches import BatchStore
from gbsmps.results.circuit import read_circuit
from gbsmps.results.records import write_record
from gbsmps.results.runs import shots_fingerprint
from gbsmps.runtime.errors import InputError, require_one_of
from gbsmps.runtime.limits import RESIDENT_SHARE
from gbsmps.samplers.selection import Selection
from gbsmps.simulation.cost.machine import this_machine
from gbsmps.simulation.mpi.parallel import Pipeline, draw_share, sample_share
from gbsmps.simulation.mpi.ranks import running_on
from gbsmps.simulation.mps import Device, backend_for
from gbsmps.simulation.runs import StoredRun
from gbsmps.simulation.selecting import MAX_HOURS, try_selection


def run(
    *,
    summary: Path,
    circuit: Path,
    decomposition: Path,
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
    selection: dict | None = None,
    max_hours: float = MAX_HOURS,
) -> None:
    """Shots that `batches` already holds are kept. Each rank keeps sites in memory as far as `memory_mb` allows.

    With a `selection`, each rank draws whole shots until it has its share, so there is no pipeline.
    """
    require_one_of("pipeline", pipeline, get_args(Pipeline))
    stored, wanted, about = StoredRun(summary, circuit, decomposition), Selection.from_json(selection), {}
    with running_on(ranks) as world:
        finished, engine = (
            BatchStore(batches, shots_fingerprint(stored.record, selection), seed),
            stored.record["engine"],
        )
        if stored.is_mps and device == "gpu" and engine != "dense":
            raise InputError(f"{summary}: device gpu needs engine dense, but this MPS has engine {engine}.")
        room = RESIDENT_SHARE * this_machine().memory / world.node.size if memory_mb is None else 1e6 * memory_mb
        with stored.repaired_on_damage():
            missing = world.broadcast_ranges(lambda: finished.missing(range(start, stop)))
            backend = backend_for(device, engine, threads, world) if stored.is_mps else None
            if wanted:
                sampler = stored.mps_sampler(backend, room) if backend else stored.sampler()
                threads = backend.threads if backend else threads
                trial = try_selection(read_circuit(circuit), sampler, wanted, max_hours)
                trial.require_affordable(sum(map(len, missing)), ranks * threads)
                finished.write(draw_share(world, trial.sampler, seed, missing, threads))
                about = {"success_rate": trial.sampler.success_rate}
            elif backend:
                finished.write(sample_share(world, stored.mps(), backend, seed, missing, pipeline, room))
            else:
                finished.write(draw_share(world, stored.sampler(), seed, missing, threads))
    if world.rank == 0:
        write_record(receipt, {"mps": finished.sampler, "seed": seed, "start": start, "stop": stop} | about)
