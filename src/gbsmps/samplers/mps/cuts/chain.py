"""The Schmidt states of every cut: all that building and sampling need."""

import heapq
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gbsmps.circuits.model import Detector
from gbsmps.gaussian.states import Complex, Indices, Real
from gbsmps.runtime.jit import kernel

#: Fock states × modes: the photons in each.
Occupations = NDArray[np.int16]

_ENERGY_UNIT = 2.0**-44  # fine enough for weights to 1e-13, while one of 1e-300 still fits in 64 bits


@dataclass(frozen=True)
class Bond:
    """The `size` heaviest Schmidt states of a cut. Eqs. C1, D1 of the paper.

    They are ranked by whole-number energies, -log q in small units and strictly increasing. So every machine lists
    the same states in the same order, and any leading part of the list is closed under removing a photon and
    under moving one to a stronger mode, even where weights tie.
    """

    q: Real
    energies: Indices
    size: int

    @classmethod
    def heaviest(cls, q: Real, chi: int, least: float = 1e-300) -> "Bond":
        """The vacuum and up to `chi` - 1 more states, none of them lighter than `least`."""
        steps = np.arange(len(q))
        rounded = np.rint(-np.log(q) / _ENERGY_UNIT).astype(np.int64).clip(min=1)
        energies = np.maximum.accumulate(rounded - steps) + steps
        highest = (np.log1p(-q).sum() - np.log(least)) / _ENERGY_UNIT
        return cls(q, energies, len(_list_states(energies, chi, highest)[0]))

    def weights(self) -> Real:
        """The squared Schmidt values, in descending order."""
        _, _, energies = _list_states(self.energies, self.size, np.inf)
        return np.exp(np.log1p(-self.q).sum() - _ENERGY_UNIT * energies)

    def modes_used(self) -> int:
        """How many of the normal modes hold a photon in some state."""
        return int(_list_states(self.energies, self.size, np.inf)[1].max()) + 1

    def occupations(self) -> Occupations:
        """The states, over the modes used."""
        parents, modes, _ = _list_states(self.energies, self.size, np.inf)
        table = np.zeros((self.size, modes.max() + 1), np.int16)
        states = at = np.arange(1, self.size)
        while len(states):
            table[states, modes[at]] += 1
            at = parents[at]
            states, at = states[at > 0], at[at > 0]
        return table


@kernel
def _list_states(energies: Indices, most: int, highest: float) -> tuple[Indices, Indices, Indices]:
    """Each state's parent (itself less its weakest photon), that photon's mode, and its energy.

    A state leads to two others, by repeating its weakest photon and by moving it one mode down, and every state
    is reached exactly once.
    """
    parents, modes, totals = np.empty(most, np.int64), np.empty(most, np.int64), np.empty(most, np.int64)
    parents[0], modes[0], totals[0] = 0, -1, 0
    size = 1
    heap = [(energy, 0, 0) for energy in energies[:1]]
    while size < most and heap and heap[0][0] <= highest:
        total, parent, mode = heapq.heappop(heap)
        parents[size], modes[size], totals[size] = parent, mode, total
        heapq.heappush(heap, (total + energies[mode], size, mode))
        if mode + 1 < len(energies):
            heapq.heappush(heap, (totals[parent] + energies[mode + 1], parent, mode + 1))
        size += 1
    return parents[:size], modes[:size], totals[:size]


@dataclass(frozen=True)
class Recipe:
    """One site, as the Gaussian unitary with generating function amplitude·exp(½ yᵀ·generator·y)."""

    left: Bond
    right: Bond
    amplitude: float
    generator: Complex  #: over the site, then the right bond's modes in use, then the left bond's
    cutoff: int  #: the site holds fewer photons than this before it is displaced
    typical_loss: float  #: the chain's truncation error, shared evenly among its sites


@dataclass(frozen=True)
class Readout:
    """What turns the pure state's sites into shots. Site k is displaced by β = b[2k] + i·b[2k + 1]."""

    outputs: Indices  #: the user's mode that each site's photons reach
    mean: NDArray[np.float32]  #: of b
    noise: NDArray[np.float32]  #: b = mean + noise·z, with z standard normal
    detector: Detector

    @property
    def modes(self) -> int:
        return int(self.outputs.max()) + 1


@dataclass(frozen=True)
class Chain:
    """Distinguishable parts follow one another, joined by empty bonds, so each is an independent MPS.

    Eqs. 6, 7 of the paper.
    """

    recipes: list[Recipe]
    readout: Readout
    chi: int
    order: str  #: "auto" if some part was reordered, else "given"
    lost: Real  #: the weight that each site's left bond loses
    cutoff_loss: float  #: the chance that some site holds more photons than its cutoff allows

    @property
    def truncation_error(self) -> float:
        """The largest loss over all cuts."""
        return float(self.lost.max())

    @property
    def centre_truncation_error(self) -> float:
        return float(self.lost[self.readout.modes // 2 :: self.readout.modes].max())

    @property
    def largest_bond(self) -> int:
        return max(recipe.left.size for recipe in self.recipes)
