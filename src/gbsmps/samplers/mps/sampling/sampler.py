"""Shots from a built chain, carried along it a batch at a time.

A shot starts as the one amplitude of the empty bond on the left. Each site turns its bond vector into a photon count
and the next bond's vector. If truncation has left that vector nowhere to go, the shot is at a *dead end*, and is
drawn again with fresh random numbers.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from gbsmps.gaussian.detectors import Counts, detect
from gbsmps.gaussian.states import Indices, Real
from gbsmps.runtime.errors import InputError
from gbsmps.runtime.jit import kernel
from gbsmps.runtime.limits import batch_size
from gbsmps.runtime.simd import LANES
from gbsmps.runtime.tiles import Tiles, zeros
from gbsmps.samplers.mps.cuts.chain import Readout
from gbsmps.samplers.mps.sampling.draws import Draws
from gbsmps.samplers.mps.sampling.measure import DEAD_END, measure
from gbsmps.samplers.mps.tensors.sites import Site, run_site
from gbsmps.samplers.protocol import Advance, DrawnShots, ignore_progress

_MOST_ATTEMPTS = 200  # at one shot


class Carrier(Protocol):
    """A batch of shots on its way along the chain, on some device."""

    def advance(self, index: int, site: Any) -> None:
        """Pass the bond vectors through site number `index`, and count its photons."""

    def photons(self) -> Counts:
        """sites × shots: the counts so far."""

    def bond_vectors(self, size: int) -> NDArray[np.complex64]:
        """shots × size: the current bond's vectors, for a batch on another rank to `resume` from."""

    def resume(self, vectors: NDArray[np.complex64]) -> None:
        """Take over the `bond_vectors` of the rank before."""


class Batch:
    """The `Carrier` on a CPU. Its shots are in tiles of LANES, which the kernels work on as one."""

    def __init__(self, draws: Draws, bond: int) -> None:
        self.shots = len(draws.shots)
        self._beta, self._thresholds = _tiled(draws.displacements()), _tiled(draws.thresholds())
        sites, tiles = self._thresholds.shape[:2]
        self.counts = np.zeros((sites, tiles, LANES), np.int32)
        self.chances = np.ones((tiles, LANES))  #: of the counts at the last site
        self.vectors = zeros((tiles, bond, 2))  #: the real and imaginary part of each amplitude
        self.vectors[:, 0, 0] = 1

    def advance(self, index: int, site: Site) -> None:
        draws = self._beta[index], self._thresholds[index]
        outcome = self.counts[index], self.chances
        _advance(site.program, site.program.workspace(), site.widths, draws, self.vectors, outcome)

    def photons(self) -> NDArray[np.int32]:
        return self.counts.reshape(len(self.counts), -1)[:, : self.shots]

    def bond_vectors(self, size: int) -> NDArray[np.complex64]:
        by_shot = np.ascontiguousarray(np.moveaxis(self.vectors[:, :size], -1, 1))
        return by_shot.view(np.complex64).reshape(-1, size)[: self.shots]

    def resume(self, vectors: NDArray[np.complex64]) -> None:
        padded = np.pad(vectors, [(0, -self.shots % LANES), (0, 0)]).view(np.float32)
        by_tile = padded.reshape(len(self.vectors), LANES, -1, 2)
        self.vectors[:, : vectors.shape[1]] = np.moveaxis(by_tile, 1, -1)


@kernel
def _advance(
    program: Any, work: Tiles, widths: Indices, draws: tuple[Tiles, Real], vectors: Tiles, outcome: tuple[Counts, Real]
) -> None:
    """Apply a site to a batch, and measure it.

    A tile is measured at once, while its product is still in the cache. The whole batch takes one call, since threads
    would otherwise queue for the GIL.
    """
    (beta, thresholds), (counts, chances) = draws, outcome
    for tile in range(len(vectors)):
        run_site(program, vectors[tile], work)
        measure(work, widths, beta[tile], thresholds[tile], vectors[tile], counts[tile], chances[tile])


def _tiled(values: NDArray[np.floating]) -> NDArray[np.floating]:
    """sites × … × shots as sites × tiles × … × LANES."""
    padding = [(0, 0)] * (values.ndim - 1) + [(0, -values.shape[-1] % LANES)]
    in_tiles = np.pad(values, padding).reshape(*values.shape[:-1], -1, LANES)
    return np.ascontiguousarray(np.moveaxis(in_tiles, -2, 1))


class Attempts:
    """A batch's passes along the chain. Each draws again the shots that met a dead end in the one before."""

    def __init__(self, draws: Draws) -> None:
        self.pending: Draws | None = draws  #: the next pass, if one is needed
        self._draws = draws
        self._unfinished = np.arange(len(draws.shots))  # their places in the batch
        self._photons = np.empty((len(draws.readout.outputs), len(draws.shots)), np.int32)
        self._redrawn = np.zeros(len(draws.shots), np.uint8)
        self._passes = 0

    def record(self, photons: Counts) -> None:
        """Take the outcome of the pending pass, sites × shots."""
        self._photons[:, self._unfinished if self._passes else slice(None)] = photons
        self._unfinished = self._unfinished[(photons == DEAD_END).any(axis=0)]
        self._redrawn[self._unfinished] += 1
        self._passes += 1
        again = self._draws.shots[self._unfinished]
        self.pending = replace(self._draws, shots=again, attempt=self._passes) if len(again) else None
        if self.pending and self._passes == _MOST_ATTEMPTS:
            raise InputError("Nearly every shot ends in a state that was truncated away. Raise chi or cutoff.")

    def shots(self) -> DrawnShots:
        """What the detectors report, once no pass is pending."""
        indices = range(self._draws.shots[0], self._draws.shots[-1] + 1)
        return DrawnShots(indices, detect(self._photons, self._draws), self._redrawn)


@dataclass(frozen=True)
class MpsSampler:
    """The `Sampler` of an MPS whose sites are built."""

    readout: Readout
    #: Of the kind that the carrier takes. They may be loaded on demand, since a thread uses only one at a time.
    sites: Sequence[Any]
    bond: int  #: the size of the largest bond
    carrier: Callable[[Draws, int], Carrier] = Batch  #: starts a batch from its random numbers and `bond`
    size: int | None = None  #: of a batch, where the device sets it
    block_size: int = 1  #: any shot can be drawn alone, since `Draws` picks its numbers out of its block's

    @property
    def modes(self) -> int:
        return self.readout.modes

    @property
    def batch(self) -> int:
        """One block of shots, or fewer where their vectors would be large."""
        return self.size or batch_size(self.bond)

    def draws(self, seed: int, shots: range) -> Draws:
        return Draws(self.readout, seed, np.arange(shots.start, shots.stop))

    def photons(self, draws: Draws, advance: Advance = ignore_progress) -> Counts:
        """sites × shots, from one pass along the chain."""
        batch = self.carrier(draws, self.bond)
        for index in range(len(self.sites)):
            batch.advance(index, self.sites[index])
            advance(len(draws.shots) / len(self.sites))
        return batch.photons()

    def draw(self, seed: int, shots: range, advance: Advance) -> DrawnShots:
        draws = self.draws(seed, shots)
        attempts = Attempts(draws)
        attempts.record(self.photons(draws, advance))
        while attempts.pending:
            attempts.record(self.photons(attempts.pending, lambda _: advance(0)))
        return attempts.shots()
