"""What builds a site, and what carries a batch, on each device."""

import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Literal, get_args

from gbsmps.runtime.errors import InputError, require_one_of
from gbsmps.samplers.mps.cuts.chain import Chain, Recipe
from gbsmps.samplers.mps.sampling.array_batch import SITES_SHARE, sampler_on
from gbsmps.samplers.mps.sampling.sampler import MpsSampler
from gbsmps.samplers.mps.tensors.accelerator import Accelerator
from gbsmps.samplers.mps.tensors.array_recurrence import build_dense_on
from gbsmps.samplers.mps.tensors.kept_outputs import Columns
from gbsmps.samplers.mps.tensors.sites import Engine, Site, build_site
from gbsmps.simulation.cost.machine import this_machine
from gbsmps.simulation.mpi.ranks import ALONE, Ranks

Device = Literal["cpu", "gpu"]


@dataclass(frozen=True)
class Backend:
    engine: Engine
    threads: int
    build: Callable[[Recipe], tuple[Site, Columns]]
    sampler: Callable[[Chain, Sequence[Site]], MpsSampler]
    room: float | None = None  #: the bytes for sites, on a device with a memory of its own


def backend_for(device: Device, engine: Engine, threads: int, ranks: Ranks = ALONE) -> Backend:
    require_one_of("device", device, get_args(Device))
    require_one_of("engine", engine, get_args(Engine))
    if device == "cpu":
        return Backend(
            engine,
            threads,
            partial(build_site, engine=engine, memory=this_machine().memory / ranks.node.size / threads),
            lambda chain, sites: MpsSampler(chain.readout, sites, chain.largest_bond),
        )
    if engine == "factored":
        raise InputError("engine factored runs only on device cpu. For device gpu, set engine to auto or dense.")
    gpu = find_gpu(ranks.node)
    return Backend("dense", 1, partial(build_dense_on, gpu), partial(sampler_on, gpu), SITES_SHARE * gpu.memory)


def find_gpu(node: Ranks) -> Accelerator:
    """The GPU of one of a node's ranks. Ranks that get the same one share its free memory evenly."""
    try:
        import cupy
    except ImportError:
        raise InputError("device is gpu, but CuPy cannot be loaded. Install gbsmps[gpu], or use device cpu.") from None
    try:
        count, cause = cupy.cuda.runtime.getDeviceCount(), "none is visible"
    except RuntimeError as error:  # CuPy's, for no driver or no device
        count, cause = 0, str(error).splitlines()[0]
    if not count:
        raise InputError(f"device is gpu, but CUDA finds no GPU here ({cause}). Use device cpu.")
    import array_api_compat.cupy as xp

    # Polaris wires its GPUs to the cores in reverse order.
    device = cupy.cuda.Device(count - 1 - node.rank % count if node.size > 1 else 0)
    with device:
        cupy.get_default_memory_pool().free_all_blocks()
        free, _ = device.mem_info
    buses, frees = node.gather([zlib.crc32(device.pci_bus_id.encode()), free]).T
    shared = frees[buses == buses[node.rank]]
    return Accelerator(xp, device, float(shared.min() / len(shared)), active=device)
