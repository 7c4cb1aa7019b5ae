"""The steps that make an MPS: one sweep of the cuts, and then any number of jobs that build its sites."""

from gbsmps.results.layout import Run
from gbsmps.results.runs import run_settings
from gbsmps.runtime.device import DeviceName
from gbsmps.samplers.mps.cuts.assemble import ModeOrder
from gbsmps.samplers.mps.tensors.sites import Engine
from gbsmps.simulation.devices import device_named
from gbsmps.simulation.mpi.ranks import running_on
from gbsmps.simulation.mps import Accuracy, Backend
from gbsmps.simulation.stored_mps import store_cuts, store_sites


def sweep_cuts(*, run: Run, order: ModeOrder = "auto", cutoff: int | None = None, machine: dict | None = None) -> None:
    """Order the modes, sweep the cuts and truncate them, for a run that is named chiN or errorE."""
    store_cuts(run, Accuracy(**run_settings(run.name), order=order, cutoff=cutoff), machine)


def build_tensors(
    *,
    run: Run,
    start: int,
    stop: int,
    engine: Engine = "auto",
    device: DeviceName = "cpu",
    ranks: int = 1,
    threads: int = 1,
    shots: int = 1,
    machine: dict | None = None,
) -> None:
    """Build the sites from `start` to `stop` that mps.zarr lacks, unless a run of `shots` would not fit.

    Only the engine dense has a use for a GPU.
    """
    with running_on(ranks) as world:
        backend = Backend(device_named(device if engine == "dense" else "cpu", world), engine, threads, world.node.size)
        store_sites(run, range(start, stop), backend, world, shots, machine)
