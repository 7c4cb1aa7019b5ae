"""The chain: an MPS before its tensors are built. It holds every cut's Schmidt states, and each site's recipe."""

import heapq
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gbsmps.circuits.model import Detector
from gbsmps.gaussian.states import Complex, Indices, Real
from gbsmps.runtime.jit import kernel

#: Fock states × modes: the photons in each.
Occupations = NDArray[np.int16]

_ENERGY_UNIT = 2.0**-44  # fine enough for weights to 1e-13, while one of 1e-300 still fits in 64 bits


class _Listing(NamedTuple):
    """A bond's states, heaviest first. Each is its parent with one more photon, and state 0 is the vacuum."""

    parents: Indices
    modes: Indices  #: the mode of the added photon, which is the weakest one occupied
    energies: Indices


@dataclass(frozen=True)
class Bond:
    """The `size` heaviest Schmidt states of a cut. Eqs. C1, D1 of the paper.

    They are Fock states n of the cut's normal modes, with the weights Π (1 - qⱼ)·qⱼ^nⱼ. They are ranked by
    whole-number energies, so every machine lists the same states in the same order. Any leading part of the list is
    closed under removing a photon and under moving one to a stronger mode, even where weights tie.
    """

    q: Real  #: (ν - 1)/(ν + 1) of each normal mode, in descending order
    energies: Indices  #: of a photon in each mode: -log q in small units, made strictly increasing
    size: int

    @classmethod
    def heaviest(cls, q: Real, chi: int, least: float = 1e-300) -> "Bond":
        """The vacuum and up to `chi` - 1 more states, none of them lighter than `least`."""
        rounded = np.rint(-np.log(q) / _ENERGY_UNIT).astype(np.int64).clip(min=1)
        steps = np.arange(len(q))
        energies = np.maximum.accumulate(rounded - steps) + steps  # each at least one unit above the one before
        log_vacuum_weight = np.log1p(-q).sum()
        highest = (log_vacuum_weight - np.log(least)) / _ENERGY_UNIT
        listing = _Listing(*_list_states(energies, chi, highest))
        return cls(q, energies, size=len(listing.energies))

    def weights(self) -> Real:
        """The squared Schmidt values, in descending order."""
        log_vacuum_weight = np.log1p(-self.q).sum()
        return np.exp(log_vacuum_weight - _ENERGY_UNIT * self._listing().energies)

    def modes_used(self) -> int:
        """How many of the normal modes hold a photon in some state."""
        return int(self._listing().modes.max()) + 1

    def occupations(self) -> Occupations:
        """The photons of each state, in each of the modes used."""
        listing = self._listing()
        table = np.zeros((self.size, listing.modes.max() + 1), np.int16)
        # All states walk back to the vacuum together, and each collects a photon from every ancestor on its way.
        states = ancestors = np.arange(1, self.size)
        while len(states):
            table[states, listing.modes[ancestors]] += 1
            ancestors = listing.parents[ancestors]
            states, ancestors = states[ancestors > 0], ancestors[ancestors > 0]
        return table

    def _listing(self) -> _Listing:
        return _Listing(*_list_states(self.energies, self.size, np.inf))


@kernel
def _list_states(energies: Indices, most: int, highest: float) -> tuple[Indices, Indices, Indices]:
    """The fields of `_Listing`, for at most `most` states with energies up to `highest`.

    A heap holds the candidates. A state leads to two others, by repeating its weakest photon and by moving that photon
    to the next weaker mode, and so every state is reached exactly once.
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
    amplitude: float  #: the element between the vacua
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
    """An MPS as a row of recipes. Eqs. 6, 7 of the paper.

    Distinguishable parts follow one another, joined by empty bonds, so each is an independent MPS.
    """

    recipes: list[Recipe]
    readout: Readout
    chi: int  #: the most states that a bond was allowed
    order: str  #: "auto" if some part was reordered, else "given"
    lost: Real  #: the weight that each site's left bond loses
    cutoff_loss: float  #: the chance that some site holds more photons than its cutoff allows

    @property
    def truncation_error(self) -> float:
        """The largest loss over all cuts."""
        return float(self.lost.max())

    @property
    def centre_truncation_error(self) -> float:
        """The loss at the middle cut, in the part where that is largest."""
        return float(self.lost[self.readout.modes // 2 :: self.readout.modes].max())

    @property
    def largest_bond(self) -> int:
        return max(recipe.left.size for recipe in self.recipes)
