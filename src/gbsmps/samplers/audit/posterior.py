"""Markov chains on the displacement β, given a shot's counts m.

The chains are reversible for prior(β)·p(m | β). In the normals y of `Mixture.given_vacuum` its energy is
½|y|² - log |lhaf|², and the moves are those of Hamiltonian Monte Carlo. Any force that depends on y alone keeps a chain
reversible, so a rough one serves, and only the acceptance needs a loop hafnian.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from gbsmps.decomposition.mixture import Complex64, Mixture, Normals
from gbsmps.gaussian.states import Indices, Real
from gbsmps.runtime.device import CPU, Device
from gbsmps.runtime.randoms import fresh_normals
from gbsmps.samplers.audit.weights import Proposals
from gbsmps.truth.loop_hafnians.estimate import LogSquares

_PATH = 1.0  # the length of a move, in widths of the prior
_STEP = 1.0  # a leapfrog step's length, times the cube root of the photons
_LONGEST_STEP, _MOST_STEPS = 0.4, 16
_JITTER = 0.5, 1.3  # the range of a random factor on each move's step
_SOFTNESS = 0.25  # times the step: the |S|², as a share of γ's variance, below which 1/S is softened
_MANY_PHOTONS = 400  # from which the force takes three rounds of the mean-field equations, and not two


class Points(NamedTuple):
    """One point of each chain."""

    beta: Complex64
    gamma: Complex64
    values: LogSquares


class Posterior:
    """The chains of one distinguishable part. Their points are on the device."""

    def __init__(self, mixture: Mixture, device: Device = CPU) -> None:
        dark, root, pull, _ = mixture.given_vacuum()
        self._mixture, self._device, (self._root, self._pull) = dark.on(device), device, device.put((root, pull))
        slopes, links = dark.slopes, mixture.pairs.view(np.float32)
        rows = np.array_split(slopes, len(slopes) // 256 + 1)  # a large circuit's would not fit at once
        self._variances = device.put(sum((abs(dark.to_modes(some)) ** 2).sum(axis=0) for some in rows))
        # ½ Σⱼ |Bᵢⱼ|² softens 1/S in the rounds of the mean-field equations.
        self._pairing = device.put(np.einsum("ij,ij->i", links, links) / 2)

    def around(
        self,
        shots: Proposals,
        own: LogSquares,
        others: int,
        evaluate: Callable[[Complex64], LogSquares],
        rng: np.random.Generator,
    ) -> Iterator[Points]:
        """So many other points of a chain for each shot. `own` are the shots' values, and `evaluate` gives more.

        The shot lies at a uniformly random place in its chain. The chain is run from it one way, and then the other.
        """
        photons, put = shots.counts.astype(np.float32), self._device.put
        totals = self._device.get(photons.sum(axis=1, keepdims=True))
        # Each chain sets out from its shot's y. After `turn` moves it starts there again, for its other arm.
        start, turn = shots.normals @ self._root + self._pull, self.places(rng, len(photons), others + 1)
        y, values = start, own
        for point in range(others):
            again = turn == point
            y, values = np.where(put(again)[:, None], start, y), _either(again, own, values)
            if y.shape[1]:
                moved, energy_gain = self._move(y, photons, totals, rng)
                found = evaluate(self._mixture.loops_at(moved))
                with np.errstate(invalid="ignore"):
                    taken = np.log(1 - rng.random(len(y))) < found.logs - values.logs - energy_gain
                y, values = np.where(put(taken)[:, None], moved, y), _either(taken, found, values)
            yield Points(self._mixture.displacements_at(y), self._mixture.loops_at(y), values)

    @staticmethod
    def places(rng: np.random.Generator, shots: int, points: int) -> Indices:
        """The points on one side of each shot. The bound is true only if this is uniform."""
        return rng.integers(points, size=shots)

    def _move(self, y: Normals, photons: Normals, totals: Normals, rng: np.random.Generator) -> tuple[Normals, Real]:
        """Where the leapfrog leads, and what it adds to ½|y|² and the kinetic energy."""
        device, steps = self._device, (_STEP / np.cbrt(1 + totals)).clip(max=_LONGEST_STEP)
        leapfrog_steps = min(_MOST_STEPS, math.ceil(_PATH / steps.mean()))
        floor = device.put(_SOFTNESS * steps) * self._variances + 1e-9
        force = partial(self._force, photons=photons, floor=floor, rounds=2 if totals.mean() < _MANY_PHOTONS else 3)
        steps = device.put(steps * rng.uniform(*_JITTER, steps.shape).astype(np.float32))
        first = fresh_normals(device, rng, *y.shape)
        moved, speed = y.copy(), first + steps / 2 * force(y)
        for step in range(leapfrog_steps):
            moved += steps * speed
            speed += (steps if step < leapfrog_steps - 1 else steps / 2) * force(moved)
        return moved, device.get((moved**2 - y**2 + speed**2 - first**2).sum(axis=1, dtype=float)) / 2

    def _force(self, y: Normals, photons: Normals, floor: Normals, rounds: int) -> Normals:
        """-y + 2·Re Σᵢ (∂γᵢ/∂y)·mᵢ/Sᵢ, since ∂ log lhaf/∂γᵢ = mᵢ/Sᵢ. The fields are S = γ + B·(m/S)."""
        mixture = self._mixture
        fields = gamma = mixture.loops_at(y)
        for _ in range(rounds):
            inverse = _softened_inverse(fields, floor + self._pairing)
            fields = gamma + mixture.times_pairs(photons * inverse) - mixture.pairs.diagonal() * inverse
        pulls = mixture.from_modes(photons * _softened_inverse(fields, floor))
        return 2 * pulls.conj().view(np.float32) @ mixture.slopes.view(np.float32).T - y


def _softened_inverse(fields: Complex64, floor: Normals) -> Complex64:
    return fields.conj() * (1 / (fields.real**2 + fields.imag**2 + floor))


def _either(chosen: np.ndarray, first: LogSquares, second: LogSquares) -> LogSquares:
    return LogSquares(*np.where(chosen, first, second))
