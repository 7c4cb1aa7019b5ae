"""A site as sparse factors, applied in time and memory close to linear in χ.

On the polynomial f(x) = Σ v_a·x^a/√a!, a site is exp(½ ∂ᵀB_ii ∂), then the substitution x = B_oiᵀ·w, then
multiplication by exp(½ wᵀB_oo w). With the site as an extra, first variable on both sides, the substitution's matrix
is L·U. U moves photons only to earlier modes, so it never leaves the left set. L moves them only to later ones, so
what leaves the right set never returns. The product therefore equals the dense tensor's on the kept states.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from gbsmps.cuts.bonds import Bond, Occupations
from gbsmps.gaussian.states import Complex, Indices, Real
from gbsmps.jit import kernel
from gbsmps.lanes import Tiles, scratch
from gbsmps.tensors.fock import FockSet, closure, with_site
from gbsmps.tensors.polynomial import (
    Children,
    Map,
    Move,
    gather,
    pair_factorials,
    pair_steps,
    scatter,
    substitution_steps,
    take,
    without_zeros,
)


class Program(NamedTuple):
    """What a factored site does to a tile, in order."""

    enter: Move
    annihilate: Map
    to_coefficients: Move
    upper: Map
    cross: Move
    lower: Map
    to_pairs: Move
    create: Map
    leave: Move

    def astype(self, real: type[np.floating]) -> "Program":
        """The same steps with numbers of another precision."""
        complex_ = np.result_type(real, np.complex64)
        with np.errstate(over="ignore"):  # a site that overflows fails its check
            stages: list[Any] = [
                type(stage)(*stage[:-1], stage[-1].astype(complex_ if isinstance(stage, Map) else real))
                for stage in self
            ]
        return Program(*stages)

    def run(self, vectors: Tiles, out: Tiles) -> None:
        left = scratch("left", (len(self.enter.rows), 2), self.enter.factors.dtype)
        right = scratch("right", (len(self.cross.rows), 2), self.cross.factors.dtype)
        _run(self, vectors, left, right, out)


@dataclass(frozen=True)
class FactoredSite:
    """Matrices over the variables (site, mode 0, mode 1, …), padded to one size."""

    engine: ClassVar[str] = "factored"

    widths: Indices
    left: Bond
    right: Bond
    pivots: Indices  #: the output variable that each row of `lower` and `created` stands for
    amplitude: float
    annihilated: Complex  #: B_ii
    upper: Complex
    lower: Complex
    created: Complex  #: B_oo
    double: bool = False  #: whether single precision is too little

    @cached_property
    def program(self) -> Program:
        return self.compile().astype(np.float64 if self.double else np.float32)

    @property
    def nbytes(self) -> int:
        return sum({id(array): array.nbytes for stage in self.program for array in stage}.values())

    def apply(self, vectors: Tiles, out: Tiles) -> None:
        """out[(n, b)] = Σ_a vectors[a]·G[a, (n, b)], for each tile."""
        self.program.run(vectors, out)

    def compile(self) -> Program:
        """List the steps, with their numbers in double precision. That is quicker than to read them from disk."""
        modes = len(self.pivots)
        inputs = _padded(with_site(self.left.occupations(), np.array([self.left.size])), modes)
        outputs = _padded(with_site(self.right.occupations(), self.widths), modes).take(self.pivots, axis=1)
        left_states, right_states = closure(inputs), closure(outputs)
        left, right = FockSet.of(left_states), FockSet.of(right_states)
        up_left, up_right = Children.of(left), Children.of(right)

        entering, crossing, leaving = np.full(len(left), -1), left.find(right_states), right.find(outputs)
        entering[left.find(inputs)] = np.arange(len(inputs))
        left_factorials, left_pairs = left.factorials(), pair_factorials(left)
        right_factorials, right_pairs = right.factorials(), pair_factorials(right)

        # On derivatives, which are coefficients times n!, the transposed maps are the substitution by L and B_oo.
        lower = without_zeros(substitution_steps(right, up_right, modes, skip=1)[::-1], up_right, crossing >= 0)
        annihilate = without_zeros(pair_steps(left, up_left, modes), up_left, entering >= 0)
        return Program(
            _move(entering, self.amplitude * np.sqrt(left_factorials) / left_pairs),
            Map(annihilate, up_left.table, _pair_matrix(self.annihilated)),
            _move(np.arange(len(left)), left_pairs / left_factorials),
            Map(substitution_steps(left, up_left, modes), up_left.table, self.upper.T.ravel()),
            _move(crossing, right_factorials),
            Map(lower, up_right.table, self.lower.ravel()),
            _move(np.arange(len(right)), right_pairs / right_factorials),
            Map(pair_steps(right, up_right, modes)[::-1].copy(), up_right.table, _pair_matrix(self.created)),
            _move(leaving, (np.sqrt(right_factorials) / right_pairs)[leaving]),
        )


def _padded(states: Occupations, modes: int) -> Occupations:
    return np.pad(states, [(0, 0), (0, modes - states.shape[1])])


def _move(rows: Indices, factors: Real) -> Move:
    return Move(rows.astype(np.int32), factors)


def _pair_matrix(matrix: Complex) -> Complex:
    """T with Σ_{i ≤ j} T[j, i]·x_i·x_j = ½ xᵀBx."""
    return (matrix - np.diag(np.diag(matrix)) / 2).ravel()


@kernel
def _run(program: Program, vectors: Tiles, left: Tiles, right: Tiles, out: Tiles) -> None:
    for tile in range(len(vectors)):
        take(left, vectors[tile], program.enter)
        gather(left, program.annihilate, False)
        take(left, left, program.to_coefficients)
        scatter(left, program.upper, True)
        take(right, left, program.cross)
        gather(right, program.lower, True)
        take(right, right, program.to_pairs)
        scatter(right, program.create, False)
        take(out[tile], right, program.leave)
