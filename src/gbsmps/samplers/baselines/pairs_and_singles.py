"""Independent pairs and singles, after Bulmer et al., arXiv:2108.01622: a loop hafnian without its interference.

For each displacement β of V = Vp + W, mode j gets a Poisson number of single photons with mean |βⱼ|², and the modes
j < k a Poisson number of pairs with mean |Bⱼₖ|², or half that for j = k.
"""

import numpy as np

from gbsmps.circuits.model import Model
from gbsmps.decomposition.mixture import mixtures_of
from gbsmps.decomposition.split import Decomposed
from gbsmps.gaussian.detectors import Counts
from gbsmps.samplers.protocol import Advance, BlockSampler

_STREAM = int.from_bytes(b"pairs")


class PairsAndSinglesSampler(BlockSampler):
    block_size = 1024

    def __init__(self, circuit: Model, decomposed: Decomposed) -> None:
        self.modes, self._detector, self._parts = circuit.modes, circuit.detector, mixtures_of(circuit, decomposed())
        self._pairs = np.cumsum(sum(abs(part.pairs) ** 2 for part in self._parts), dtype=float) / 2  # each way round

    def block(self, seed: int, index: int, wanted: int, advance: Advance) -> Counts:
        rng = np.random.default_rng([seed, _STREAM, index])
        photons = rng.poisson(
            np.sum([abs(part.displacements(rng, self.block_size)) ** 2 for part in self._parts], axis=0)
        )
        shots = np.repeat(np.arange(self.block_size), rng.poisson(self._pairs[-1], self.block_size))
        for modes in np.divmod(np.searchsorted(self._pairs, self._pairs[-1] * rng.random(len(shots))), self.modes):
            np.add.at(photons, (shots, modes), 1)
        return self._detector.count_at_random(photons.astype(np.int32), rng)
