"""Shots from a built chain, carried along it a batch at a time."""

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
from gbsmps.runtime.simd import LANES, Tiles, zeros
from gbsmps.samplers.mps.cuts.chain import Readout
from gbsmps.samplers.mps.sampling.draws import Draws
from gbsmps.samplers.mps.sampling.measure import DEAD_END, measure
from gbsmps.samplers.mps.tensors.sites import Site, run_site
from gbsmps.samplers.protocol import Advance, DrawnShots


class Batch:
    """The bond vectors of some shots, and their photon numbers so far, in tiles."""

    def __init__(self, draws: Draws, bond: int) -> None:
        self.shots = len(draws.shots)
        self._beta, self._thresholds = _tiled(draws.displacements()), _tiled(draws.thresholds())
        sites, tiles = self._thresholds.shape[:2]
        self.counts = np.zeros((sites, tiles, LANES), np.int32)
        self.chances = np.ones((tiles, LANES))  #: of the counts at the last site
        self.vectors = zeros((tiles, bond, 2))
        self.vectors[:, 0, 0] = 1

    def advance(self, index: int, site: Site) -> None:
        """Measure site number `index`."""
        draws = self._beta[index], self._thresholds[index]
        outcome = self.counts[index], self.chances
        _advance(site.program, site.program.workspace(), site.widths, draws, self.vectors, outcome)

    def photons(self) -> NDArray[np.int32]:
        """sites × shots."""
        return self.counts.reshape(len(self.counts), -1)[:, : self.shots]

    def bond_vectors(self, size: int) -> NDArray[np.complex64]:
        """shots × size, for a batch on another rank to `resume` from."""
        by_shot = np.ascontiguousarray(np.moveaxis(self.vectors[:, :size], -1, 1))
        return by_shot.view(np.complex64).reshape(-1, size)[: self.shots]

    def resume(self, vectors: NDArray[np.complex64]) -> None:
        padded = np.pad(vectors, [(0, -self.shots % LANES), (0, 0)]).view(np.float32)
        self.vectors[:, : vectors.shape[1]] = np.moveaxis(padded.reshape(len(self.vectors), LANES, -1, 2), 1, -1)


@kernel
def _advance(
    program: Any, work: Tiles, widths: Indices, draws: tuple[Tiles, Real], vectors: Tiles, outcome: tuple[Counts, Real]
) -> None:
    """A tile at a time, so that its product is still in the cache; and in one call, or threads queue for the GIL."""
    (beta, thresholds), (counts, chances) = draws, outcome
    for tile in range(len(vectors)):
        run_site(program, vectors[tile], work)
        measure(work, widths, beta[tile], thresholds[tile], vectors[tile], counts[tile], chances[tile])


def _tiled(values: NDArray[np.floating]) -> NDArray[np.floating]:
    """sites × … × shots as sites × tiles × … × LANES."""
    padding = [(0, 0)] * (values.ndim - 1) + [(0, -values.shape[-1] % LANES)]
    return np.ascontiguousarray(np.moveaxis(np.pad(values, padding).reshape(*values.shape[:-1], -1, LANES), -2, 1))


_MOST_ATTEMPTS = 200


class Carrier(Protocol):
    """A batch on some device."""

    def advance(self, index: int, site: Any) -> None: ...
    def photons(self) -> Counts: ...
    def bond_vectors(self, size: int) -> NDArray[np.complex64]: ...
    def resume(self, vectors: NDArray[np.complex64]) -> None: ...


class Attempts:
    """A batch's passes along the chain. Each draws again the shots that met a dead end in the one before."""

    def __init__(self, draws: Draws) -> None:
        self.pending: Draws | None = draws  #: the next pass, if one is needed
        self._draws, self._dead = draws, np.arange(len(draws.shots))
        self._photons = np.empty((len(draws.readout.outputs), len(draws.shots)), np.int32)
        self._redrawn, self._passes = np.zeros(len(draws.shots), np.uint8), 0

    def record(self, photons: Counts) -> None:
        """Take the outcome of the pending pass, sites × shots."""
        self._photons[:, self._dead if self._passes else slice(None)] = photons
        self._dead = self._dead[(photons == DEAD_END).any(axis=0)]
        self._redrawn[self._dead] += 1
        self._passes += 1
        again = self._draws.shots[self._dead]
        self.pending = replace(self._draws, shots=again, attempt=self._passes) if len(again) else None
        if self.pending and self._passes == _MOST_ATTEMPTS:
            raise InputError("Nearly every shot ends in a state that was truncated away. Raise chi or cutoff.")

    def shots(self) -> DrawnShots:
        """What the detectors report, once no pass is pending."""
        indices = range(self._draws.shots[0], self._draws.shots[-1] + 1)
        return DrawnShots(indices, detect(self._photons, self._draws), self._redrawn)


@dataclass(frozen=True)
class MpsSampler:
    """`sites` may load each site when it is asked for: a thread holds one site and one batch at a time."""

    readout: Readout
    sites: Sequence[Any]  #: of the kind that the carrier takes
    bond: int  #: the largest
    carrier: Callable[[Draws, int], Carrier] = Batch
    size: int | None = None  #: of a batch, where the device sets it
    block_size: int = 1

    @property
    def modes(self) -> int:
        return self.readout.modes

    @property
    def batch(self) -> int:
        """One block of shots, or fewer where their vectors would be large."""
        return self.size or batch_size(self.bond)

    def draws(self, seed: int, shots: range) -> Draws:
        return Draws(self.readout, seed, np.arange(shots.start, shots.stop))

    def photons(self, draws: Draws, advance: Advance = float) -> Counts:
        """sites × shots, from one pass along the chain."""
        batch = self.carrier(draws, self.bond)
        for index in range(len(self.sites)):
            batch.advance(index, self.sites[index])
            advance(len(draws.shots) / len(self.sites))
        return batch.photons()

    def draw(self, seed: int, shots: range, advance: Advance) -> DrawnShots:
        attempts = Attempts(draws := self.draws(seed, shots))
        attempts.record(self.photons(draws, advance))
        while attempts.pending:
            attempts.record(self.photons(attempts.pending, lambda _: advance(0)))
        return attempts.shots()
