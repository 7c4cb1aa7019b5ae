"""Sites as members of mps.zarr."""

import threading
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gbsmps.results.chain import recipe_fingerprint
from gbsmps.results.members import member_path, read_member, write_member
from gbsmps.results.records import fingerprint
from gbsmps.runtime.errors import DamagedError
from gbsmps.samplers.mps.cuts.chain import Chain, Recipe
from gbsmps.samplers.mps.tensors.dense import DenseSite, parities
from gbsmps.samplers.mps.tensors.factored import FactoredSite
from gbsmps.samplers.mps.tensors.kept_outputs import Columns
from gbsmps.samplers.mps.tensors.sites import Site


@dataclass(frozen=True)
class MpsStore:
    """The members of `path` that were built from `chain` with `engine`. No others are ever read."""

    path: Path
    chain: Chain
    engine: str

    def write(self, index: int, site: Site, columns: Columns) -> None:
        values, fields = _pack(site)
        about = {
            "fingerprint": self._fingerprint(index),
            "mode": self.chain.readout.outputs[index],
            "engine": site.engine,
            "widths": site.widths,
            "truncated": columns.truncated,
            "dropped": columns.dropped,
            "bytes": values.nbytes,
        }
        write_member(member_path(self.path, index), values, about | fields)

    def read(self, index: int) -> Site:
        return _unpack(self.chain.recipes[index], *self._checked(index))

    def is_valid(self, index: int) -> bool:
        try:
            self._checked(index)
        except DamagedError:
            return False
        return True

    def _checked(self, index: int) -> tuple[NDArray[Any], dict[str, Any]]:
        path = member_path(self.path, index)
        values, about = read_member(path)
        if about["fingerprint"] != self._fingerprint(index):
            raise DamagedError(f"{path}: it was built from another sweep, or with other settings.")
        return values, about

    def _fingerprint(self, index: int) -> str:
        return fingerprint(recipe_fingerprint(self.chain.recipes[index]), self.engine)


class StoredSites(Sequence[Site]):
    """Sites read on demand. Up to `budget` bytes of them stay in memory, and the rest are read again each time."""

    def __init__(self, store: MpsStore, budget: float) -> None:
        self._store, self._room = store, budget
        self._kept: dict[int, Site] = {}
        self._locks = [threading.Lock() for _ in store.chain.recipes]

    def __len__(self) -> int:
        return len(self._locks)

    def __getitem__(self, index: Any) -> Any:
        with self._locks[index]:
            if index in self._kept:
                return self._kept[index]
            site = self._store.read(index)
            if (size := site.nbytes) <= self._room:
                self._room -= size
                self._kept[index] = site
            return site

    def keep_only(self, indices: range) -> None:
        """Give back the room that all other sites take. No thread may be reading."""
        for index in set(self._kept).difference(indices):
            self._room += self._kept.pop(index).nbytes


def _pack(site: Site) -> tuple[NDArray[Any], dict[str, Any]]:
    if isinstance(site, DenseSite):
        return np.concatenate([site.even.ravel(), site.odd.ravel()]), {}
    fields = {"pivots": site.pivots, "amplitude": site.amplitude, "double": site.double}
    return np.stack([site.annihilated, site.upper, site.lower, site.created]), fields


def _unpack(recipe: Recipe, values: NDArray[Any], about: dict[str, Any]) -> Site:
    widths = np.array(about["widths"])
    if about["engine"] == FactoredSite.engine:
        annihilated, upper, lower, created = values
        head = widths, recipe.left, recipe.right, np.array(about["pivots"]), about["amplitude"]
        return FactoredSite(*head, annihilated, upper, lower, created, about["double"])
    inputs, outputs = parities(recipe, widths)
    even, odd = ((np.count_nonzero(outputs == parity), np.count_nonzero(inputs == parity)) for parity in (0, 1))
    first, second = np.split(values.copy(), [even[0] * even[1]])
    return DenseSite(widths, inputs, outputs, first.reshape(even), second.reshape(odd))
