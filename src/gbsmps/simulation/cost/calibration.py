"""Fit the cost model to this machine and to one circuit, by building and timing a few of its sites."""

import time
from dataclasses import dataclass

import numpy as np

from gbsmps.runtime.limits import BLOCK
from gbsmps.runtime.threads import serial_blas
from gbsmps.samplers.mps.cuts.chain import Chain
from gbsmps.samplers.mps.sampling.draws import Draws
from gbsmps.samplers.mps.sampling.sampler import Batch
from gbsmps.samplers.mps.tensors.sites import Engine, build_site
from gbsmps.simulation.cost.machine import Rates
from gbsmps.simulation.cost.sites import SiteCost, is_factored, site_cost
from gbsmps.simulation.cost.workload import Workload

_PROBES = 10
_STATES_TIMED = 500_000  # shots × χ for each probe


@dataclass(frozen=True)
class MeasuredCost:
    rates: Rates
    kept: float  #: as in Workload


def calibrate(chain: Chain, engine: Engine) -> MeasuredCost:
    """Sites are picked evenly by their share of the sampling time. Times are this thread's, not the clock's."""
    workload = Workload.of(chain)

    def modelled(kept: float) -> list[SiteCost]:
        return [site_cost(size, kept, engine, "cpu", Rates()) for size in workload.sites]

    work = np.cumsum([cost.shot_seconds for cost in modelled(workload.kept)])
    probes = np.searchsorted(work, work[-1] * (np.arange(_PROBES) + 0.5) / _PROBES).tolist()
    shots = int(np.clip(_STATES_TIMED // chain.largest_bond // 16 * 16, 16, BLOCK))
    with serial_blas():
        batch = Batch(Draws(chain.readout, 0, np.arange(shots)), chain.largest_bond)
        # A kernel is compiled or loaded at its first call, so one site of each kind is tried beforehand.
        for index in {is_factored(workload.sites[index], engine): index for index in probes}.values():
            _probe(chain, index, engine, batch)
        measured = {index: _probe(chain, index, engine, batch) for index in set(probes)}
    shares, building, sampling = np.array([measured[index] for index in probes]).T
    kept = float(shares.mean())
    costs = modelled(kept)
    build = np.mean(building / [costs[index].build_seconds for index in probes])
    sample = np.mean(sampling / [costs[index].shot_seconds for index in probes])
    return MeasuredCost(Rates(build=float(1 / build), sample=float(1 / sample)), kept)


def _probe(chain: Chain, index: int, engine: Engine, batch: Batch) -> tuple[float, float, float]:
    """A site's share of outputs kept, its seconds to build, and its seconds for a shot."""
    recipe = chain.recipes[index]
    start = time.thread_time()
    site, _ = build_site(recipe, engine)
    building = time.thread_time() - start

    seconds = []
    for _ in range(2):  # the first pass loads the site
        batch.vectors[:, : recipe.left.size] = np.sqrt(recipe.left.weights() / 2)[:, None, None]
        start = time.thread_time()
        batch.advance(index, site)
        seconds.append(time.thread_time() - start)
    return site.widths.sum() / (recipe.cutoff * recipe.right.size), building, min(seconds) / batch.shots
