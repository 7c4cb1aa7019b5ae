"""What a run will cost, and whether it fits."""

import math
from dataclasses import dataclass

from gbsmps.runtime.errors import InputError
from gbsmps.runtime.limits import BLOCK, RESIDENT_SHARE, batch_size
from gbsmps.runtime.units import format_bytes, format_count
from gbsmps.simulation.cost.machine import Machine
from gbsmps.simulation.cost.sites import SiteCost, site_cost
from gbsmps.simulation.cost.workload import Workload

PROCESS_BYTES = 2e8  # Python with NumPy, Numba and the compiled kernels
_DRAW_SECONDS = 3.5e-8  # for a site and a shot
_RECORD_BYTES = 1000  # of metadata for a site


@dataclass(frozen=True)
class Cost:
    """Bytes, and seconds of one core or of one GPU. Memory is that of one process with all its threads."""

    chi: int  #: 0 unless the sampler is an MPS
    guessed: bool  #: whether only the modes and χ were known
    mps_disk: float  #: with the sweep that it is built from
    samples_disk: float  #: with the batches that they are gathered from
    mps_memory: float  #: all the sites together
    streamed: bool  #: whether they do not all fit, so that every batch loads some again
    cut_memory: float  #: to decompose, sweep and list the bonds' states
    build_memory: float
    sample_memory: float
    build_seconds: float
    load_seconds: float  #: for each process that samples; included once in `sample_seconds`
    sample_seconds: float

    @property
    def disk(self) -> float:
        return self.mps_disk + self.samples_disk

    @property
    def memory(self) -> float:
        """The peak over all stages."""
        return max(self.cut_memory, self.build_memory, self.sample_memory)


def estimate(
    workload: Workload,
    machine: Machine,
    *,
    shots: int,
    engine: str = "auto",
    device: str = "cpu",
    threads: int = 1,
) -> Cost:
    """The cost of building every site and drawing `shots`."""
    total, largest = _total_and_largest(workload, machine, engine, device)
    sites, bond = sum(size.copies for size in workload.sites), max(size.left for size in workload.sites)
    outputs = workload.kept * max(size.cutoff * size.right for size in workload.sites)
    chain = _chain_bytes(workload)
    base = PROCESS_BYTES + chain

    batch = max(16, min(batch_size(bond), math.ceil(shots / threads)))
    batches = math.ceil(shots / batch)
    resident = min(total.memory, RESIDENT_SHARE * machine.memory)
    streamed = resident < total.memory
    # The bond vectors, three tiles of outputs, a block's random numbers, and the site that is being loaded.
    thread = 8 * (bond * batch + 3 * 16 * outputs) + 40 * sites * BLOCK + 3 * largest.memory
    loads = 1 + max(batches - 1, 0) * (1 - resident / total.memory)
    draws = _DRAW_SECONDS * sites * BLOCK * batches / machine.rates.sample
    return Cost(
        chi=workload.chi,
        guessed=workload.guessed,
        mps_disk=total.disk + chain + _RECORD_BYTES * sites,
        samples_disk=samples_bytes(workload.modes, shots, workload.one_bit),
        mps_memory=total.memory,
        streamed=streamed,
        cut_memory=base + _sweep_bytes(workload) + 80 * bond,
        build_memory=base + min(threads, sites) * largest.build_memory,
        sample_memory=base + resident + min(threads, batches) * thread,
        build_seconds=total.build_seconds,
        load_seconds=total.load_seconds,
        sample_seconds=shots * total.shot_seconds + draws + loads * total.load_seconds,
    )


def shortfall(cost: Cost, machine: Machine) -> str | None:
    """Why a run does not fit. A guess falls short only if its bonds cannot even be listed."""
    needs = [("memory to list its bonds", cost.cut_memory, machine.memory)]
    if not cost.guessed:
        needs += [
            ("memory to build", cost.build_memory, machine.memory),
            ("memory to sample", cost.sample_memory, machine.memory),
            ("disk", cost.disk, machine.disk),
        ]
    for what, needed, available in needs:
        if needed > available:
            run = f"A run at chi = {format_count(cost.chi)}" if cost.chi else "The run"
            return f"{run} needs about {format_bytes(needed)} of {what}, but there is only {format_bytes(available)}."
    return None


def require_fit(cost: Cost, machine: Machine) -> None:
    if reason := shortfall(cost, machine):
        raise InputError(f"{reason} `gbsmps plan` shows what other settings would cost.")


def _total_and_largest(workload: Workload, machine: Machine, engine: str, device: str) -> tuple[SiteCost, SiteCost]:
    costs = [site_cost(size, workload.kept, engine, device, machine.rates) for size in workload.sites]
    kinds, copies = list(zip(*costs, strict=True)), [size.copies for size in workload.sites]
    totals = (sum(count * value for count, value in zip(copies, kind, strict=True)) for kind in kinds)
    return SiteCost(*totals), SiteCost(*map(max, kinds))


def _chain_bytes(workload: Workload) -> float:
    """Each site's generating function, spectrum and rows of the noise."""
    return sum(
        size.copies * (16 * (1 + 2 * size.modes) ** 2 + 16 * size.entangled + 8 * workload.noise_rank)
        for size in workload.sites
    )


def _sweep_bytes(workload: Workload) -> float:
    """A dozen 2M × 2M matrices, each bond's weights, and, where their size is known, two orders' unitaries."""
    unitary = 0 if workload.guessed else 2 * 8 * 2**2
    sites = sum(size.copies * (8 * size.left + unitary * size.entangled**2) for size in workload.sites)
    return 12 * 8 * (2 * workload.modes) ** 2 + sites


def samples_bytes(modes: int, shots: int, one_bit: bool = False) -> float:
    """A byte for each count in the batches, and the bits that are often set in samples.zarr."""
    return shots * (1 + modes * (1 + (0.14 if one_bit else 0.33)))
