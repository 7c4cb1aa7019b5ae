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
    """A shot's pairs are one Poisson number in all, and each then falls on two modes at random."""

    block_size = 1024

    def __init__(self, circuit: Model, decomposed: Decomposed) -> None:
        self.modes, self._detector = circuit.modes, circuit.detector
        self._parts = mixtures_of(circuit, decomposed())
        # The sum runs over the ordered (j, k), which meets each pair of modes twice.
        self._cumulative_pairs = np.cumsum(sum(abs(part.pairs) ** 2 for part in self._parts), dtype=float) / 2

    def block(self, seed: int, index: int, wanted: int, advance: Advance) -> Counts:
        rng = np.random.default_rng([seed, _STREAM, index])
        mean_singles = np.sum([abs(part.displacements(rng, self.block_size)) ** 2 for part in self._parts], axis=0)
        photons = rng.poisson(mean_singles)
        mean_pairs = self._cumulative_pairs[-1]
        shot_of_pair = np.repeat(np.arange(self.block_size), rng.poisson(mean_pairs, self.block_size))
        entry_of_pair = np.searchsorted(self._cumulative_pairs, mean_pairs * rng.random(len(shot_of_pair)))
        first_mode, second_mode = np.divmod(entry_of_pair, self.modes)
        np.add.at(photons, (shot_of_pair, first_mode), 1)
        np.add.at(photons, (shot_of_pair, second_mode), 1)
        return self._detector.count_at_random(photons.astype(np.int32), rng)
