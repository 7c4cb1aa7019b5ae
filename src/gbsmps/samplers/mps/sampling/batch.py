"""Some shots on their way along the chain."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gbsmps.gaussian.detectors import Counts
from gbsmps.gaussian.states import Indices, Real
from gbsmps.runtime.jit import kernel
from gbsmps.runtime.simd import LANES, Tiles, zeros
from gbsmps.samplers.mps.sampling.draws import Draws
from gbsmps.samplers.mps.sampling.measure import measure
from gbsmps.samplers.mps.tensors.sites import Site, run_site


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
