"""The few numbers of an MPS that its cost depends on. A run's cuts.json holds them, and a dry run reads it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    from gbsmps.gaussian.states import Real
    from gbsmps.samplers.mps.cuts.chain import Chain

# What is typical of the published circuits. A bond of χ states uses about 7·χ^¼ normal modes, and a state has
# 0.75·log₁₀ χ photons, which sit a quarter of the way down those modes.
_KEPT = 0.63
_CUTOFF = 5
_MODES_PER_FOURTH_ROOT = 7
_PHOTONS_PER_DECADE = 0.75
_MEAN_RANK_SHARE = 0.25


class SiteSize(NamedTuple):
    """One site, with the states of its left bond summed up."""

    left: float  #: states of the left bond
    right: float  #: states of the right bond
    cutoff: float  #: Fock states of the site
    entangled: float  #: normal modes of the left cut
    modes: float  #: those of them that the left bond uses
    most_photons: int  #: in one of its states
    photons: float  #: summed over its states
    moves: float  #: the same, with each photon counted once for its own mode and once for every stronger one
    copies: int = 1  #: how many sites are like this one

    @property
    def elements(self) -> float:
        """Of its dense tensor."""
        return self.left * self.right * self.cutoff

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
    """A whole MPS: listed from its chain, counted from its spectra, or guessed from its modes and χ."""

    modes: int
    chi: int
    sites: tuple[SiteSize, ...]
    noise_rank: int = 0  #: of W
    one_bit: bool = False  #: whether every count is 0 or 1
    kept: float = _KEPT  #: the share of its cutoff × right outputs (n, b) that a site keeps
    guessed: bool = False  #: whether only the modes and χ were known

    @classmethod
    def of(cls, chain: "Chain") -> "Workload":
        """From a chain whose bonds are listed."""
        readout = chain.readout
        sites = tuple(SiteSize.of(at.left.q, at.left.size, at.right.size, at.cutoff) for at in chain.recipes)
        return cls(readout.modes, chain.chi, sites, readout.noise.shape[1], readout.detector.binary)

    @classmethod
    def counted(cls, modes: int, chi: int, spectra: Sequence["Real"]) -> "Workload":
        """From each site's left spectrum, where the bonds are too large to list. Light states are not trimmed."""
        from gbsmps.samplers.mps.cuts.counting import LEAST_ERROR, chi_for_error

        bonds = [float(min(chi, chi_for_error(q, LEAST_ERROR))) for q in spectra]
        right_bonds = bonds[1:] + bonds[:1]  # the chain ends as it starts, with a bond of one state
        return cls(modes, chi, tuple(map(SiteSize.of, spectra, bonds, right_bonds)), noise_rank=len(spectra))

    @classmethod
    def guess(cls, modes: int, chi: int, parts: int = 1) -> "Workload":
        """Before the circuit is known: every bond full, and filled as those of the published circuits are."""
        entangled, decades = modes // 2, math.log10(chi)
        used_modes = min(entangled, _MODES_PER_FOURTH_ROOT * chi**0.25)
        photons = _PHOTONS_PER_DECADE * chi * decades
        site = SiteSize(
            left=chi,
            right=chi,
            cutoff=_CUTOFF,
            entangled=entangled,
            modes=used_modes,
            most_photons=math.ceil(decades),
            photons=photons,
            moves=photons * (1 + _MEAN_RANK_SHARE * used_modes),
            copies=modes * parts,
        )
        return cls(modes, chi, (site,), noise_rank=modes * parts, guessed=True)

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
