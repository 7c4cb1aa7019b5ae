"""The random numbers of each shot. They depend on the seed and the shot's index, and on nothing else."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gbsmps.gaussian.states import Indices, Real
from gbsmps.runtime.device import CPU, Device
from gbsmps.runtime.limits import BLOCK
from gbsmps.runtime.randoms import Key, normals, uniforms
from gbsmps.samplers.mps.cuts.chain import Readout

# Each of these purposes has a random stream of its own.
_DISPLACEMENTS, _THRESHOLDS, _FANOUT = range(3)


@dataclass(frozen=True)
class Draws:
    """The random numbers of some shots, on a device: their displacements, and the quantiles of their counts.

    Eq. 11 of the paper.
    """

    readout: Readout
    seed: int
    shots: Indices  #: their indices in the run, in ascending order, on the host
    attempt: int = 0  #: a shot that meets a dead end is drawn again with the next one
    device: Device = CPU

    def displacements(self) -> NDArray[np.complex64]:
        """shots × sites: β. Each product is that of a whole block, so its rounding does not depend on the batch."""
        device, (blocks, block_of) = self.device, np.unique(self.shots // BLOCK, return_inverse=True)
        noise, mean = device.put((self.readout.noise, self.readout.mean))
        whole_blocks = (BLOCK * blocks[:, None] + np.arange(BLOCK)).ravel()
        z = normals(device, self._key(_DISPLACEMENTS), device.put(whole_blocks), noise.shape[1])
        moved = np.concatenate([z[start : start + BLOCK] @ noise.T for start in range(0, len(z), BLOCK)])
        return (moved[device.put(BLOCK * block_of + self.shots % BLOCK)] + mean).view(np.complex64)

    def thresholds(self) -> Real:
        """shots × sites: the quantile at which each site's photon number is taken."""
        return self._uniforms(_THRESHOLDS, len(self.readout.outputs))

    def fanout_thresholds(self) -> Real:
        """shots × modes: likewise for the number of clicks behind a fan-out."""
        return self._uniforms(_FANOUT, self.readout.modes)

    def _uniforms(self, purpose: int, columns: int) -> Real:
        return uniforms(self.device, self._key(purpose), self.device.put(self.shots), columns)

    def _key(self, purpose: int) -> Key:
        return Key(*np.random.SeedSequence(self.seed, spawn_key=(self.attempt, purpose)).generate_state(2, np.uint64))
