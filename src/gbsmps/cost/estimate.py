"""What a run will cost, and whether it fits."""

import math
from dataclasses import dataclass

from gbsmps.cost.machine import Machine
from gbsmps.cost.sites import SiteCost, site_cost
from gbsmps.cost.units import format_bytes
from gbsmps.cost.workload import Workload
from gbsmps.errors import InputError
from gbsmps.limits import BLOCK

#: Python with NumPy, Numba, Zarr and the compiled kernels.
PROCESS_BYTES = 2.2e8

_BATCH_BYTES = 2**27
_DRAW_SECONDS = 3.5e-8  # a site and a shot
_BYTES_PER_COUNT = 0.5


@dataclass(frozen=True)
class Estimate:
    """Bytes, and seconds of one core or of one GPU. Memory is that of one process with all its threads."""

    chi: int
    guessed: bool  #: whether only the modes and χ were known
    mps_disk: float
    samples_disk: float
    mps_memory: float  #: all the sites together
    streamed: bool  #: whether they do not fit, so that every batch loads them again
    cut_memory: float  #: to list the bonds' states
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
) -> Estimate:
    """The cost of building every site and drawing `shots`."""
    costs = [site_cost(size, workload.columns, engine, device, machine.rates) for size in workload.sites]
    copies = [size.copies for size in workload.sites]
    total = SiteCost(
        *(sum(n * x for n, x in zip(copies, kind, strict=True)) for kind in zip(*costs, strict=True))
    )
    largest = SiteCost(*map(max, zip(*costs, strict=True)))
    sites, bond = sum(copies), max(size.left for size in workload.sites)

    batch = max(16, min(BLOCK, _BATCH_BYTES // (8 * bond), math.ceil(shots / threads)))
    batches = math.ceil(shots / batch)
    batch_memory = 8 * bond * (batch + 16 * 3 * workload.columns) + 60 * sites * BLOCK
    working = PROCESS_BYTES + min(threads, batches) * batch_memory
    streamed = working + total.memory > machine.memory
    draws = _DRAW_SECONDS * sites * BLOCK * batches / machine.rates.sample
    return Estimate(
        chi=workload.chi,
        guessed=workload.guessed,
        mps_disk=total.disk,
        samples_disk=_BYTES_PER_COUNT * shots * workload.modes,
        mps_memory=total.memory,
        streamed=streamed,
        cut_memory=PROCESS_BYTES + 8 * sum(size.left * size.copies for size in workload.sites) + 80 * bond,
        build_memory=PROCESS_BYTES + min(threads, sites) * largest.build_memory,
        sample_memory=working + (min(threads, batches) * largest.memory if streamed else total.memory),
        build_seconds=total.build_seconds,
        load_seconds=total.load_seconds,
        sample_seconds=shots * total.shot_seconds + draws + total.load_seconds * (batches if streamed else 1),
    )


def require_fit(cost: Estimate, machine: Machine) -> None:
    """Refuse a run that is too large. A guess is refused only if even its bonds cannot be listed."""
    needs = [("memory to list its bonds", cost.cut_memory, machine.memory)]
    if not cost.guessed:
        needs += [
            ("memory to build", cost.build_memory, machine.memory),
            ("memory to sample", cost.sample_memory, machine.memory),
            ("disk", cost.disk, machine.disk),
        ]
    for what, needed, available in needs:
        if needed > available:
            raise InputError(
                f"A run at chi = {cost.chi:,} needs about {format_bytes(needed)} of {what}, but there is only "
                f"{format_bytes(available)}. `gbsmps plan` shows what other settings would cost."
            )
