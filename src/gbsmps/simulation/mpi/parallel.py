"""One rank's part in building and in sampling. A process on its own is the only rank."""

from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple

import numpy as np

from gbsmps.results.mps import MpsStore, StoredSites
from gbsmps.runtime.device import CPU
from gbsmps.runtime.limits import SITES_SHARE
from gbsmps.runtime.progress import log
from gbsmps.runtime.threads import thread_map
from gbsmps.samplers.mps.cuts.chain import Chain
from gbsmps.samplers.protocol import DrawnShots, Sampler, split, stream
from gbsmps.simulation.cost.machine import Rates
from gbsmps.simulation.cost.sites import site_cost
from gbsmps.simulation.cost.timing import ShotTimer
from gbsmps.simulation.cost.workload import Workload
from gbsmps.simulation.mpi.pipeline import Ring, Segment, follow, lead, pipeline_batch
from gbsmps.simulation.mpi.ranks import Ranks, consecutive, deal, share_of_shots
from gbsmps.simulation.mps import Backend, fill_store

Pipeline = Literal["auto", "true", "false"]

_STATES_TIMED = 2**16  # shots × χ, to time a site
_AMPLITUDES_SENT = 2**27  # at once, since a message of MPI holds under 2 GiB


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
    sites = StoredSites(store, room)
    segments: list[range] = []
    if ranks.size > 1 and shots and pipeline != "false":
        survey = _survey(ranks, store.chain, sites, backend)
        too_large = sum(survey.site_bytes) > min(
            room, SITES_SHARE["dense" if backend.engine == "dense" else "factored"] * backend.device.memory
        )
        if ranks.total(pipeline == "true" or too_large):  # on any rank
            segments = consecutive(survey.work, ranks.size)
    sampler = backend.sampler(store.chain, sites)
    if len(segments) < 2:
        yield from draw_share(ranks, sampler, seed, shots, backend.threads)
        return

    largest_batch = min(int(ranks.gather(sampler.batch).min()), max(1, _AMPLITUDES_SENT // sampler.bond))
    if ranks.rank >= len(segments):
        return
    own_sites = segments[ranks.rank]
    sites.keep_only(own_sites)
    segment = Segment(sampler, seed, own_sites, bond=store.chain.recipes[own_sites[-1]].right.size)
    ring, threads = Ring(ranks.comm, len(segments)), backend.device.threads(backend.threads, sampler.batch_bytes)
    if ranks.rank:
        follow(segment, ring, threads)
    else:
        log.info("Sampling in a pipeline of %d ranks.", len(segments))
        size = pipeline_batch(largest_batch, sum(map(len, shots)), (len(segments) - 1) * threads)
        yield from lead(segment, ring, split(shots, size), threads)


class _Survey(NamedTuple):
    """For each site of the chain."""

    work: list[int]  #: picoseconds for a shot on a CPU. On a GPU the bytes stand for the time.
    site_bytes: list[int]


def _survey(ranks: Ranks, chain: Chain, sites: StoredSites, backend: Backend) -> _Survey:
    """Every rank loads and times some of the sites, and all learn the whole result."""
    # In shuffled order, so that a slow core or a slow moment weighs on every part of the chain alike.
    own = np.random.default_rng(0).permutation(len(sites))[ranks.rank :: ranks.size].tolist()
    work, site_bytes = np.zeros((2, len(sites)), np.int64)
    timer = ShotTimer(chain, _STATES_TIMED)
    for index, site in zip(own, thread_map(sites.__getitem__, own, backend.threads), strict=True):
        site_bytes[index] = site.nbytes
        if backend.device is not CPU:
            work[index] = site.nbytes
        else:  # where the clock is too coarse, all sites count the same
            work[index] = max(1, round(1e12 * timer.shot_seconds(index, site, passes=3)))
    return _Survey(ranks.total(work).tolist(), ranks.total(site_bytes).tolist())
