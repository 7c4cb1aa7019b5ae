"""cuts.npz: the one sweep that every job of a run builds and samples from."""

from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from gbsmps.gaussian.detectors import Detector
from gbsmps.results.records import fingerprint, read_arrays, write_arrays
from gbsmps.samplers.mps.cuts.bonds import Bond
from gbsmps.samplers.mps.cuts.chain import Chain, Readout, Recipe


def recipe_fingerprint(recipe: Recipe) -> str:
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
    ends, sizes = np.cumsum(arrays["bond_modes"])[:-1], arrays["generator_sizes"]
    bonds = list(
        map(
            Bond,
            np.split(arrays["q"], ends),
            np.split(arrays["energies"], ends),
            arrays["bond_sizes"].tolist(),
        )
    )
    flat = np.split(arrays["generators"], np.cumsum(sizes**2)[:-1])
    generators = [generator.reshape(size, size) for generator, size in zip(flat, sizes, strict=True)]
    amplitudes, cutoffs, losses = (arrays[name].tolist() for name in ("amplitudes", "cutoffs", "typical_losses"))
    recipes = list(map(Recipe, bonds, bonds[1:] + bonds[:1], amplitudes, generators, cutoffs, losses))
    readout = Readout(arrays["outputs"], arrays["mean"], arrays["noise"], Detector(**about["detector"]))
    return Chain(recipes, readout, about["chi"], about["order"], arrays["lost"], about["cutoff_loss"])
