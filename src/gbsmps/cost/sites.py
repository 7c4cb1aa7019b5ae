"""What one site costs under each engine.

The constants were fitted to sites of B-M72, J2-P65-5 and B-M216-h, from χ = 20 to 10,000, on the reference core: one
of an AMD EPYC with AVX-512. benchmarks/planning.py compares the totals with real runs.
"""

from typing import NamedTuple

from gbsmps.cost.machine import Rates
from gbsmps.cost.workload import SiteSize

#: `engine: auto` factors a site from this left bond up, as in gbsmps.tensors.sites.
FACTORED_FROM = 64


class SiteCost(NamedTuple):
    """Bytes and seconds."""

    disk: float
    memory: float  #: once it is ready to sample
    build_memory: float
    build_seconds: float
    load_seconds: float
    shot_seconds: float


def site_cost(size: SiteSize, columns: float, engine: str, device: str, rates: Rates) -> SiteCost:
    """`columns` is the number of outputs (n, b) kept for each state of the right bond."""
    outputs = min(columns, size.cutoff) * size.right
    if device == "gpu":
        return _dense(size, outputs)._replace(
            build_seconds=0.05 + size.left * size.right * size.cutoff / rates.gpu_elements,
            shot_seconds=1e-7 + size.left * outputs / 2 / rates.gpu_products,
        )
    factored = engine == "factored" or (engine == "auto" and size.left >= FACTORED_FROM)
    cost = _factored(size, outputs) if factored else _dense(size, outputs)
    measurement = 5e-8 + 1.2e-9 * outputs
    return cost._replace(
        build_seconds=cost.build_seconds / rates.build,
        load_seconds=cost.load_seconds / rates.build,
        shot_seconds=(cost.shot_seconds + measurement) / rates.sample,
    )


def _dense(size: SiteSize, outputs: float) -> SiteCost:
    """All elements are built in double precision. Parity halves those that are kept, in single precision."""
    elements, kept = size.left * size.right * size.cutoff, size.left * outputs / 2
    return SiteCost(
        disk=8 * kept,
        memory=8 * kept,
        build_memory=24 * elements,
        build_seconds=4e-4 + 2.6e-8 * elements,
        load_seconds=8e-9 * kept,
        shot_seconds=9e-11 * kept,
    )


def _factored(size: SiteSize, outputs: float) -> SiteCost:
    """Only four matrices are stored. Loading lists a few steps for each photon, and a shot moves each photon."""
    entries = 4 * (size.modes + 1) ** 2
    return SiteCost(
        disk=16 * entries,
        memory=24 * entries + 140 * size.photons,
        build_memory=2000 * size.photons + 16 * size.right * size.cutoff * size.modes,
        build_seconds=2.5e-3 + 1.2e-5 * size.photons,
        load_seconds=6e-4 + 2.3e-6 * size.photons,
        shot_seconds=1.9e-10 * (3 * size.moves + 2 * outputs),
    )
