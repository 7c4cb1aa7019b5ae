"""The two kinds of site behind one interface, and the choice between them."""

from collections.abc import Sequence
from math import inf
from typing import Any, Literal, NamedTuple, TypeAlias

from gbsmps.gaussian.states import Indices
from gbsmps.runtime.device import CPU, Device
from gbsmps.runtime.errors import InputError
from gbsmps.runtime.limits import DENSE_BUILD_BYTES, FACTORED_FROM, GPU_THREADS, SITES_SHARE
from gbsmps.samplers.mps.cuts.chain import Recipe
from gbsmps.samplers.mps.tensors.dense import DenseSite, Halves, build_dense
from gbsmps.samplers.mps.tensors.factored import FactoredSite, build_factored
from gbsmps.samplers.mps.tensors.kept_outputs import DROPPED_SHARE, Columns
from gbsmps.samplers.mps.tensors.tile_operations import Program

#: How a site is held. "auto" factors the sites with large bonds, and leaves the others dense.
Engine = Literal["auto", "dense", "factored"]

#: Both have `engine`, `widths`, `nbytes`, and a `program`.
Site: TypeAlias = DenseSite | FactoredSite


def build_site(
    recipe: Recipe, engine: Engine = "auto", share: float = DROPPED_SHARE, memory: float = inf
) -> tuple[Site, Columns]:
    """Build a site, and say which outputs it keeps. Eqs. 8–10, C2–C19 of the paper.

    It may drop the `share` of its truncation loss in light outputs. A site that cannot be factored accurately is built
    dense, whatever the engine, if that fits in `memory` bytes.
    """
    factored = engine == "factored" or (engine == "auto" and recipe.left.size >= FACTORED_FROM)
    if factored and (built := build_factored(recipe, share)):
        return built
    needed = DENSE_BUILD_BYTES * recipe.left.size * recipe.right.size * recipe.cutoff
    if needed > memory:
        raise InputError(
            f"A site has to be built dense, which needs {needed / 1e9:.3g} GB, but each thread has "
            f"{memory / 1e9:.3g} GB. Lower chi, or use fewer threads."
        )
    return build_dense(recipe, share)


class LoadedSite(NamedTuple):
    """A site on a device, as the kernels take it."""

    program: Halves | Program
    widths: Indices
    rows: int  #: of the tile that the program works in

    @classmethod
    def of(cls, site: Site, device: Device) -> "LoadedSite":
        return cls(*device.put((site.program, site.widths)), site.program.rows)


class LoadedSites(Sequence[LoadedSite]):
    """Sites copied to a device on demand. They stay as far as they fit, and the rest are copied again each time."""

    def __init__(self, sites: Sequence[Site], device: Device) -> None:
        self._sites, self._device = sites, device
        self._room = 0.0 if device is CPU else device.memory  # on the host they are `sites` themselves
        self._kept: dict[int, LoadedSite] = {}

    def __len__(self) -> int:
        return len(self._sites)

    def __getitem__(self, index: Any) -> Any:
        if index in self._kept:
            return self._kept[index]
        site = self._sites[index]
        loaded = LoadedSite.of(site, self._device)
        # A site stays only if that leaves room for each thread's copy of another.
        if self._room and (claim := site.nbytes / SITES_SHARE[site.engine]) <= self._room / (1 + GPU_THREADS):
            self._room -= claim if self._kept.setdefault(index, loaded) is loaded else 0
        return loaded
