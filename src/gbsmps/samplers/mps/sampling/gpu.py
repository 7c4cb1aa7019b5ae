"""Sampling on a GPU, or on any device that is programmed through the array API.

It follows `sampler` and `measure`, with the same random numbers, but as operations on whole arrays of shots.
"""

import itertools
import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gbsmps.runtime.errors import InputError
from gbsmps.runtime.limits import BLOCK
from gbsmps.samplers.mps.cuts.chain import Chain, Recipe
from gbsmps.samplers.mps.sampling.draws import Draws
from gbsmps.samplers.mps.sampling.measure import DEAD_END, LEAST_TRACE, WALK_MARGIN
from gbsmps.samplers.mps.sampling.sampler import MpsSampler
from gbsmps.samplers.mps.tensors.dense import DenseSite
from gbsmps.samplers.mps.tensors.gpu import Accelerator, Array

#: The shares of an accelerator's memory for the sites that stay, and for a batch. The rest holds a passing site.
SITES_SHARE = 0.6
_BATCH_SHARE = 0.25

_LARGEST_BATCH = 50 * BLOCK
_TINY = 1e-300  # keeps a logarithm or a quotient finite at zero


def measure_on(on: Accelerator, t: Array, x: Array, y: Array, thresholds: Array) -> tuple[Array, Array]:
    """The counts and the next bond's normalised vectors, from t[shot, n, b] and the displacements β = x + iy."""
    xp = on.xp
    x, y = xp.astype(x, xp.float64), xp.astype(y, xp.float64)
    phases = xp.exp(xp.atan2(y, x)[:, None] * on.put(-1j * np.arange(t.shape[1])))
    density = t @ xp.matrix_transpose(xp.conj(t))
    rotated = xp.real(phases[:, :, None] * density * xp.conj(phases)[:, None, :])
    counts, chosen = _walk(on, x * x + y * y, rotated, thresholds)
    vectors = xp.astype(phases * chosen, xp.complex64)[:, None, :] @ t
    return counts, vectors[:, 0, :]


def _walk(on: Accelerator, square: Array, density: Array, thresholds: Array) -> tuple[Array, Array]:
    """Each shot's count m, and R[m, :]/√(R_m·ρ·R_m), given its r² as `square`.

    All shots walk through m = 0, 1, … together. The host learns only whether any of them is still walking.
    """
    xp = on.xp
    shots, d, _ = density.shape
    trace = xp.sum(density * on.put(np.eye(d)), axis=(1, 2))
    walking, target = trace > LEAST_TRACE, thresholds * trace
    radius, logarithm = xp.sqrt(square), xp.log(square + _TINY)[:, None]
    counts, total = on.zeros((shots,), "int32") + DEAD_END, on.zeros((shots,), "float64")
    chosen = before = earlier = on.zeros((shots, d), "float64")  # the last two are the rows m - 1 and m - 2 of R
    n = on.put(np.arange(d, dtype=float))
    for m in itertools.count():
        if not xp.any(walking):
            break
        if m:
            edge = xp.exp((m * logarithm - math.lgamma(m + 1) - square[:, None]) / 2)
            # The factor of `earlier` is zero at n = 1, the one place where it would wrap around.
            inner = (m + n[:-1] - square[:, None]) * before[:, :-1]
            inner -= xp.sqrt((m - 1) * n[:-1]) * xp.roll(earlier, 1, axis=1)[:, :-1]
            row = xp.concat([edge, inner / xp.sqrt(m * (n[:-1] + 1))], axis=1)
        else:
            log_factorials = on.put(np.array([math.lgamma(k + 1) for k in range(d)]))
            row = xp.exp((n * logarithm - log_factorials - square[:, None]) / 2) * on.put((-1.0) ** np.arange(d))
        probability = xp.sum(row[:, :, None] * density * row[:, None, :], axis=(1, 2))
        total = total + probability
        stopping = walking & (target < total)
        counts = counts + xp.astype(stopping, xp.int32) * (m - DEAD_END)
        chosen = xp.where(stopping[:, None], row / xp.sqrt(xp.abs(probability) + _TINY)[:, None], chosen)
        # Should rounding leave the total short, the shot gives up far beyond any weight, as a dead end.
        walking = walking & ~stopping & (radius > math.sqrt(m + 1) - math.sqrt(d) - WALK_MARGIN)
        before, earlier = row, before
    return counts, chosen


