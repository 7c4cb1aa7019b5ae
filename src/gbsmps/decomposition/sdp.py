"""The paper's semidefinite program, as written, for a general solver."""

import cvxpy
import numpy as np

from gbsmps.gaussian.states import Covariance, Real, omega
from gbsmps.gaussian.symplectic import williamson
from gbsmps.runtime.errors import InputError

# An interior-point solver is quick and accurate on ill-conditioned states, but its cost grows as modes⁶.
_INTERIOR_POINT_MODES = 16


def solve_sdp(cov: Covariance, costs: Real) -> Covariance:
    """min Tr(diag(costs)·X) with V - X ⪰ 0 and X ⪰ iΩ. Eq. 3 of the paper."""
    form = omega(len(cov) // 2)
    state = cvxpy.Variable(cov.shape, symmetric=True)
    constraints = [cov - state >> 0, cvxpy.bmat([[state, form], [-form, state]]) >> 0]
    problem = cvxpy.Problem(cvxpy.Minimize(costs @ cvxpy.diag(state)), constraints)
    if len(cov) <= 2 * _INTERIOR_POINT_MODES:
        problem.solve(solver=cvxpy.CLARABEL)
    else:
        problem.solve(solver=cvxpy.SCS, eps=1e-6)
    if state.value is None:
        raise InputError(f"cvxpy could not decompose the covariance ({problem.status}).")
    # The solution is pure only to the solver's tolerance, which the cuts would read as entanglement.
    _, symplectic = williamson(np.asarray(state.value))
    return symplectic @ symplectic.T
