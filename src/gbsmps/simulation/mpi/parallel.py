"""One rank's part in building and in sampling. A process on its own is the only rank."""

import time
from collections.abc import Iterator, Sequence
from typing import Literal

import numpy as np

from gbsmps.results.mps import MpsStore, StoredSites
from gbsmps.runtime.limits import BLOCK
from gbsmps.runtime.progress import log
from gbsmps.runtime.threads import thread_map
from gbsmps.samplers.mps.cuts.chain import Chain
from gbsmps.samplers.mps.sampling.draws import Draws
from gbsmps.samplers.mps.sampling.sampler import Batch
from gbsmps.samplers.mps.tensors.sites import Site
from gbsmps.samplers.protocol import DrawnShots, Sampler, split, stream
from gbsmps.simulation.cost.machine import Rates
from gbsmps.simulation.cost.sites import site_cost
from gbsmps.simulation.cost.workload import Workload
from gbsmps.simulation.mpi.pipeline import Ring, Segment, batch_size, follow, lead
from gbsmps.simulation.mpi.ranks import Ranks, consecutive, deal, share_of_shots
from gbsmps.simulation.mps import Backend, fill_store

Pipeline = Literal["auto", "true", "false"]

_STATES_TIMED = 2**16  # shots × χ, to time a site


def build_share(ranks: Ranks, store: MpsStore, indices: range, backend: Backend, workload: Workload) -> None:
    """The ranks look through the store together, and deal out by cost the sites that it lacks."""
    lacking = ranks.total([index % ranks.size == ranks.rank and not store.is_valid(index) for index in indices])
    # A GPU's times are in the proportions of the dense engine's on a CPU.
    costs = {
        index: site_cost(workload.sites[index], workload.kept, backend.engine, "cpu", Rates()).build_seconds
        for index, lacks in zip(indices, lacking, strict=True)
        if lacks
    }
    fill_store(store, deal(costs, ranks.size)[ranks.rank], backend)


def draw_share(ranks: Ranks, sampler: Sampler, seed: int, shots: Sequence[range], threads: int) -> Iterator[DrawnShots]:
    """The batches that this rank is to store, where every rank has the whole sampler."""
    return stream(sampler, seed, share_of_shots(shots, ranks.rank, ranks.size), threads)


def sample_share(
    ranks: Ranks, store: MpsStore, backend: Backend, seed: int, shots: Sequence[range], pipeline: Pipeline, room: float
) -> Iterator[DrawnShots]:
    """Like `draw_share`, for a stored MPS, whose sites may be spread over the ranks.

    `room` is the bytes of memory that its sites may fill.
    """
    sites, stages = StoredSites(store, room), []
    if ranks.size > 1 and shots and pipeline != "false":
        work, sizes = _survey(ranks, store.chain, sites, backend)
        if ranks.total(pipeline == "true" or sum(sizes) > (backend.room or room)):
            stages = consecutive(work, ranks.size)
    sampler = backend.sampler(store.chain, sites)
    if len(stages) < 2:
        yield from draw_share(ranks, sampler, seed, shots, backend.threads)
        return
    largest = int(ranks.gather(sampler.batch).min())
    if ranks.rank >= len(stages):
        return
    sites.keep_only(mine := stages[ranks.rank])
    stage, ring = Segment(sampler, seed, mine, store.chain.recipes[mine[-1]].right.size), Ring(ranks.comm, len(stages))
    if ranks.rank:
        follow(stage, ring, backend.threads)
    else:
        log.info("Sampling in a pipeline of %d ranks.", len(stages))
        size = batch_size(largest, sum(map(len, shots)), (len(stages) - 1) * backend.threads)
        yield from lead(stage, ring, split(shots, size), backend.threads)


def _survey(ranks: Ranks, chain: Chain, sites: StoredSites, backend: Backend) -> list[list[int]]:
    """Each site's work and its bytes. Every rank loads some of the sites. A GPU's work goes as their bytes."""
    # In shuffled order, so that a slow core or a slow moment weighs on every part of the chain alike.
    mine = np.random.default_rng(0).permutation(len(sites))[ranks.rank :: ranks.size].tolist()
    table = np.zeros((2, len(sites)), np.int64)
    shots = np.arange(np.clip(_STATES_TIMED // chain.largest_bond // 16 * 16, 16, BLOCK))
    batch = Batch(Draws(chain.readout, 0, shots), chain.largest_bond)

    def nanoseconds(index: int, site: Site) -> int:
        batch.resume(np.tile(np.sqrt(chain.recipes[index].left.weights()), (len(shots), 1)).astype(np.complex64))
        start = time.thread_time_ns()
        batch.advance(index, site)
        return time.thread_time_ns() - start

    for index, site in zip(mine, thread_map(sites.__getitem__, mine, backend.threads), strict=True):
        # A first pass may have to load the kernels. Where the clock is too coarse, all sites count the same.
        work = site.nbytes if backend.room else max(1, min(nanoseconds(index, site) for _ in range(3)))
        table[:, index] = work, site.nbytes
    return ranks.total(table).tolist()
