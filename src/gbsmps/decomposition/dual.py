"""min Tr(G·X) over states X ⪯ V, by ascent on the dual.

Let X(H) be the ground state of the quadratic Hamiltonian H. The dual is to maximise Tr(H·X(H)) - Tr(LᵀVL)
over L, with H = G + LLᵀ. Its gradient is 2(X - V)L, and X(H) at the optimum is the answer, pure by construction.
"""

import numpy as np
from scipy.linalg.lapack import dtrtri
from scipy.optimize import minimize

from gbsmps.gaussian.states import Covariance, Real
from gbsmps.gaussian.symplectic import times_omega

#: The most that V - X may fall below zero, and the largest duality gap relative to Tr(G·X).
TOLERANCE = 1e-6
_ROUNDS = 8  #: of ascent, after each of which L may gain columns
_NEW_COLUMN_LENGTH = 0.05


def ground_state(hamiltonian: Real) -> tuple[float, Covariance]:
    """The energy Tr(H·X) and the covariance X of the ground state of H.

    With H = CCᵀ, K = CᵀΩC and KᵀK = U·diag(ν²)·Uᵀ, the energy is Σν, and X = C⁻ᵀU·diag(ν)·UᵀC⁻¹.
    """
    root = np.asarray(np.linalg.cholesky(hamiltonian), np.float64)
    form = root.T @ times_omega(root)
    squares, vectors = np.linalg.eigh(form.T @ form)
    nu = np.sqrt(squares.clip(min=0))
    inverse_root, _status = dtrtri(root, lower=True)
    state_root = inverse_root.T @ vectors * np.sqrt(nu)
    return float(nu.sum()), state_root @ state_root.T


def solve_dual(cov: Covariance, costs: Real) -> Covariance | None:
    """The optimum for G = diag(costs), equal on x and p, or None if it cannot be certified. Eq. 3 of the paper."""
    variances, directions = np.linalg.eigh(cov)
    squeezed = variances < 1 - TOLERANCE / 100
    if not squeezed.any():
        return np.eye(len(cov))
    # The first L is the optimum for independent modes: a column for each squeezed direction of V.
    factor = np.sqrt(costs)[:, None] * directions[:, squeezed] * np.sqrt(variances[squeezed] ** -2 - 1)
    for _ in range(_ROUNDS):
        try:
            factor = _ascend(cov, costs, factor)
            _, pure = ground_state(np.diag(costs) + factor @ factor.T)
        except np.linalg.LinAlgError:
            return None
        slack, directions = np.linalg.eigh(cov - pure)
        duality_gap = np.sum(factor * ((cov - pure) @ factor))
        feasible = slack[0] > -TOLERANCE
        if feasible and abs(duality_gap) < TOLERANCE * (costs @ np.diag(pure)):
            return pure
        # Very uneven loss needs more columns than V has squeezed directions.
        factor = np.hstack([factor, _NEW_COLUMN_LENGTH * directions[:, slack < -TOLERANCE]])
    return None


def _ascend(cov: Covariance, costs: Real, start: Real) -> Real:
    """The L that maximises the dual, found by L-BFGS from `start`.

    The curvature along a noisy direction grows with its variance, so the search is over V^(1/2)·L.
    """
    variances, directions = np.linalg.eigh(cov)
    scale = directions / np.sqrt(variances)

    def objective(flat: Real) -> tuple[float, Real]:
        scaled = flat.reshape(start.shape)
        factor = scale @ scaled
        energy, pure = ground_state(np.diag(costs) + factor @ factor.T)
        return float(flat @ flat) - energy, 2 * (scaled - scale.T @ (pure @ factor)).ravel()

    first = (directions * np.sqrt(variances)).T @ start
    options = {"maxiter": 1000, "ftol": 0, "gtol": TOLERANCE / 50}
    best = minimize(objective, first.ravel(), jac=True, method="L-BFGS-B", options=options)
    return scale @ best.x.reshape(start.shape)
