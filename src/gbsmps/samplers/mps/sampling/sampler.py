"""Shots from a built chain, carried along it a batch at a time.

A shot starts as the one amplitude of the empty bond on the left. Each site turns its bond vector into a photon count
and the next bond's vector. If truncation has left that vector nowhere to go, the shot is at a *dead end*, and is
drawn again with fresh random numbers.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gbsmps.gaussian.detectors import Counts
from gbsmps.runtime.device import CPU, Device
from gbsmps.runtime.errors import InputError
from gbsmps.runtime.limits import BATCHES_SHARE, BLOCK, batch_size
from gbsmps.samplers.mps.cuts.chain import Chain
from gbsmps.samplers.mps.sampling.batch import Batch, goes_by_library, shots_at_once
from gbsmps.samplers.mps.sampling.draws import Draws
from gbsmps.samplers.mps.sampling.measure import DEAD_END
from gbsmps.samplers.mps.tensors.sites import LoadedSites, Site
from gbsmps.samplers.protocol import Advance, DrawnShots, ignore_progress, to_host

_MOST_ATTEMPTS = 200  # at one shot
_AMPLITUDE_BYTES = 8
_BYTES_PER_SITE = 100  # of a shot's random numbers, counts and chances, with their copies


class Attempts:
    """A batch's passes along the chain. Each draws again the shots that met a dead end in the one before."""

    _photons: Counts

    def __init__(self, draws: Draws) -> None:
        self.pending: Draws | None = draws  #: the next pass, if one is needed
        self._draws = draws
        self._unfinished = np.arange(len(draws.shots))  # their places in the batch
        self._redrawn = np.zeros(len(draws.shots), np.uint8)
        self._passes = 0

    def record(self, photons: Counts) -> None:
        """Take the outcome of the pending pass, shots × sites, on the device."""
        device = self._draws.device
        if self._passes:
            self._photons[device.put(self._unfinished)] = photons
        else:
            self._photons = photons
        self._unfinished = self._unfinished[device.get((photons == DEAD_END).any(axis=1))]
        self._redrawn[self._unfinished] += 1
        self._passes += 1
        again = self._draws.shots[self._unfinished]
        self.pending = replace(self._draws, shots=again, attempt=self._passes) if len(again) else None
        if self.pending and self._passes == _MOST_ATTEMPTS:
            raise InputError("Nearly every shot ends in a state that was truncated away. Raise chi or cutoff.")

    def shots(self) -> DrawnShots:
        """What the detectors report, once no pass is pending. The photons of distinguishable parts add first."""
        draws, readout = self._draws, self._draws.readout
        sites_by_part = readout.outputs.argsort(kind="stable").reshape(readout.modes, -1).T
        first, *others = (self._photons.take(draws.device.put(sites), axis=1) for sites in sites_by_part)
        counts = readout.detector.count_at_quantiles(sum(others, first), draws.fanout_thresholds)
        return DrawnShots(range(draws.shots[0], draws.shots[-1] + 1), to_host(draws.device, counts), self._redrawn)


class MpsSampler:
    """The `Sampler` of an MPS whose sites are built. They may be read on demand, since a thread uses one at a time."""

    block_size = 1  # any shot can be drawn alone

    def __init__(self, chain: Chain, sites: Sequence[Site], device: Device = CPU) -> None:
        self.chain, self.sites, self.device = chain, LoadedSites(sites, device), device
        self.modes, self.bond = chain.readout.modes, chain.largest_bond
        self.batch, self.batch_bytes = (batch_size(self.bond), 0.0) if device is CPU else self._largest_batch()

    def _largest_batch(self) -> tuple[int, float]:
        """A tile for each of a device's workers, or as many shots as its memory holds. And their bytes."""
        device, sizes = self.device, [recipe.left.size * recipe.right.size for recipe in self.chain.recipes]
        largest = self.sites[int(np.argmax(sizes))]
        amplitudes = self.bond + (largest.rows if goes_by_library(largest, device) else 0)
        shot_bytes = _AMPLITUDE_BYTES * amplitudes + _BYTES_PER_SITE * len(sizes)
        device.require_room(device.lanes * shot_bytes)
        device.free_workspaces()
        size = max(1, min(shots_at_once(largest, device), int(BATCHES_SHARE * device.memory / shot_bytes)))
        size -= size % BLOCK if size > BLOCK else 0  # whole blocks waste no random numbers
        return size, size * shot_bytes

    def draws(self, seed: int, shots: range) -> Draws:
        return Draws(self.chain.readout, seed, np.arange(shots.start, shots.stop), device=self.device)

    def carried(self, draws: Draws, advance: Advance = ignore_progress) -> Batch:
        """The batch after one pass along the chain."""
        batch = Batch(draws, self.bond)
        for index in range(len(self.sites)):
            batch.advance(index, self.sites[index])
            self.device.keep_pace()
            advance(len(draws.shots) / len(self.sites))
        return batch

    def draw(self, seed: int, shots: range, advance: Advance) -> DrawnShots:
        draws = self.draws(seed, shots)
        attempts = Attempts(draws)
        attempts.record(self.carried(draws, advance).photons())
        while attempts.pending:
            attempts.record(self.carried(attempts.pending, lambda _: advance(0)).photons())
        return attempts.shots()
