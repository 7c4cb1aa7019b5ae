"""A site as sparse factors, applied in time and memory close to linear in χ. docs/mps.md derives them.

On the polynomial f(x) = Σ v_a·x^a/√a!, a site is exp(½ ∂ᵀB_ii ∂), then the substitution x = B_oiᵀ·w, then
multiplication by exp(½ wᵀB_oo w). With the site as an extra, first variable on both sides, the substitution's matrix
is L·U. U moves photons only to earlier modes, so it never leaves the left set. L moves them only to later ones, so
what leaves the right set never returns. The product therefore equals the dense tensor's on the kept states.

A small pivot of L·U can magnify rounding, so a site is accepted only once its rounding error has been measured.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from gbsmps.gaussian.states import Complex, Indices
from gbsmps.runtime.device import CPU, room
from gbsmps.runtime.limits import MOST_FACTORED_PHOTONS
from gbsmps.runtime.tiles import from_tiles, to_tiles
from gbsmps.samplers.mps.cuts.chain import Bond, Occupations, Recipe
from gbsmps.samplers.mps.tensors.fock import FockSet, closure, with_site
from gbsmps.samplers.mps.tensors.kept_outputs import DROPPED_SHARE, Columns, choose_columns
from gbsmps.samplers.mps.tensors.pairs import annihilation, creation
from gbsmps.samplers.mps.tensors.substitutions import lower_substitution, upper_substitution
from gbsmps.samplers.mps.tensors.tile_operations import Program, copies, run_factored

#: The largest error of a site's product, relative to the vector that it is given.
TOLERANCE = 2e-5

# Each pivot widens the set that L works on, so the limits on growth are tried from the most lenient down.
_GROWTH_LIMITS = (5.0, 1.0)
_NEGLIGIBLE = 1e-7  # a row or column of the substitution below this counts as zero
_PROBES = 16  # the random vectors that a site is tried on
_WEIGHT_TOLERANCE = 1e-6  # by which rounding may let more weight leave a site than arrives
_DOUBLE_OVER_SINGLE = 1e-7  # the ratio of their rounding errors is 2e-9; this leaves a margin


@dataclass(frozen=True)
class FactoredSite:
    """The small matrices that define the factors. They are over (site, mode 0, mode 1, …), padded to one size."""

    engine: ClassVar[str] = "factored"

    widths: Indices  #: for each photon number n, how many right states b are kept
    left: Bond
    right: Bond
    pivots: Indices  #: the output variable that each row of `lower` and `created` stands for
    amplitude: float  #: the element between the vacua
    annihilated: Complex  #: B_ii
    upper: Complex  #: U
    lower: Complex  #: L
    created: Complex  #: B_oo
    double: bool = False  #: whether single precision is too little

    @cached_property
    def program(self) -> Program:
        return self.compile().packed(np.float64 if self.double else np.float32)

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for stage in self.program for array in stage)

    def compile(self) -> Program:
        """List the steps, with their numbers in double precision. That is quicker than to read them from disk."""
        modes = len(self.pivots)
        input_states = _padded(with_site(self.left.occupations(), np.array([self.left.size])), modes)
        output_states = _padded(with_site(self.right.occupations(), self.widths), modes).take(self.pivots, axis=1)
        left_states, right_states = closure(input_states), closure(output_states)
        left, right = FockSet.of(left_states), FockSet.of(right_states)
        inputs, outputs = left.find(input_states), right.find(output_states)
        # Only pair creation gives more photons than an input has, so L works on a leading part of the right set.
        # Those states' twins are the same states in the left set, where it has them.
        twins = left.find(right_states[right.photons <= left.photons.max()])
        left_places, right_places = _places(len(left), len(right), twins, outputs)

        # The bond's amplitudes enter as derivatives, and every other place that is read starts as zero.
        reached = right_places[: len(twins)]
        empty = np.setdiff1d(np.concatenate([left_places, reached]), left_places[inputs])
        to_derivatives = np.pad(self.amplitude * np.sqrt(left.factorials[inputs]), (0, len(empty)))
        return Program(
            enter=copies(np.concatenate([left_places[inputs], empty]), to_derivatives, np.arange(len(inputs))),
            annihilate=annihilation(left, self.annihilated, left_places, inputs),
            upper=upper_substitution(left, self.upper, left_places),
            lower=lower_substitution(right, self.lower, reached, filled=twins >= 0),
            create=creation(right, self.created, right_places, outputs, len(twins)),
        )


def _places(left: int, right: int, twins: Indices, outputs: Indices) -> tuple[Indices, Indices]:
    """Where the states of the left and the right set are in the vector: the outputs first, then the others in use.

    Right state s < len(twins) shares its place with left state twins[s], unless that is negative.
    """
    left_places, right_places = np.full(left, -1), np.full(right, -1)
    right_places[outputs] = np.arange(len(outputs))
    reached = right_places[: len(twins)]
    used = _fill_in(reached, len(outputs))
    left_places[twins[twins >= 0]] = reached[twins >= 0]
    _fill_in(left_places, used)
    return left_places, right_places


def _fill_in(places: Indices, used: int) -> int:
    """Give the next free places to the states that have none, and return how many are then used."""
    missing = np.flatnonzero(places < 0)
    places[missing] = used + np.arange(len(missing))
    return used + len(missing)


def _padded(states: Occupations, modes: int) -> Occupations:
    return np.pad(states, [(0, 0), (0, modes - states.shape[1])])


def build_factored(recipe: Recipe, share: float = DROPPED_SHARE) -> tuple[FactoredSite, Columns] | None:
    """Factor a site, drop its lightest outputs, and check its rounding.

    The result is None if no pivoting and no precision is accurate enough, which takes dozens of photons in a bond.
    """
    left_photons, right_photons = (bond.occupations().sum(axis=1).max() for bond in (recipe.left, recipe.right))
    if max(left_photons, right_photons + recipe.cutoff - 1) > MOST_FACTORED_PHOTONS:
        return None

    # For inputs with the Schmidt values and random phases, the mean square of an output is its weight.
    schmidt = recipe.left.weights()
    phases = np.exp(2j * np.pi * np.random.default_rng(0).random((_PROBES, len(schmidt))))
    typical = phases * np.sqrt(schmidt)
    whole = factorise(recipe, np.full(recipe.cutoff, recipe.right.size), _GROWTH_LIMITS[0])
    weights = np.mean(np.abs(_product(whole.compile().packed(np.float64), typical)) ** 2, axis=0)
    if not weights.sum() <= schmidt.sum() * (1 + _WEIGHT_TOLERANCE):
        return None
    columns = choose_columns(recipe, weights, schmidt.sum(), share)

    # The rounding error is the difference between the precisions. Half the probes are flat, to try the light states.
    flat = phases / np.sqrt(len(schmidt))
    probes = np.concatenate([typical[::2] / np.sqrt(schmidt.sum()), flat[1::2]])
    for growth in _GROWTH_LIMITS:
        site = factorise(recipe, columns.widths, growth)
        program = site.compile()
        single, double = program.packed(np.float32), program.packed(np.float64)
        with np.errstate(all="ignore"):
            error = np.linalg.norm(_product(single, probes) - _product(double, probes), axis=1).max()
        if error <= TOLERANCE:
            vars(site)["program"] = single  # fills the cached property, which would otherwise compile it again
            return site, columns
    if error * _DOUBLE_OVER_SINGLE <= TOLERANCE:
        return replace(site, double=True), columns
    return None


def factorise(recipe: Recipe, widths: Indices, growth: float) -> FactoredSite:
    """Split the recipe's generator into B_ii, B_oi = L·U and B_oo, unchecked. `growth` says when to pivot."""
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
    """vectors × outputs: the site applied to each of the bond's `vectors`."""
    work, products = CPU.workspace(room(program.rows, 2, CPU.lanes, dtype=program.precision)), []
    for tile in to_tiles(vectors):
        run_factored(program, tile, work)
        products.append(from_tiles(work[None, : len(program.create.targets)]))
    return np.concatenate(products, dtype=np.complex128)
