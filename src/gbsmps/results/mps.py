"""An MPS on disk: its cuts in cuts.npz, and its sites as members of mps.zarr."""

import math
import threading
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gbsmps.gaussian.detectors import Detector
from gbsmps.results.members import member_path, read_member, write_member
from gbsmps.results.records import fingerprint, read_arrays, write_arrays
from gbsmps.runtime.errors import DamagedError
from gbsmps.samplers.mps.cuts.chain import Bond, Chain, Readout, Recipe
from gbsmps.samplers.mps.tensors.dense import DenseSite, parities
from gbsmps.samplers.mps.tensors.factored import FactoredSite
from gbsmps.samplers.mps.tensors.kept_outputs import Columns
from gbsmps.samplers.mps.tensors.sites import Site


def recipe_fingerprint(recipe: Recipe) -> str:
    """A fingerprint of all that one site is built from."""
    bonds = [part for bond in (recipe.left, recipe.right) for part in (bond.energies, bond.size)]
    return fingerprint(recipe.generator, recipe.amplitude, recipe.cutoff, recipe.typical_loss, *bonds)


def chain_fingerprint(chain: Chain) -> str:
    """Equal for two chains only if they give the same shots."""
    readout = chain.readout
    recipes = [recipe_fingerprint(recipe) for recipe in chain.recipes]
    return fingerprint(recipes, readout.outputs, readout.mean, readout.noise, asdict(readout.detector))


def write_chain(path: Path, chain: Chain, about: Mapping[str, Any]) -> None:
    """Each site's arrays are laid end to end. A site's right bond is the next one's left."""
    recipes, readout = chain.recipes, chain.readout
    arrays = {
        "bond_modes": np.array([len(recipe.left.q) for recipe in recipes]),
        "q": np.concatenate([recipe.left.q for recipe in recipes]),
        "energies": np.concatenate([recipe.left.energies for recipe in recipes]),
        "bond_sizes": np.array([recipe.left.size for recipe in recipes]),
        "generator_sizes": np.array([len(recipe.generator) for recipe in recipes]),
        "generators": np.concatenate([recipe.generator.ravel() for recipe in recipes]),
        "amplitudes": np.array([recipe.amplitude for recipe in recipes]),
        "cutoffs": np.array([recipe.cutoff for recipe in recipes]),
        "typical_losses": np.array([recipe.typical_loss for recipe in recipes]),
        "lost": chain.lost,
        "outputs": readout.outputs,
        "mean": readout.mean,
        "noise": readout.noise,
    }
    scalars = {"chi": chain.chi, "order": chain.order, "cutoff_loss": chain.cutoff_loss}
    write_arrays(path, arrays, {**about, **scalars, "detector": asdict(readout.detector)})


def read_chain(path: Path) -> Chain:
    arrays, about = read_arrays(path)
    ends = np.cumsum(arrays["bond_modes"])[:-1]
    qs, energies = np.split(arrays["q"], ends), np.split(arrays["energies"], ends)
    left_bonds = list(map(Bond, qs, energies, arrays["bond_sizes"].tolist()))
    right_bonds = left_bonds[1:] + left_bonds[:1]  # both ends of the chain have the same empty bond

    sizes = arrays["generator_sizes"]
    flat = np.split(arrays["generators"], np.cumsum(sizes**2)[:-1])
    generators = [generator.reshape(size, size) for generator, size in zip(flat, sizes, strict=True)]

    amplitudes, cutoffs, losses = (arrays[name].tolist() for name in ("amplitudes", "cutoffs", "typical_losses"))
    recipes = list(map(Recipe, left_bonds, right_bonds, amplitudes, generators, cutoffs, losses))
    readout = Readout(arrays["outputs"], arrays["mean"], arrays["noise"], Detector(**about["detector"]))
    return Chain(recipes, readout, about["chi"], about["order"], arrays["lost"], about["cutoff_loss"])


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
    """A site as one array and the attributes that go with it. docs/formats.md gives both forms."""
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
    even_shape, odd_shape = (
        (np.count_nonzero(outputs == parity), np.count_nonzero(inputs == parity)) for parity in (0, 1)
    )
    even, odd = np.split(values.copy(), [math.prod(even_shape)])
    return DenseSite(widths, inputs, outputs, even.reshape(even_shape), odd.reshape(odd_shape))
