"""What one site of an MPS costs under each engine.

The constants were fitted to sites of published and random circuits, from χ = 40 to 10,000, on the reference core:
one of an AMD EPYC with AVX-512. benchmarks/planning.py compares the totals with real runs.

A site maps its inputs, the states a of the left bond, to its outputs (n, b): a count and a state of the right bond.
"""

from typing import NamedTuple

from gbsmps.runtime.limits import DENSE_BUILD_BYTES, FACTORED_FROM, MOST_FACTORED_PHOTONS
from gbsmps.simulation.cost.machine import Rates
from gbsmps.simulation.cost.workload import SiteSize

FLOAT64, COMPLEX64, COMPLEX128 = 8, 8, 16  # bytes


class _Linear(NamedTuple):
    """A time with a fixed part and a part for each item."""

    fixed: float
    each: float

    def of(self, items: float) -> float:
        return self.fixed + self.each * items


# Either engine, on a CPU.
_MEASURING_SECONDS = _Linear(5e-8, 1.2e-9)  # for a shot, by the outputs

# The dense engine. It builds every element G[a, n, b], and keeps as entries those of the kept outputs and even parity.
_DENSE_BUILD_SECONDS = _Linear(1e-3, 4e-8)  # by the elements
_DENSE_LOAD_SECONDS_PER_ENTRY = 8e-9
_DENSE_SHOT_SECONDS_PER_ENTRY = 9.5e-11

# The factored engine. A step adds one term to an amplitude, and a move passes a photon from one normal mode to another.
_FACTORED_MATRICES = 4
_FACTORED_BUILD_SECONDS = _Linear(3e-3, 2.1e-6)  # by the steps
_FACTORED_LOAD_SECONDS = _Linear(1e-3, 6e-7)  # by the steps
_SHOT_SECONDS_PER_STEP, _SHOT_SECONDS_PER_MOVE = 6.5e-10, 7e-11
_LOADED_BYTES_PER_ENTRY, _BUILD_BYTES_PER_STEP = 6, 290
_SHORT_STEP_BYTES, _LONG_STEP_BYTES = 14, 25  # with indices of two bytes, and of four
_INDICES_PER_PHOTON = 1.5
_DEEP_FROM_PHOTONS = 4  # in a state, from where each photon takes more than one step
_STEPS_PER_SUBSTATE = 0.4
_OUTPUT_MOVES_PER_INPUT_MOVE = 0.55

#: The reference cores that an H100 equals, on factored sites and on their measurement.
GPU_MPS_CORES = 100

# Dense sites on a GPU, and the host's core that lists the states and then receives, checksums and writes the entries.
_GPU_BUILD_OVERHEAD_SECONDS, _GPU_SHOT_OVERHEAD_SECONDS = 0.05, 1e-7
_HOST_SECONDS_PER_STATE, _HOST_SECONDS_PER_ENTRY = 3e-6, 1.5e-8
_GPU_ELEMENTS_SHARE = 0.8  # of its memory


class SiteCost(NamedTuple):
    """Bytes and seconds."""

    disk: float
    memory: float  #: once it is ready to sample
    build_memory: float
    build_seconds: float
    load_seconds: float
    shot_seconds: float


def is_factored(size: SiteSize, engine: str) -> bool:
    """Whether `engine` holds this site as factors."""
    wanted = engine == "factored" or (engine == "auto" and size.left >= FACTORED_FROM)
    return wanted and size.most_photons + size.cutoff - 1 <= MOST_FACTORED_PHOTONS


def site_cost(size: SiteSize, kept: float, engine: str, device: str, rates: Rates) -> SiteCost:
    """`kept` is the share of its outputs that the site keeps."""
    outputs = kept * size.cutoff * size.right
    if device == "gpu" and engine == "dense":
        return _dense_on_gpu(size, outputs, rates)
    cost = _factored(size, outputs) if is_factored(size, engine) else _dense(size, outputs)
    speed = GPU_MPS_CORES * rates.gpu if device == "gpu" else rates.sample
    return cost._replace(
        build_seconds=cost.build_seconds / rates.build,
        load_seconds=cost.load_seconds / rates.build,
        shot_seconds=(cost.shot_seconds + _MEASURING_SECONDS.of(outputs)) / speed,
    )


