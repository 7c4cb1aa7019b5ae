"""Distinguishable squeezers: each source keeps its own photon statistics, but no two interfere."""

import numpy as np

from gbsmps.circuits.model import Model
from gbsmps.gaussian.detectors import Counts
from gbsmps.runtime.errors import InputError
from gbsmps.samplers.protocol import Advance, BlockSampler

_STREAM = int.from_bytes(b"distinguishable")


class DistinguishableSampler(BlockSampler):
    """A source emits a negative binomial number of pairs, and each photon reaches output j with the chance |Tⱼᵢ|².

    A two-mode source sends one photon of each pair into each of its inputs. A displacement is one more source.
    """

    block_size = 1024

    def __init__(self, circuit: Model, _: object = None) -> None:
        if circuit.sources is None:
            raise InputError("distinguishable needs the circuit's squeezers, which a covariance does not tell.")
        if circuit.sources.thermal is not None:
            raise InputError("distinguishable has no model of thermal_photons. Use the baseline thermal or squashed.")
        self.modes, self._detector, self._paired = circuit.modes, circuit.detector, circuit.sources.paired
        transfer, squeezing = circuit.sources.transfer, circuit.sources.squeezing
        if self._paired:  # undo the beam splitter that made them single-mode squeezers
            transfer = (transfer.reshape(-1, 2) @ [[1, -1], [1, 1]]).reshape(transfer.shape) / np.sqrt(2)
            squeezing = squeezing[:, 1::2]
        # The pairs of a two-mode source are geometric. A single-mode one is half of that: a shape of ½.
        self._shape = 1 if self._paired else 0.5
        self._stop_chances = 1 / np.cosh(squeezing) ** 2  # parts × sources: 1 - tanh²r
        self._cumulative_chances = (abs(transfer.T) ** 2).cumsum(axis=1)  # inputs × outputs: of a photon's arrival
        self._coherent_photons = (circuit.means**2).reshape(-1, self.modes).sum(axis=0) / 4

    def block(self, seed: int, index: int, wanted: int, advance: Advance) -> Counts:
        rng = np.random.default_rng([seed, _STREAM, index])
        size = (self.block_size, *self._stop_chances.shape)
        pairs = rng.negative_binomial(self._shape, self._stop_chances, size).sum(axis=1)
        emitted = pairs.repeat(2, axis=1) if self._paired else 2 * pairs  # shots × inputs
        photons = rng.poisson(self._coherent_photons, (self.block_size, self.modes)).astype(np.int32)
        for entering, cumulative in zip(emitted.T, self._cumulative_chances, strict=True):
            transmission = cumulative[-1]
            survivors = rng.binomial(entering, min(transmission, 1))
            shot_of_photon = np.repeat(np.arange(self.block_size), survivors)
            mode_of_photon = np.searchsorted(cumulative, transmission * rng.random(len(shot_of_photon)))
            np.add.at(photons, (shot_of_photon, mode_of_photon), np.int32(1))
        return self._detector.count_at_random(photons, rng)
