"""Timing real sites, on a core or on a GPU. A plan, the self-test and the pipeline's balance all measure here."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gbsmps.circuits.model import Model
from gbsmps.decomposition.split import decompose_circuit
from gbsmps.gaussian.detectors import Counts
from gbsmps.runtime.device import CPU, Device
from gbsmps.runtime.errors import InputError
from gbsmps.runtime.limits import BLOCK
from gbsmps.runtime.threads import serial_blas
from gbsmps.samplers.cavity.sampler import CavitySampler
from gbsmps.samplers.mps.cuts.chain import Chain
from gbsmps.samplers.mps.sampling.batch import Batch
from gbsmps.samplers.mps.sampling.draws import Draws
from gbsmps.samplers.mps.tensors.by_blocks import build_dense_on
from gbsmps.samplers.mps.tensors.sites import Engine, LoadedSite, Site, build_site
from gbsmps.samplers.protocol import ignore_progress
from gbsmps.simulation.cost.cavity import CavityLoad
from gbsmps.simulation.cost.machine import Rates
from gbsmps.simulation.cost.sites import SiteCost, is_factored, site_cost
from gbsmps.simulation.cost.workload import Workload

_PROBED_SITES = 10
_STATES_PER_PROBE = 500_000  # shots × χ
_TILE_SHOTS = 16
_WRONG_MEAN = 6  # standard errors


class ShotTimer:
    """A batch of shots that can be put before any site of a chain. Times are this thread's, not the clock's."""

    def __init__(self, chain: Chain, states: int) -> None:
        """The batch has about `states` / χ shots."""
        tiles = states // chain.largest_bond // _TILE_SHOTS
        self._chain, self._shots = chain, int(np.clip(tiles * _TILE_SHOTS, _TILE_SHOTS, BLOCK))
        self._batch = Batch(Draws(chain.readout, 0, np.arange(self._shots)), chain.largest_bond)

    def shot_seconds(self, index: int, site: Site, passes: int) -> float:
        """One shot's time at the site, in the fastest of some passes. The first may have to load the kernels."""
        typical_vector = np.sqrt(self._chain.recipes[index].left.weights()).astype(np.complex64)
        loaded, seconds = LoadedSite.of(site, CPU), []
        for _ in range(passes):
            self._batch.resume(np.tile(typical_vector, (self._shots, 1)))
            start = time.thread_time()
            self._batch.advance(index, loaded)
            seconds.append(time.thread_time() - start)
        return min(seconds) / self._shots


@dataclass(frozen=True)
class MeasuredCost:
    """What fits the cost model to this core and to one circuit."""

    rates: Rates
    kept: float  #: the share of its outputs that a site keeps


class _Probe(NamedTuple):
    """What was measured of one site."""

    kept: float
    build_seconds: float
    shot_seconds: float


def measure_core(chain: Chain, engine: Engine) -> MeasuredCost:
    """Build and sample a few sites, picked evenly by their share of the sampling time, and compare with the model."""
    workload = Workload.of(chain)

    def modelled(kept: float) -> list[SiteCost]:
        return [site_cost(size, kept, engine, "cpu", Rates()) for size in workload.sites]

    work = np.cumsum([cost.shot_seconds for cost in modelled(workload.kept)])
    picked = np.searchsorted(work, work[-1] * (np.arange(_PROBED_SITES) + 0.5) / _PROBED_SITES).tolist()
    with serial_blas():
        timer = ShotTimer(chain, _STATES_PER_PROBE)
        # A kernel is compiled or loaded at its first call, so one site of each kind is tried beforehand.
        for index in {is_factored(workload.sites[index], engine): index for index in picked}.values():
            _probe(chain, index, engine, timer)
        probes = {index: _probe(chain, index, engine, timer) for index in set(picked)}
    kept = float(np.mean([probes[index].kept for index in picked]))
    model = modelled(kept)
    build_slowdown = np.mean([probes[index].build_seconds / model[index].build_seconds for index in picked])
    shot_slowdown = np.mean([probes[index].shot_seconds / model[index].shot_seconds for index in picked])
    return MeasuredCost(Rates(build=float(1 / build_slowdown), sample=float(1 / shot_slowdown)), kept)


def _probe(chain: Chain, index: int, engine: Engine, timer: ShotTimer) -> _Probe:
    recipe = chain.recipes[index]
    start = time.thread_time()
    site, _ = build_site(recipe, engine)
    build_seconds = time.thread_time() - start
    kept = site.widths.sum() / (recipe.cutoff * recipe.right.size)
    return _Probe(kept, build_seconds, timer.shot_seconds(index, site, passes=2))


def measure_gpu_products(gpu: Device, side: int) -> float:
    """The rate `gpu_products`, from the square of a side × side matrix. It is checked against the host's."""
    matrix = np.random.default_rng(0).standard_normal((side, 2 * side), np.float32).view(np.complex64)
    on_gpu = gpu.put(matrix)

    def first_rows() -> np.ndarray:
        return gpu.get((on_gpu @ on_gpu)[:4, :])

    if not np.allclose(first_rows(), matrix[:4] @ matrix, atol=0.01 * side**0.5):
        raise InputError("a matrix product came out wrong.")
    return side**3 / _wall_seconds(first_rows)


def measure_gpu_kernels(gpu: Device, circuit: Model) -> float:
    """The rate `gpu`, from a block of cavity shots. Their mean total is checked against the exact one."""
    parts = decompose_circuit(circuit)
    sampler = CavitySampler(circuit, lambda: parts, device=gpu)

    def block() -> Counts:
        return sampler.block(0, 0, sampler.block_size, ignore_progress)

    counts = block()  # loads the kernels
    totals = counts.sum(axis=1)
    if not abs(totals.mean() - circuit.photons().sum()) < _WRONG_MEAN * totals.std() / np.sqrt(len(totals)):
        raise InputError("the kernels' shots came out wrong.")
    load = CavityLoad(circuit.modes, 1, circuit.modes, float(np.count_nonzero(counts) / len(counts)), device="gpu")
    return load.shot_seconds * len(counts) / _wall_seconds(block)


def measure_gpu_elements(gpu: Device, chain: Chain) -> float:
    """The rate `gpu_elements`, from building the chain's largest site."""
    elements = [size.elements for size in Workload.of(chain).sites]
    largest = chain.recipes[int(np.argmax(elements))]
    build_dense_on(gpu, largest)  # compiles its kernels
    return max(elements) / _wall_seconds(lambda: build_dense_on(gpu, largest))


def _wall_seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start
