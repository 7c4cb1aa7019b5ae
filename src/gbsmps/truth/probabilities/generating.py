"""One part's generating function G(z) = ⟨Π zᵢ^nᵢ⟩, from which all its probabilities follow.

G(z) = G(0)·det(I - ZO)^(-1/2)·exp(½ gᵀZ(I - OZ)⁻¹g), with σ = (V + I)/2, O = I - σ⁻¹ and g = σ⁻¹μ/√2.
"""

from typing import NamedTuple

import numpy as np

from gbsmps.gaussian.states import Covariance, Real
from gbsmps.truth.accuracy import EPSILON, shaken


class Generating(NamedTuple):
    log_dark: float  #: log G(0)
    matrix: Real  #: O
    border: Real  #: g
    rounding: tuple[float, Real, Real]  #: about that of each

    def shaken(self, turn: int) -> tuple[float, Real, Real]:
        log_dark, matrix, border = self.rounding
        moved = shaken(self.matrix, matrix, turn), shaken(self.border, border, turn)
        return self.log_dark + (0, 1, -1)[turn] * log_dark, *moved


def generating_function(cov: Covariance, mean: Real) -> Generating:
    """A solve is exact for a σ that is off by ε·|σ|, so its result x is off by ε·|σ⁻¹|·|σ|·|x|."""
    excess = (cov - np.eye(len(cov))) / 2
    husimi = excess + np.eye(len(cov))
    solved = np.linalg.solve(husimi, np.column_stack([excess, mean / np.sqrt(2)]))
    matrix, border = (solved[:, :-1] + solved[:, :-1].T) / 2, solved[:, -1]
    log_dark = -np.linalg.slogdet(husimi)[1] / 2 - border @ mean / np.sqrt(8)
    growth = (np.eye(len(cov)) - matrix) ** 2 @ husimi**2  # in squares, as roundings are independent
    errors = EPSILON * np.sqrt(growth @ solved**2)
    of_log = EPSILON * (np.sqrt(growth.trace()) + abs(log_dark)) + errors[:, -1] @ abs(mean)
    rounding = float(of_log), np.maximum(errors[:, :-1], errors[:, :-1].T), errors[:, -1]
    return Generating(float(log_dark), matrix, np.asarray(border, float), rounding)
