"""Building many sites."""

from collections.abc import Iterator, Sequence

from gbsmps.results.mps import MpsStore
from gbsmps.runtime.progress import progress
from gbsmps.runtime.threads import serial_blas, thread_map
from gbsmps.samplers.mps.cuts.chain import Chain
from gbsmps.samplers.mps.tensors.kept_outputs import Columns
from gbsmps.samplers.mps.tensors.sites import Site
from gbsmps.simulation.devices import Backend


def build_sites(chain: Chain, indices: Sequence[int], backend: Backend) -> Iterator[tuple[int, Site, Columns]]:
    with serial_blas(), progress("Building", len(indices)) as advance:
        for built in thread_map(lambda index: (index, *backend.build(chain.recipes[index])), indices, backend.threads):
            advance(1)
            yield built


def fill_store(store: MpsStore, indices: Sequence[int], backend: Backend) -> None:
    """Build those of the sites that the store does not yet hold."""
    for built in build_sites(store.chain, [index for index in indices if not store.is_valid(index)], backend):
        store.write(*built)
