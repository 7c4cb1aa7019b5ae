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
from gbsmps.gaussian.states import Complex, Indices
from gbsmps.jit import kernel
from gbsmps.lanes import Tiles, scratch
from gbsmps.tensors.fock import FockSet, closure, with_site
from gbsmps.tensors.pairs import Rows, multiply, pair_creation, selection
from gbsmps.tensors.substitution import Substitution, gather, renumbered, scatter, substitution, transposed


class Program(NamedTuple):
    """What a factored site does to a tile, in order."""

    annihilate: Rows
    upper: Substitution
    cross: Rows  #: from the left set to the right one
    lower: Substitution
    create: Rows

    def astype(self, real: type[np.floating]) -> "Program":
        """The same steps with numbers of another precision."""
        with np.errstate(over="ignore"):  # a site that overflows fails its check
            stages: list[Any] = [
                stage._replace(values=stage.values.astype(np.result_type(real, np.complex64))) for stage in self
            ]
        return Program(*stages)

    def run(self, vectors: Tiles, out: Tiles) -> None:
        real = self.cross.values.real.dtype
        left = scratch("left", (self.annihilate.height, 2), real)
        right = scratch("right", (self.cross.height, 2), real)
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
        return sum(array.nbytes for stage in self.program for array in stage)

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
        entering, crossing = left.find(inputs), left.find(right_states)

        # U acts on coefficients, which are amplitudes over √n!.
        annihilate = pair_creation(left, self.annihilated, entering).T.tocsr()
        to_coefficients = selection(np.arange(len(left)), left.factorials() ** -0.5, len(left))
        # Its transpose on derivatives, which are amplitudes times √n!, is the substitution by L. Most outputs are
        # reached only by pair creation, so L gets a vector without them.
        lower, live = transposed(substitution(right, self.lower, skip=1), crossing >= 0)
        factorials = right.factorials()
        to_amplitudes = selection(np.where(live, np.cumsum(live) - 1, -1), factorials**-0.5, int(live.sum()))
        return Program(
            Rows.of(to_coefficients @ annihilate * self.amplitude),
            substitution(left, self.upper.T),
            Rows.of(selection(crossing[live], factorials[live], len(left))),
            renumbered(lower, live),
            Rows.of(pair_creation(right, self.created, right.find(outputs)) @ to_amplitudes),
        )


def _padded(states: Occupations, modes: int) -> Occupations:
    return np.pad(states, [(0, 0), (0, modes - states.shape[1])])


@kernel
def _run(program: Program, vectors: Tiles, left: Tiles, right: Tiles, out: Tiles) -> None:
    for tile in range(len(vectors)):
        multiply(left, program.annihilate, vectors[tile], left)
        scatter(left, program.upper)
        multiply(right, program.cross, left, left)
        gather(right, program.lower)
        multiply(out[tile], program.create, right, right)