class ArraySite:
    """A dense site's copy on an accelerator."""

    def __init__(self, on: Accelerator, site: DenseSite) -> None:
        self._on, self._shape = on, (len(site.widths), int(site.widths[0]))
        self._blocks = [(on.put(matrix), on.put(inputs)) for matrix, inputs, _ in site.program if matrix.size]
        # Where each (n, b) is among the blocks' products. A column of zeros after them stands for all the others.
        computed = np.concatenate([outputs for matrix, _, outputs in site.program if matrix.size])
        kept = np.flatnonzero(np.arange(site.widths[0]) < site.widths[:, None])
        places = np.full(np.prod(self._shape), len(computed))
        places[kept[computed]] = np.arange(len(computed))
        self._places = on.put(places)

    def apply(self, vectors: Array) -> Array:
        """t[shot, n, b] = Σ_a vectors[shot, a]·G[a, n, b]."""
        xp, shots = self._on.xp, vectors.shape[0]
        products = [xp.take(vectors, inputs, axis=1) @ matrix.T for matrix, inputs in self._blocks]
        joined = xp.concat([*products, self._on.zeros((shots, 1), "complex64")], axis=1)
        return xp.reshape(xp.take(joined, self._places, axis=1), (shots, *self._shape))


class ArraySites(Sequence[ArraySite]):
    """Sites copied over on demand. They stay as far as they fit, and the rest are copied again each time."""

    def __init__(self, on: Accelerator, sites: Sequence[Any]) -> None:
        self._on, self._sites, self._room = on, sites, SITES_SHARE * on.memory
        self._kept: dict[int, ArraySite] = {}

    def __len__(self) -> int:
        return len(self._sites)

    def __getitem__(self, index: Any) -> Any:
        if index in self._kept:
            return self._kept[index]
        site = self._sites[index]
        with self._on.active:
            copy = ArraySite(self._on, site)
        if site.nbytes <= self._room:
            self._room -= site.nbytes
            self._kept[index] = copy
        return copy


class ArrayBatch:
    """The `Carrier` on an accelerator. Its random numbers go there at the start, and its counts return at the end."""

    _vectors: Array

    def __init__(self, on: Accelerator, draws: Draws, bond: int) -> None:
        self._on = on
        with on.active:
            self._beta, self._thresholds = on.put(draws.displacements()), on.put(draws.thresholds())
            self._counts = on.zeros(self._thresholds.shape, "int32")
        self.resume(np.ones((len(draws.shots), 1), np.complex64))

    def advance(self, index: int, site: ArraySite) -> None:
        with self._on.active:
            x, y, thresholds = self._beta[index, 0, :], self._beta[index, 1, :], self._thresholds[index, :]
            self._counts[index, :], self._vectors = measure_on(self._on, site.apply(self._vectors), x, y, thresholds)

    def photons(self) -> NDArray[np.int32]:
        with self._on.active:
            return self._on.get(self._counts)

    def bond_vectors(self, size: int) -> NDArray[np.complex64]:
        with self._on.active:
            return self._on.get(self._vectors[:, :size])

    def resume(self, vectors: NDArray[np.complex64]) -> None:
        with self._on.active:
            self._vectors = self._on.put(vectors)


def sampler_on(on: Accelerator, chain: Chain, sites: Sequence[Any]) -> MpsSampler:
    """The sampler of dense `sites` on an accelerator. A batch is as large as the memory allows."""
    size = min(int(_BATCH_SHARE * on.memory / _shot_bytes(chain)), _LARGEST_BATCH)
    if not size:
        raise InputError(f"The GPU has only {on.memory / 1e9:.3g} GB of memory free, too little for a single shot.")
    if size > BLOCK:
        size -= size % BLOCK  # whole blocks waste no random numbers
    return MpsSampler(chain.readout, ArraySites(on, sites), chain.largest_bond, partial(ArrayBatch, on), size)


def _shot_bytes(chain: Chain) -> int:
    """The accelerator's memory that one shot takes at the widest site."""
    draws_and_counts = 20 * len(chain.recipes)  # β, a threshold and a count for each site

    def working_bytes(recipe: Recipe) -> int:
        """Three bond vectors and three copies of t in single precision, and four of ρ in double."""
        amplitudes = chain.largest_bond + recipe.cutoff * recipe.right.size
        return 3 * 8 * amplitudes + 4 * 16 * (recipe.cutoff + 2) ** 2

    return draws_and_counts + max(map(working_bytes, chain.recipes))
