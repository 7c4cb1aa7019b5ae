"""A batch of shots on its way along the chain, and the kernels that carry it past one site.

A job is a tile of shots. It is measured at once, while its product is still in the cache. The whole batch takes one
call, since threads would otherwise queue for the GIL.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray

from gbsmps.gaussian.detectors import Counts
from gbsmps.gaussian.states import Indices, Real
from gbsmps.runtime.device import CPU, Device, Jobs, room
from gbsmps.runtime.jit import device_kernel, inline
from gbsmps.runtime.limits import LIBRARY_PRODUCTS_FROM
from gbsmps.runtime.tiles import Tiles, by_shot, from_tiles, in_lanes, to_tiles
from gbsmps.samplers.mps.sampling.draws import Draws
from gbsmps.samplers.mps.sampling.measure import Walk, measure, room_to_walk
from gbsmps.samplers.mps.tensors.dense import Halves, matrix_products, run_dense
from gbsmps.samplers.mps.tensors.sites import LoadedSite
from gbsmps.samplers.mps.tensors.tile_operations import Program, run_factored

_WARPS = 20  # with more a batch is larger and hardly quicker, since the memory is the limit


class _Shots(NamedTuple):
    """A batch, by tiles and then by sites."""

    beta: Tiles
    thresholds: Real
    counts: Counts
    chances: Real  #: of those counts
    vectors: Tiles  #: of the current bond


class _Workspace(NamedTuple):
    product: Tiles  #: t[(n, b)] = Σ_a vector[a]·G[a, (n, b)]
    walk: Walk


class Batch:
    """On the device of its random numbers. `bond` is the size of the largest."""

    def __init__(self, draws: Draws, bond: int) -> None:
        self._device, self._size, lanes = draws.device, len(draws.shots), draws.device.lanes
        beta, thresholds, zeros = (
            to_tiles(draws.displacements(), lanes),
            in_lanes(draws.thresholds(), lanes),
            draws.device.zeros,
        )
        counts, chances = zeros(thresholds.shape, np.int32), zeros(thresholds.shape, np.float64)
        self._shots = _Shots(beta, thresholds, counts, chances, zeros((len(beta), bond, 2, lanes)))
        self._shots.vectors[:, 0, 0] = 1

    def advance(self, index: int, site: LoadedSite) -> None:
        """Pass the bond vectors through site number `index`, and count its photons."""
        device, (program, widths, rows), tiles = self._device, site, len(self._shots.vectors)
        if isinstance(program, Halves) and goes_by_library(site, device):
            products = device.xp.empty((tiles, rows, 2, device.lanes), np.float32)
            matrix_products(program, self._shots.vectors, products)
            device.run(_measure_products, tiles, _room(device, 0, len(widths)), products, widths, self._shots, index)
        else:
            kernel = _advance_dense if isinstance(program, Halves) else _advance_factored
            layout = _room(device, rows, len(widths), program.precision)
            device.run(kernel, tiles, layout, program, widths, self._shots, index)

    def photons(self) -> Counts:
        """shots × sites: the counts so far."""
        return by_shot(self._shots.counts)[: self._size]

    def chances(self) -> Real:
        """Of each of those."""
        return by_shot(self._shots.chances)[: self._size]

    def bond_vectors(self, size: int) -> NDArray[np.complexfloating]:
        """shots × size, on the host: the current bond's vectors, for a batch on another rank to `resume` from."""
        return self._device.get(from_tiles(self._shots.vectors[:, :size])[: self._size])

    def resume(self, vectors: NDArray[np.complexfloating]) -> None:
        """Take over the `bond_vectors` of the rank before."""
        self._shots.vectors[:, : vectors.shape[1]] = to_tiles(self._device.put(vectors), self._device.lanes)


def goes_by_library(site: LoadedSite, device: Device) -> bool:
    """Whether its products are the device's own matrix products, all of which are then held at once."""
    inputs = sum(len(inputs) for _, inputs, _ in site.program) if isinstance(site.program, Halves) else 0
    return device is not CPU and inputs >= LIBRARY_PRODUCTS_FROM


def shots_at_once(site: LoadedSite, device: Device) -> int:
    """Those that the device carries past the site side by side."""
    return device.lanes * device.workers(_advance_factored, _room(device, site.rows, len(site.widths)))


def _room(device: Device, rows: int, cutoff: int, precision: DTypeLike = np.float32) -> _Workspace:
    return _Workspace(room(rows, 2, device.lanes, dtype=precision), room_to_walk(cutoff, device.lanes))


@device_kernel(warps=_WARPS)
def _advance_factored(
    jobs: Jobs, space: _Workspace, program: Program, widths: Indices, shots: _Shots, site: int
) -> None:
    for tile in range(jobs.start, jobs.stop):
        run_factored(program, shots.vectors[tile], space.product)
        _measure(space.product, space.walk, widths, shots, tile, site)


@device_kernel(warps=_WARPS)
def _advance_dense(jobs: Jobs, space: _Workspace, program: Halves, widths: Indices, shots: _Shots, site: int) -> None:
    for tile in range(jobs.start, jobs.stop):
        run_dense(program, shots.vectors[tile], space.product)
        _measure(space.product, space.walk, widths, shots, tile, site)


@device_kernel(warps=_WARPS)
def _measure_products(
    jobs: Jobs, space: _Workspace, products: Tiles, widths: Indices, shots: _Shots, site: int
) -> None:
    for tile in range(jobs.start, jobs.stop):
        _measure(products[tile], space.walk, widths, shots, tile, site)


@inline
def _measure(product: Tiles, walk: Walk, widths: Indices, shots: _Shots, tile: int, site: int) -> None:
    beta, thresholds, counts, chances, vectors = shots
    here = tile, site
    measure(product, widths, beta[here], thresholds[here], walk, vectors[tile], counts[here], chances[here])
