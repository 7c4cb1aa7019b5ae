"""The few numbers of a chain that its cost depends on. They are plain JSON, and reading them needs no NumPy."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    from gbsmps.cuts.chain import Chain
    from gbsmps.gaussian.states import Real

#: Outputs (n, b) that a site keeps for each state of its right bond: typical of the published circuits.
TYPICAL_COLUMNS = 2.4
_TYPICAL_CUTOFF = 5


class SiteSize(NamedTuple):
    left: float  #: states of the left bond
    right: float
    cutoff: float
    modes: float  #: normal modes that the left bond uses
    most_photons: int  #: in one of its states
    photons: float  #: summed over the left bond's states
    moves: float  #: the same, with each photon counted once for its own mode and once for every stronger one
    copies: int = 1  #: how many sites are like this one

    @classmethod
    def of(cls, q: "Real", left: float, right: float, cutoff: float = _TYPICAL_CUTOFF) -> "SiteSize":
        """For a left bond with the spectrum `q`. Nothing is listed, so the bonds may have any size."""
        from gbsmps.cuts.counting import occupancy

        table = occupancy(q, left)
        photons = table.sum(axis=0).tolist()
        moves = sum(rank * count for rank, count in enumerate(photons, 1))
        return cls(left, right, cutoff, len(photons), len(table), round(sum(photons), 0), round(moves, 0))


@dataclass(frozen=True)
class Workload:
    modes: int
    chi: int
    sites: tuple[SiteSize, ...]
    columns: float = TYPICAL_COLUMNS
    guessed: bool = False

    @classmethod
    def of(cls, chain: "Chain") -> "Workload":
        sites = (
            SiteSize.of(site.left.q, site.left.size, site.right.size, site.cutoff) for site in chain.recipes
        )
        return cls(chain.readout.modes, chain.chi, tuple(sites))

    @classmethod
    def counted(cls, modes: int, chi: int, spectra: Sequence["Real"]) -> "Workload":
        """Where the bonds are too large to list, from each site's left spectrum. No bond is trimmed for its weight."""
        from gbsmps.cuts.counting import LEAST_ERROR, chi_for_error

        bonds = [float(min(chi, chi_for_error(q, LEAST_ERROR))) for q in spectra]
        return cls(modes, chi, tuple(map(SiteSize.of, spectra, bonds, bonds[1:] + bonds[:1])))

    @classmethod
    def guess(cls, modes: int, chi: int, parts: int = 1) -> "Workload":
        """Before the circuit is known: every bond full, and filled as those of the published circuits are."""
        used = min(modes // 2, 7 * chi**0.25)
        most = math.ceil(math.log10(chi))
        photons = 0.75 * chi * math.log10(chi)
        site = SiteSize(
            chi, chi, _TYPICAL_CUTOFF, used, most, photons, photons * (1 + used / 4), modes * parts
        )
        return cls(modes, chi, (site,), guessed=True)

    def to_json(self) -> dict[str, Any]:
        return vars(self) | {"sites": [site._asdict() for site in self.sites]}

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> "Workload":
        """The inverse of `to_json`. Other keys, such as a file's stamp, are ignored."""
        sites = tuple(SiteSize(**site) for site in data["sites"])
        return cls(data["modes"], data["chi"], sites, data["columns"], data["guessed"])
