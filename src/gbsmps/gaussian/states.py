"""The quadrature convention, and states built from squeezers and passive optics."""

from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Real: TypeAlias = NDArray[np.float64]
Complex: TypeAlias = NDArray[np.complex128]
Indices: TypeAlias = NDArray[np.int64]

#: A 2M × 2M covariance in xxpp order, with the vacuum's equal to I.
Covariance: TypeAlias = Real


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
    """Mean photon number of each mode: (V_xx + V_pp + x² + p² - 2) / 4."""
    xx, pp = (np.diag(cov) + (0 if mean is None else mean**2)).reshape(2, -1)
    return (xx + pp - 2) / 4
