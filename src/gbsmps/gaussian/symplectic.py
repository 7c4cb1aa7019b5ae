"""Normal forms of Gaussian states and unitaries."""

from typing import Any

import numpy as np

from gbsmps.gaussian.states import Complex, Covariance, Real, blocks


def times_omega(matrix: Real) -> Real:
    """Ω·matrix, by moving rows, which is cheaper than the product."""
    half = len(matrix) // 2
    return np.concatenate([matrix[half:], -matrix[:half]])


def symplectic_inverse(symplectic: Real) -> Real:
    """S⁻¹ = Ω·Sᵀ·Ωᵀ."""
    return times_omega(times_omega(symplectic).T)


def williamson(cov: Covariance) -> tuple[Real, Real]:
    """The symplectic eigenvalues ν, in descending order, and a symplectic S with V = S·diag(ν, ν)·Sᵀ.

    With V = C·Cᵀ, the ν are the positive eigenvalues of i·CᵀΩC. That matrix is Hermitian, so its eigenvectors
    stay orthogonal when the spectrum is degenerate.
    """
    root: Any = np.linalg.cholesky(cov)
    values, vectors = np.linalg.eigh(1j * (root.T @ times_omega(root)))
    modes = len(cov) // 2
    nu = values[modes:][::-1]
    normal_modes = vectors[:, modes:][:, ::-1]
    return nu, root @ np.hstack([normal_modes.imag, normal_modes.real]) * np.tile(np.sqrt(2 / nu), 2)


def generating_function(symplectic: Real) -> tuple[float, Complex]:
    """(c, B) such that the unitary's Fock elements have the generating function c·exp(½ yᵀBy), y = (out, in).

    Eqs. C20, C21 of the paper.
    """
    xx, xp, px, pp = blocks(symplectic)
    # The unitary is the Bogoliubov transformation a → α·a + β·a†.
    alpha = (xx + pp + 1j * (px - xp)) / 2
    beta = (xx - pp + 1j * (px + xp)) / 2
    inverse = np.linalg.inv(alpha.conj())
    matrix = np.block([[beta @ inverse, inverse.T], [inverse, -inverse @ beta.conj()]])
    vacuum_amplitude = float(np.exp(-np.linalg.slogdet(alpha).logabsdet / 2))
    return vacuum_amplitude, (matrix + matrix.T) / 2


def squeezing_parameters(pure: Covariance) -> Real:
    """The squeezers r ≥ 0 that make a pure state, in descending order: its eigenvalues are e^{±2r}."""
    antisqueezed = np.linalg.eigvalsh(pure)[len(pure) // 2 :]
    return np.log(antisqueezed[::-1]).clip(min=0) / 2
