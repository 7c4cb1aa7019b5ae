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

#: The bond dimension when neither it nor an error is asked for.
DEFAULT_CHI = 100

Device = Literal["cpu", "gpu"]


@dataclass
class Accuracy:
    """The settings that determine how an MPS is truncated. Once they are checked, one of `chi` and `error` is set."""

    chi: int | None = None  #: the most Schmidt states that a cut keeps
    error: float | None = None  #: the most weight that a cut may lose, from which χ is then found
    order: ModeOrder = "auto"  #: of the modes along the chain
    cutoff: int | None = None  #: the Fock states of a site. None chooses them from the state.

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
    """Sweep the cuts and truncate them. The result has all that is needed to build the sites."""

    def require_listable(chi: int) -> int:
        """Refuse a χ so large that even the lists of its Schmidt states would not fit in memory."""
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


@dataclass(frozen=True)
class Backend:
    """How an MPS is built and sampled on one device."""

    engine: Engine
    threads: int  #: that build sites, or draw batches, at once
    build: Callable[[Recipe], tuple[Site, Columns]]  #: gives a site, and the weight of the outputs that it leaves out
    sampler: Callable[[Chain, Sequence[Site]], MpsSampler]  #: gives the sampler of built sites
    room: float | None = None  #: the bytes for sites, on a device with a memory of its own


def backend_for(device: Device, engine: Engine, threads: int, ranks: Ranks = ALONE) -> Backend:
    """The backend of this process, which shares its node's memory and GPUs with the node's other `ranks`."""
    require_one_of("device", device, get_args(Device))
    require_one_of("engine", engine, get_args(Engine))
    if device == "cpu":
        memory_per_thread = this_machine().memory / ranks.node.size / threads
        return Backend(
            engine=engine,
            threads=threads,
            build=partial(build_site, engine=engine, memory=memory_per_thread),
            sampler=lambda chain, sites: MpsSampler(chain.readout, sites, chain.largest_bond),
        )
    if engine == "factored":
        raise InputError("engine factored runs only on device cpu. For device gpu, set engine to auto or dense.")
    gpu = find_gpu(ranks.node)
    return Backend(
        engine="dense",
        threads=1,
        build=partial(build_dense_on, gpu),
        sampler=partial(sampler_on, gpu),
        room=SITES_SHARE * gpu.memory,
    )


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
    # Ranks may number the GPUs differently, so a GPU is known by its place on the bus.
    buses, free_bytes = node.gather([zlib.crc32(device.pci_bus_id.encode()), free]).T
    seen_by_sharers = free_bytes[buses == buses[node.rank]]
    return Accelerator(xp, device, memory=float(seen_by_sharers.min() / len(seen_by_sharers)), active=device)


def build_sites(chain: Chain, indices: Sequence[int], backend: Backend) -> Iterator[tuple[int, Site, Columns]]:
    """Build the sites with these indices on the backend's threads, and yield (index, site, kept outputs) in order."""
    with serial_blas(), progress("Building", len(indices)) as advance:
        for built in thread_map(lambda index: (index, *backend.build(chain.recipes[index])), indices, backend.threads):
            advance(1)
            yield built


def fill_store(store: MpsStore, indices: Sequence[int], backend: Backend) -> None:
    """Build and write those of the sites that the store does not yet hold."""
    missing = [index for index in indices if not store.is_valid(index)]
    for index, site, columns in build_sites(store.chain, missing, backend):
        store.write(index, site, columns)
