"""From a circuit and its settings to a built MPS, on the device that was asked for."""

import zlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from numbers import Real
from pathlib import Path
from typing import Any, Literal, get_args

from gbsmps.circuits.model import Model
from gbsmps.decomposition.split import Decomposed
from gbsmps.results.mps import MpsStore
from gbsmps.runtime import limits
from gbsmps.runtime.errors import InputError, require_one_of
from gbsmps.runtime.limits import LEAST_ERROR
from gbsmps.runtime.progress import log, progress
from gbsmps.runtime.threads import serial_blas, thread_map
from gbsmps.samplers.mps.cuts.assemble import ModeOrder, assemble, chi_for, sweep_orders
from gbsmps.samplers.mps.cuts.chain import Chain, Recipe
from gbsmps.samplers.mps.sampling.gpu import SITES_SHARE, sampler_on
from gbsmps.samplers.mps.sampling.sampler import MpsSampler
from gbsmps.samplers.mps.tensors.gpu import Accelerator, build_dense_on
from gbsmps.samplers.mps.tensors.kept_outputs import Columns
from gbsmps.samplers.mps.tensors.sites import Engine, Site, build_site
from gbsmps.simulation.cost.estimate import estimate, require_fit
from gbsmps.simulation.cost.machine import Machine, Rates, this_machine
from gbsmps.simulation.cost.workload import Workload
from gbsmps.simulation.mpi.ranks import ALONE, Ranks
from gbsmps.simulation.warnings import warn_of_truncation

DEFAULT_CHI = 100


@dataclass
class Accuracy:
    """The settings that determine a chain, checked."""

    chi: int | None = None
    error: float | None = None
    order: ModeOrder = "auto"
    cutoff: int | None = None

    def __post_init__(self) -> None:
        if self.error is None:
            self.chi = limits.whole_number("chi", DEFAULT_CHI if self.chi is None else self.chi, limits.CHI)
        elif self.chi is not None:
            raise InputError("Give chi or error, not both.")
        elif not isinstance(self.error, Real) or not LEAST_ERROR <= self.error < 1:
            raise InputError(f"error must be at least {LEAST_ERROR:g} and below 1, not {self.error!r}.")
        if self.cutoff is not None:
            self.cutoff = limits.whole_number("cutoff", self.cutoff, limits.CUTOFF)
        require_one_of("order", self.order, get_args(ModeOrder))


def machine_from(site: dict[str, Any] | None, folder: Path) -> Machine:
    """A cluster's node from its settings, or else this machine with the disk that holds `folder`."""
    if site is None:
        return this_machine(folder)
    return replace(Machine(**site), rates=Rates(**site.get("rates", {})))


def prepare_chain(circuit: Model, decomposed: Decomposed, accuracy: Accuracy, machine: Machine) -> Chain:
    """A χ whose bonds could not even be listed is refused before any work."""

    def require_listable(chi: int) -> int:
        require_fit(estimate(Workload.guess(circuit.modes, chi, circuit.parts), machine, shots=1), machine)
        return chi

    if accuracy.chi:
        require_listable(accuracy.chi)
    if circuit.by_sources:
        log.warning("The cuts of %d modes can take hours. The method 'cavity' needs none.", circuit.modes)
    parts = decomposed()
    sweeps = sweep_orders(parts, accuracy.order)
    chi = accuracy.chi or require_listable(chi_for(sweeps, accuracy.error or 0))
    chain = assemble(circuit, parts, sweeps, chi, accuracy.error, accuracy.cutoff)
    warn_of_truncation(circuit, parts, chain)
    return chain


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


def build_sites(chain: Chain, indices: Sequence[int], backend: Backend) -> Iterator[tuple[int, Site, Columns]]:
    with serial_blas(), progress("Building", len(indices)) as advance:
        for built in thread_map(lambda index: (index, *backend.build(chain.recipes[index])), indices, backend.threads):
            advance(1)
            yield built


def fill_store(store: MpsStore, indices: Sequence[int], backend: Backend) -> None:
    """Build those of the sites that the store does not yet hold."""
    for built in build_sites(store.chain, [index for index in indices if not store.is_valid(index)], backend):
        store.write(*built)