def gpu_build_bytes(size: SiteSize) -> float:
    """The memory that a GPU needs to build the site. Parity makes half of the elements vanish."""
    return COMPLEX128 * size.elements / 2 / _GPU_ELEMENTS_SHARE


def _dense_entries(size: SiteSize, outputs: float) -> float:
    return size.left * outputs / 2


def _dense(size: SiteSize, outputs: float) -> SiteCost:
    entries = _dense_entries(size, outputs)
    return SiteCost(
        disk=COMPLEX64 * entries,
        memory=COMPLEX64 * entries,
        build_memory=DENSE_BUILD_BYTES * size.elements,
        build_seconds=_DENSE_BUILD_SECONDS.of(size.elements),
        load_seconds=_DENSE_LOAD_SECONDS_PER_ENTRY * entries,
        shot_seconds=_DENSE_SHOT_SECONDS_PER_ENTRY * entries,
    )


def _dense_on_gpu(size: SiteSize, outputs: float, rates: Rates) -> SiteCost:
    entries, states = _dense_entries(size, outputs), size.left + size.right * size.cutoff
    host_seconds = (_HOST_SECONDS_PER_STATE * states + _HOST_SECONDS_PER_ENTRY * entries) / rates.build
    return _dense(size, outputs)._replace(
        build_seconds=_GPU_BUILD_OVERHEAD_SECONDS + size.elements / rates.gpu_elements + host_seconds,
        shot_seconds=_GPU_SHOT_OVERHEAD_SECONDS + entries / rates.gpu_products,
    )


def _factored(size: SiteSize, outputs: float) -> SiteCost:
    """Only a few small matrices are stored. The steps that apply them are listed whenever the site is loaded."""
    entries = _FACTORED_MATRICES * (size.modes + 1) ** 2
    steps = _factored_steps(size, outputs)
    moves = size.moves * (1 + _OUTPUT_MOVES_PER_INPUT_MOVE * outputs / size.left)
    largest_index = max(outputs, _INDICES_PER_PHOTON * size.photons)
    step_bytes = _SHORT_STEP_BYTES if largest_index < 2**16 else _LONG_STEP_BYTES
    return SiteCost(
        disk=COMPLEX128 * entries,
        memory=_LOADED_BYTES_PER_ENTRY * entries + step_bytes * steps,
        build_memory=_BUILD_BYTES_PER_STEP * steps + COMPLEX128 * size.right * size.cutoff * size.modes,
        build_seconds=_FACTORED_BUILD_SECONDS.of(steps),
        load_seconds=_FACTORED_LOAD_SECONDS.of(steps),
        shot_seconds=_SHOT_SECONDS_PER_MOVE * moves + _SHOT_SECONDS_PER_STEP * steps,
    )


def _factored_steps(size: SiteSize, outputs: float) -> float:
    """There is a step for each photon of each input and output, or one for each sub-state if those are more."""
    mean_count = outputs / size.right / 3  # of the outputs, whose number falls about linearly with n
    depth = size.photons / size.left + mean_count  # the photons in a typical output
    by_photons = (size.photons + outputs * depth) * max(1, depth / _DEEP_FROM_PHOTONS)

    # A state has Π(n_j + 1)/2 sub-states of its own parity, which is many where photons crowd into few modes.
    shared_modes = 2 * size.moves / size.photons if size.photons else 1  # the site's own included
    occupied_modes = shared_modes * (1 - (1 - 1 / shared_modes) ** depth)
    substates = (1 + depth / occupied_modes) ** occupied_modes / 2
    return max(by_photons, _STEPS_PER_SUBSTATE * (size.left + outputs) * substates)
