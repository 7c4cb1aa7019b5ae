"""The few numbers of a chain that its cost depends on. They are plain JSON, and need no NumPy to read."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    from gbsmps.gaussian.states import Real
    from gbsmps.samplers.mps.cuts.chain import Chain

# Typical of the published circuits.
_KEPT = 0.63
_CUTOFF = 5


class SiteSize(NamedTuple):
    left: float  #: states of the left bond
    right: float
    cutoff: float
    entangled: float  #: normal modes of the left cut
    modes: float  #: those of them that the left bond uses
    most_photons: int  #: in one of its states
    photons: float  #: summed over its states
    moves: float  #: the same, with each photon counted once for its own mode and once for every stronger one
    copies: int = 1  #: how many sites are like this one

    @classmethod
    def of(cls, q: "Real", left: float, right: float, cutoff: float = _CUTOFF) -> "SiteSize":
        """For a left bond with the spectrum `q`. Nothing is listed, so the bonds may have any size."""
        from gbsmps.samplers.mps.cuts.counting import occupancy

        table = occupancy(q, left)
        photons = table.sum(axis=0).round().tolist()
        moves = sum(rank * count for rank, count in enumerate(photons, 1))
        return cls(left, right, cutoff, len(q), len(photons), len(table), sum(photons), moves)


@dataclass(frozen=True)
class Workload:
    modes: int
    chi: int
    sites: tuple[SiteSize, ...]
    noise_rank: int = 0  #: of W
    one_bit: bool = False  #: whether every count is 0 or 1
    kept: float = _KEPT  #: the share of its cutoff × right outputs (n, b) that a site keeps
    guessed: bool = False

    @classmethod
    def of(cls, chain: "Chain") -> "Workload":
        readout = chain.readout
        sites = tuple(SiteSize.of(at.left.q, at.left.size, at.right.size, at.cutoff) for at in chain.recipes)
        return cls(readout.modes, chain.chi, sites, readout.noise.shape[1], readout.detector.binary)

    @classmethod
    def counted(cls, modes: int, chi: int, spectra: Sequence["Real"]) -> "Workload":
        """From each site's left spectrum, where the bonds are too large to list. Light states are not trimmed."""
        from gbsmps.samplers.mps.cuts.counting import LEAST_ERROR, chi_for_error

        bonds = [float(min(chi, chi_for_error(q, LEAST_ERROR))) for q in spectra]
        return cls(modes, chi, tuple(map(SiteSize.of, spectra, bonds, bonds[1:] + bonds[:1])), len(spectra))

    @classmethod
    def guess(cls, modes: int, chi: int, parts: int = 1) -> "Workload":
        """Before the circuit is known: every bond full, and filled as those of the published circuits are."""
        entangled, digits = modes // 2, math.log10(chi)
        used, photons = min(entangled, 7 * chi**0.25), 0.75 * chi * digits
        moves = photons * (1 + used / 4)
        site = SiteSize(chi, chi, _CUTOFF, entangled, used, math.ceil(digits), photons, moves, modes * parts)
        return cls(modes, chi, (site,), modes * parts, guessed=True)

    def enlarged(self, chi: int, spectra: Sequence["Real"]) -> "Workload":
        """The same chain with counted bonds of up to `chi` states."""
        pairs = zip(self.counted(self.modes, chi, spectra).sites, self.sites, strict=True)
        return replace(self, chi=chi, sites=tuple(new._replace(cutoff=old.cutoff) for new, old in pairs))

    def to_json(self) -> dict[str, Any]:
        return vars(self) | {"sites": [list(site) for site in self.sites]}

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> "Workload":
        fields: dict[str, Any] = {**data, "sites": tuple(SiteSize(*site) for site in data["sites"])}
        return cls(**fields)
