"""A cut's Schmidt states: Fock states n of its normal modes, with weight Π (1 - q_j)·q_j^{n_j}."""

import heapq
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gbsmps.gaussian.states import Indices, Real
from gbsmps.jit import kernel

#: One state a row: the mode of each of its photons, weakest first, padded with -1.
Photons = NDArray[np.int16]

_ENERGY_UNIT = 2.0**-28


@dataclass(frozen=True)
class Bond:
    """The `size` heaviest Schmidt states of a cut.

    They are ranked by whole-number energies, -log q in small units and strictly increasing. So every machine lists
    the same states in the same order, and any leading part of the list is closed under removing a photon and
    under moving one to a stronger mode, even where weights tie.
    """

    q: Real
    energies: Indices
    size: int

    @classmethod
    def of(cls, q: Real, size: int) -> "Bond":
        steps = np.arange(len(q))
        rounded = np.rint(-np.log(q) / _ENERGY_UNIT).astype(np.int64).clip(min=1)
        return cls(q, np.maximum.accumulate(rounded - steps) + steps, size if len(q) else 1)

    def photons(self) -> Photons:
        parents, modes, _ = _heaviest(self.energies, self.size)
        columns, at = [], np.arange(self.size)
        while at.any():
            columns.append(modes[at])
            at = parents[at]
        return np.array(columns, np.int16).reshape(-1, self.size).T.copy()

    def weights(self) -> Real:
        """The squared Schmidt values, in descending order."""
        _, _, energies = _heaviest(self.energies, self.size)
        return np.exp(np.log1p(-self.q).sum() - _ENERGY_UNIT * energies)

    def modes_used(self) -> int:
        """How many of the normal modes hold a photon in some state."""
        return int(_heaviest(self.energies, self.size)[1].max()) + 1


def schmidt_weights(q: Real, chi: int) -> Real:
    """The `chi` largest squared Schmidt values of a cut, or [1] if nothing is entangled."""
    return Bond.of(q, chi).weights()


@kernel
def _heaviest(energies: Indices, size: int) -> tuple[Indices, Indices, Indices]:
    """Each state's parent (itself less its weakest photon), that photon's mode, and its energy.

    A state leads to two others, by repeating its weakest photon and by moving it one mode down, and every state
    is reached exactly once.
    """
    parents, modes, totals = np.zeros(size, np.int64), np.full(size, -1), np.zeros(size, np.int64)
    if size == 1:
        return parents, modes, totals
    heap = [(energies[0], 0, 0)]
    for state in range(1, size):
        total, parent, mode = heapq.heappop(heap)
        parents[state], modes[state], totals[state] = parent, mode, total
        heapq.heappush(heap, (total + energies[mode], state, mode))
        if mode + 1 < len(energies):
            heapq.heappush(heap, (totals[parent] + energies[mode + 1], parent, mode + 1))
    return parents, modes, totals
