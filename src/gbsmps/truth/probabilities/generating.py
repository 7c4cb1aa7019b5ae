"""One part's generating function G(z) = ⟨Π zᵢ^nᵢ⟩, from which all its probabilities follow.

G(z) = G(0)·det(I - ZO)^(-1/2)·exp(½ gᵀZ(I - OZ)⁻¹g), with σ = (V + I)/2, O = I - σ⁻¹ and g = σ⁻¹μ/√2.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gbsmps.gaussian.states import Covariance, Indices, Real
from gbsmps.truth.accuracy import EPSILON, perturbed

#: The direction in which each evaluation moves log G(0).
_SIGNS = (0, 1, -1)


class GeneratingTerms(NamedTuple):
    """The three quantities that determine G."""

    log_dark: float  #: log G(0), the logarithm of the chance of no photon
    matrix: Real  #: O
    border: Real  #: g


class GeneratingFunction(NamedTuple):
    """G's terms as they were computed, and the size of each one's rounding error."""

    terms: GeneratingTerms
    rounding: GeneratingTerms

    def for_evaluation(self, evaluation: int) -> GeneratingTerms:
        """The terms as they are for evaluation 0, and perturbed by their rounding for the others."""
        return GeneratingTerms(
            log_dark=self.terms.log_dark + _SIGNS[evaluation] * self.rounding.log_dark,
            matrix=perturbed(self.terms.matrix, self.rounding.matrix, evaluation),
            border=perturbed(self.terms.border, self.rounding.border, evaluation),
        )


def generating_function(cov: Covariance, mean: Real) -> GeneratingFunction:
    """The generating function of the state with these moments."""
    excess = (cov - np.eye(len(cov))) / 2
    husimi = excess + np.eye(len(cov))
    solved = np.linalg.solve(husimi, np.column_stack([excess, mean / np.sqrt(2)]))
    matrix, border = (solved[:, :-1] + solved[:, :-1].T) / 2, solved[:, -1]
    log_dark = -np.linalg.slogdet(husimi).logabsdet / 2 - border @ mean / np.sqrt(8)

    # A solve is exact for a σ that is off by ε·|σ|, so its result x is off by ε·|σ⁻¹|·|σ|·|x|.
    # The roundings are independent, and so add in squares.
    growth = (np.eye(len(cov)) - matrix) ** 2 @ husimi**2
    errors = EPSILON * np.sqrt(growth @ solved**2)
    matrix_error, border_error = errors[:, :-1], errors[:, -1]
    log_error = EPSILON * (np.sqrt(growth.trace()) + abs(log_dark)) + border_error @ abs(mean)
    return GeneratingFunction(
        terms=GeneratingTerms(float(log_dark), matrix, np.asarray(border, float)),
        rounding=GeneratingTerms(float(log_error), np.maximum(matrix_error, matrix_error.T), border_error),
    )


def bordered_matrices(functions: list[GeneratingFunction], evaluation: int) -> Real:
    """Each part's [[O, g], [gᵀ, 2 log G(0)]]. As a logarithm, a bright state's G(0) cannot underflow."""
    matrices = []
    for function in functions:
        log_dark, matrix, border = function.for_evaluation(evaluation)
        matrices.append(np.vstack([np.column_stack([matrix, border]), np.append(border, 2 * log_dark)]))
    return np.array(matrices)


def rows_of(lit: Indices, modes: int) -> Indices:
    """The rows of a bordered matrix that each pattern needs, rows × patterns: each lit mode's p and x, and the last."""
    rows = np.stack([lit + modes, lit], axis=2).reshape(len(lit), -1)
    return np.pad(rows, [(0, 0), (0, 1)], constant_values=2 * modes).T


def eliminate(matrices: NDArray[Any], z: Any) -> tuple[NDArray[Any], NDArray[Any]]:
    """For rows × rows × parts × patterns: the first pivot of I - ZO, multiplied over the parts, and the other rows."""
    pivot = 1 - matrices[0, 0] * z
    column = matrices[1:, 0]
    return pivot.prod(axis=0), matrices[1:, 1:] + column[:, None] * (column * (1 / pivot * z))
