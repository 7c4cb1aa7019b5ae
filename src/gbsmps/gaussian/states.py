"""The quadrature convention, states built from squeezers and passive optics, and the other forms of a covariance.

Inside the package a covariance is in xxpp order with ħ = 2, so that the vacuum's is I. Users may also write it as:

- `xpxp`, in which each mode's x is followed by its p.
- `complex`, which is ħ·½⟨{ξ, ξ†}⟩ for ξ = (a₁ … a_M, a₁† … a_M†). Its vacuum is ħ/2 · I, like that of the real forms.
- `husimi`, thewalrus's Qmat, which is ½⟨{ξ, ξ†}⟩ + I/2 for ξ = (a₁† … a_M†, a₁ … a_M). Its vacuum is I, whatever ħ is.
"""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Real: TypeAlias = NDArray[np.float64]
Complex: TypeAlias = NDArray[np.complex128]
Indices: TypeAlias = NDArray[np.int64]

#: A 2M × 2M covariance in xxpp order, with the vacuum's equal to I.
Covariance: TypeAlias = Real

#: The forms of a covariance over the quadratures x and p.
REAL_FORMS = ("xxpp", "xpxp")

#: The forms of a covariance over the ladder operators a and a†.
LADDER_FORMS = ("complex", "husimi")


def omega(modes: int) -> Real:
    """The symplectic form [[0, I], [-I, 0]]."""
    return np.kron([[0.0, 1.0], [-1.0, 0.0]], np.eye(modes)).astype(np.float64)


def quadratures(modes: ArrayLike, total: int) -> Indices:
    """The x rows and then the p rows of `modes`, in a state of `total` modes."""
    rows = np.asarray(modes, dtype=np.int64)
    return np.concatenate([rows, rows + total], axis=-1)


def reduced(cov: Covariance, modes: ArrayLike) -> Covariance:
    """The covariance of `modes`, in the order given."""
    rows = quadratures(modes, len(cov) // 2)
    return cov[np.ix_(rows, rows)]


def blocks(matrix: Real) -> tuple[Real, Real, Real, Real]:
    """The xx, xp, px and pp blocks."""
    rows, columns = matrix.shape[0] // 2, matrix.shape[1] // 2
    x, p = matrix[:rows], matrix[rows:]
    return x[:, :columns], x[:, columns:], p[:, :columns], p[:, columns:]


def passive(transfer: NDArray[np.number]) -> Real:
    """What a transfer matrix T (outputs × inputs) does to quadratures: [[Re T, -Im T], [Im T, Re T]]."""
    return np.block([[transfer.real, -transfer.imag], [transfer.imag, transfer.real]])


def transmit(transfer: NDArray[np.number], xx: Real, pp: Real) -> Covariance:
    """The output of a lossy circuit X whose inputs have variances xx and pp: I + X·diag(xx - 1, pp - 1)·Xᵀ."""
    optics = passive(transfer)
    return np.eye(len(optics)) + (optics * (np.concatenate([xx, pp]) - 1)) @ optics.T


def squeezed_output(transfer: NDArray[np.number], squeezing: Real) -> Covariance:
    """The output for single-mode squeezed inputs with variances e^{2r} and e^{-2r}."""
    return transmit(transfer, np.exp(2 * squeezing), np.exp(-2 * squeezing))


def mean_photons(cov: Covariance, mean: Real | None = None) -> Real:
    """The mean photon number of each mode: (V_xx + V_pp + x² + p² - 2) / 4."""
    second_moments = np.diag(cov) if mean is None else np.diag(cov) + mean**2
    xx, pp = second_moments.reshape(2, -1)
    return (xx + pp - 2) / 4


def xxpp_rows(modes: int, form: str) -> Indices:
    """The rows of a real form that hold x₁ … x_M, p₁ … p_M."""
    rows = np.arange(2 * modes)
    return rows.reshape(modes, 2).T.ravel() if form == "xpxp" else rows


def from_ladder(matrix: NDArray[Any], hbar: float, form: str) -> Complex:
    """A ladder form in xxpp order, with the same ħ. It is real if the matrix has the symmetry of its form."""
    if form == "husimi":
        matrix = hbar * (matrix.conj() - np.eye(len(matrix)) / 2)
    a, b, c, d = blocks(matrix)
    return np.block([[a + b + c + d, 1j * (a - b + c - d)], [-1j * (a + b - c - d), a - b - c + d]]) / 2


def in_form(matrix: Real, hbar: float, form: str, *, noise: bool = False) -> NDArray[Any]:
    """A covariance in the package's convention, converted to the user's.

    With `noise`, the matrix is the difference of two covariances, so the husimi form adds no vacuum to it.
    """
    if form in REAL_FORMS:
        rows = xxpp_rows(len(matrix) // 2, form).argsort()
        return hbar / 2 * matrix[np.ix_(rows, rows)]
    xx, xp, px, pp = blocks(matrix)
    normal = xx + pp + 1j * (px - xp)  # from ⟨a†a⟩
    anomalous = xx - pp + 1j * (px + xp)  # from ⟨aa⟩
    ladder = np.block([[normal, anomalous], [anomalous.conj(), normal.conj()]]) / 4
    if form == "complex":
        return hbar * ladder
    return ladder.conj() if noise else ladder.conj() + np.eye(len(matrix)) / 2


def noise_root(noise: Covariance, least: float) -> Real:
    """An R with R·Rᵀ = W, and a column for each variance of W above `least`.

    Rounding turns the eigenvectors of equal variances freely, so the columns are turned to face a fixed random matrix.
    A seed then gives the same displacements whichever BLAS found them.
    """
    variances, directions = np.linalg.eigh(noise)
    variances, directions = variances[variances > least], directions[:, variances > least]
    left, _, right = np.linalg.svd(directions.T @ np.random.default_rng(0).standard_normal(directions.shape))
    return directions * np.sqrt(variances) @ (left @ right)
