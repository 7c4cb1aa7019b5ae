"""What one site costs under each engine.

The constants were fitted to sites of published and random circuits, from χ = 40 to 10,000, on the reference core:
one of an AMD EPYC with AVX-512. benchmarks/planning.py compares the totals with real runs.
"""

from typing import NamedTuple

from gbsmps.runtime.limits import DENSE_BUILD_BYTES, FACTORED_FROM, MOST_FACTORED_PHOTONS
from gbsmps.simulation.cost.machine import Rates
from gbsmps.simulation.cost.workload import SiteSize


class SiteCost(NamedTuple):
    """Bytes and seconds."""

    disk: float
    memory: float  #: once it is ready to sample
    build_memory: float
    build_seconds: float
    load_seconds: float
    shot_seconds: float


def is_factored(size: SiteSize, engine: str) -> bool:
    wanted = engine == "factored" or (engine == "auto" and size.left >= FACTORED_FROM)
    return wanted and size.most_photons + size.cutoff - 1 <= MOST_FACTORED_PHOTONS


def site_cost(size: SiteSize, kept: float, engine: str, device: str, rates: Rates) -> SiteCost:
    """`kept` is the share of the outputs (n, b) that the site keeps."""
    outputs = kept * size.cutoff * size.right
    if device == "gpu":
        # One core of the host lists the states, and then receives, joins, checksums and writes the kept elements.
        host = 3e-6 * (size.left + size.right * size.cutoff) + 1.5e-8 * size.left * outputs / 2
        return _dense(size, outputs)._replace(
            build_seconds=0.05 + size.left * size.right * size.cutoff / rates.gpu_elements + host / rates.build,
            shot_seconds=1e-7 + size.left * outputs / 2 / rates.gpu_products,
        )
    cost = _factored(size, outputs) if is_factored(size, engine) else _dense(size, outputs)
    measurement = 5e-8 + 1.2e-9 * outputs
    return cost._replace(
        build_seconds=cost.build_seconds / rates.build,
        load_seconds=cost.load_seconds / rates.build,
        shot_seconds=(cost.shot_seconds + measurement) / rates.sample,
    )


def gpu_build_bytes(size: SiteSize) -> float:
    """The elements of one parity or the other, in double precision, may fill four fifths of a GPU's memory."""
    return 8 * size.left * size.right * size.cutoff / 0.8


def _dense(size: SiteSize, outputs: float) -> SiteCost:
    """All elements are built in double precision. Parity halves those that are kept, in single precision."""
    elements, entries = size.left * size.right * size.cutoff, size.left * outputs / 2
    return SiteCost(
        disk=8 * entries,
        memory=8 * entries,
        build_memory=DENSE_BUILD_BYTES * elements,
        build_seconds=1e-3 + 4e-8 * elements,
        load_seconds=8e-9 * entries,
        shot_seconds=9.5e-11 * entries,
    )


def _factored(size: SiteSize, outputs: float) -> SiteCost:
    """Only four matrices are stored. Loading lists steps for each photon of each input and output state."""
    entries = 4 * (size.modes + 1) ** 2
    at_site = outputs / size.right / 3  # the mean n of the outputs, whose number falls about linearly with n
    depth = size.photons / size.left + at_site
    # The pair maps have an entry for every other part of a state, Π(n_j + 1)/2. That takes over where photons crowd.
    spread = 2 * size.moves / size.photons if size.photons else 1  # the modes they share, the site included
    occupied = spread * (1 - (1 - 1 / spread) ** depth)
    parts = (1 + depth / occupied) ** occupied / 2
    steps = max((size.photons + outputs * depth) * max(1, depth / 4), 0.4 * (size.left + outputs) * parts)
    moves = size.moves * (1 + 0.55 * outputs / size.left)
    step_bytes = 14 if max(outputs, 1.5 * size.photons) < 2**16 else 25  # with indices of two bytes, or of four
    return SiteCost(
        disk=16 * entries,
        memory=6 * entries + step_bytes * steps,
        build_memory=290 * steps + 16 * size.right * size.cutoff * size.modes,
        build_seconds=3e-3 + 2.1e-6 * steps,
        load_seconds=1e-3 + 6e-7 * steps,
        shot_seconds=7e-11 * moves + 6.5e-10 * steps,
    )
