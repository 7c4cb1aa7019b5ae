"""Factor a site, and accept the result only once its rounding error has been measured."""

from dataclasses import replace

import numpy as np

from gbsmps.gaussian.states import Complex, Indices
from gbsmps.runtime.limits import MOST_FACTORED_PHOTONS
from gbsmps.runtime.simd import from_tiles, to_tiles
from gbsmps.samplers.mps.cuts.chain import Recipe
from gbsmps.samplers.mps.tensors.factored import FactoredSite
from gbsmps.samplers.mps.tensors.kept_outputs import DROPPED_SHARE, Columns, choose_columns
from gbsmps.samplers.mps.tensors.site_stages import Program, run_factored

#: The largest error of a site's product, relative to the vector that it is given.
TOLERANCE = 2e-5

# Each pivot widens the set that L works on, so the limits on growth are tried from the most lenient down.
_GROWTH_LIMITS = (5.0, 1.0)
_NEGLIGIBLE = 1e-7
_PROBES = 16
_DOUBLE_OVER_SINGLE = 1e-7  # the ratio of their rounding errors is 2e-9; this leaves a margin


def build_factored(recipe: Recipe, share: float = DROPPED_SHARE) -> tuple[FactoredSite, Columns] | None:
    """None if no pivoting and no precision gives the dense product, which takes dozens of photons in a bond."""
    left, right = (bond.occupations().sum(axis=1).max() for bond in (recipe.left, recipe.right))
    if max(left, right + recipe.cutoff - 1) > MOST_FACTORED_PHOTONS:
        return None
    schmidt = recipe.left.weights()
    phases = np.exp(2j * np.pi * np.random.default_rng(0).random((_PROBES, len(schmidt))))
    # With random phases, the mean square of an output is its weight. Flat vectors try the light states as well.
    typical, flat = phases * np.sqrt(schmidt), phases / np.sqrt(len(schmidt))
    whole = factorise(recipe, np.full(recipe.cutoff, recipe.right.size), _GROWTH_LIMITS[0])
    weights = np.mean(np.abs(_product(whole.compile().packed(np.float64), typical)) ** 2, axis=0)
    if not weights.sum() <= schmidt.sum() * (1 + 1e-6):
        return None
    columns = choose_columns(recipe, weights, schmidt.sum(), share)

    probes = np.concatenate([typical[::2] / np.sqrt(schmidt.sum()), flat[1::2]])
    for growth in _GROWTH_LIMITS:
        site = factorise(recipe, columns.widths, growth)
        program = site.compile()
        single, double = program.packed(np.float32), program.packed(np.float64)
        with np.errstate(all="ignore"):
            error = np.linalg.norm(_product(single, probes) - _product(double, probes), axis=1).max()
        if error <= TOLERANCE:
            vars(site)["program"] = single  # which it would otherwise compile again
            return site, columns
    return (replace(site, double=True), columns) if error * _DOUBLE_OVER_SINGLE <= TOLERANCE else None


def factorise(recipe: Recipe, widths: Indices, growth: float) -> FactoredSite:
    outputs = 1 + recipe.right.modes_used()
    inputs = len(recipe.generator) - outputs
    modes = max(outputs, 1 + inputs)
    annihilated, substitution, created = np.zeros((3, modes, modes), np.complex128)
    annihilated[1 : 1 + inputs, 1 : 1 + inputs] = recipe.generator[outputs:, outputs:]
    substitution[:outputs, 1 : 1 + inputs] = recipe.generator[:outputs, outputs:]
    substitution[0, 0] = 1
    created[:outputs, :outputs] = recipe.generator[:outputs, :outputs]
    pivots, lower, upper = triangular_factors(substitution, growth)
    created = created[np.ix_(pivots, pivots)]
    return FactoredSite(widths, recipe.left, recipe.right, pivots, recipe.amplitude, annihilated, upper, lower, created)


def triangular_factors(matrix: Complex, growth: float) -> tuple[Indices, Complex, Complex]:
    """matrix[pivots] = L·U, exchanging rows only where elimination would add an entry larger than `growth`.

    Neither factor has a unit diagonal, so a vanishing row or column needs no pivot at all.
    """
    rest, pivots = matrix.copy(), np.arange(len(matrix))
    lower, upper = np.zeros_like(matrix), np.zeros_like(matrix)
    for k in range(len(matrix)):
        column = np.abs(rest[k:, k])
        if column.max() < _NEGLIGIBLE:
            lower[k, k], upper[k, k:] = 1, rest[k, k:]
            continue
        if np.abs(rest[k, k:]).max() < _NEGLIGIBLE:
            lower[k:, k], upper[k, k] = rest[k:, k], 1
            continue
        if column.max() * np.abs(rest[k, k:]).max() > growth * column[0]:
            # The nearest row that will do moves up, which disturbs the order least.
            enough = column.max() * np.abs(rest[k:, k:]).max(axis=1) <= growth * column
            row = k + np.argmax(enough & (column >= _NEGLIGIBLE) | (column == column.max()))
            for array in (rest, lower, pivots):
                array[k : row + 1] = np.roll(array[k : row + 1], 1, axis=0)
        largest = np.abs(rest[k:, k]).max()
        lower[k:, k], upper[k, k:] = rest[k:, k] / largest, rest[k, k:] * (largest / rest[k, k])
        rest[k:, k:] -= np.outer(lower[k:, k], upper[k, k:])
    return pivots, lower, upper


def _product(program: Program, vectors: Complex) -> Complex:
    work, products = program.workspace(), []
    for tile in to_tiles(vectors):
        run_factored(program, tile, work)
        products.append(from_tiles(work[None, : len(program.create.targets)]))
    return np.concatenate(products, dtype=np.complex128)
