"""The two passes over a shot's modes: forwards, trading heterodyne outcomes for counts, and backwards, to weigh it.

The way back is a normalised distribution r(α | m, β) whatever its fields are, since no step of it sees its own
outcome. So w = p(m | β)·r(α | m, β) / (Q(α | β)·q(m | α, β)) is an exact importance weight of (β, α, m).
The sampler draws m on the way forward. The audit keeps m, and draws α on the way back.
"""

import math

import numpy as np

from gbsmps.decomposition.mixture import Complex64, Mixture, fast_normals
from gbsmps.gaussian.detectors import Counts
from gbsmps.gaussian.states import Real
from gbsmps.runtime.limits import GROUP_BYTES
from gbsmps.runtime.simd import (
    LANES,
)
from gbsmps.runtime.tiles import (
    zeros,
)
from gbsmps.samplers.cavity.back import way_back
from gbsmps.samplers.cavity.forward import way_forward
from gbsmps.samplers.cavity.group import (
    Group,
    Outcomes,
    Schedule,
    empty_group,
)
from gbsmps.samplers.cavity.step import (
    WINDOW,
)

_SWEEPS = 16  # of the messages in one pass
_LEAST_GAP = 4  # modes between two sweeps
_EDGE_BYTES = 16  # a link and a message
_FIRST_NODES = 159  # the room that a graph has at first


class Passes:
    """For one distinguishable part. A shot's result does not depend on the shots beside it."""

    def __init__(self, mixture: Mixture) -> None:
        self._modes, self._widest, padding = mixture.modes, mixture.widest, -mixture.modes % WINDOW
        self._pairs = np.pad(mixture.pairs, [(0, 0), (0, padding)]) if padding else mixture.pairs
        self._sweep_every = max(_LEAST_GAP, mixture.modes // _SWEEPS)
        self._most_nodes = min(mixture.modes, _FIRST_NODES)

    def draw_counts(self, given: Outcomes, quantiles: Real) -> tuple[Counts, Real]:
        """The counts, and log q(m | α, β)."""
        counts = np.zeros(quantiles.shape, np.int32)
        return counts, self._forward(given, quantiles, counts)

    def log_chances(self, given: Outcomes, counts: Counts) -> Real:
        """log q(m | α, β) of these counts."""
        return self._forward(given, np.empty((0, 0)), counts)

    def log_densities(self, given: Outcomes, gamma: Complex64, counts: Counts) -> Real:
        """log r/(Q·m!), without the factor that Q shares with p(m | β)."""
        return self._back(given, gamma, counts, None)

    def draw_outcomes(
        self, centres: Complex64, gamma: Complex64, counts: Counts, rng: np.random.Generator
    ) -> tuple[Outcomes, Real]:
        """α from r(α | m, β), and its `log_densities`."""
        normals = fast_normals(rng, len(counts), 2 * self._modes) * np.float32(math.sqrt(0.5))
        given = Outcomes(centres, normals.view(np.complex64), gamma.copy())
        return given, self._back(given, gamma, counts, rng)

    def _forward(self, given: Outcomes, quantiles: Real, counts: Counts) -> Real:
        logs, nodes = np.empty(len(counts)), self._most_nodes
        while not way_forward(*self._workspace(given, nodes), given, quantiles, counts, logs):
            self._most_nodes = nodes = min(self._modes, int(1.2 * nodes))
        return logs

    def _back(self, given: Outcomes, gamma: Complex64, counts: Counts, rng: np.random.Generator | None) -> Real:
        logs, nodes = np.empty(len(counts)), int(np.count_nonzero(counts, axis=1).max())
        way_back(*self._workspace(given, nodes), given, gamma, counts, rng, zeros((self._modes, 2)), logs)
        return np.where(np.isfinite(logs), logs, -np.inf)

    def _workspace(self, given: Outcomes, nodes: int) -> tuple[Schedule, Group]:
        # The room for one mode's photons is far past any number that these displacements make likely.
        photons = int((1.5 * abs(given.centres.view(np.float32)).max() + 18 * self._widest + 4) ** 2)
        together = max(1, min(LANES, GROUP_BYTES // (_EDGE_BYTES * (nodes + LANES) ** 2 // 2)))
        return Schedule(self._pairs, self._modes, self._sweep_every, together), empty_group(together, nodes, photons)
