"""V = Vp + W: a pure state with as few photons as possible, and classical noise.

K sources light only K orthogonal modes, which are called their *span*. A large circuit is decomposed on those, so
that no matrix over all its outputs is formed.
"""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, get_args

import numpy as np

from gbsmps.circuits.model import Model, Sources
from gbsmps.gaussian.states import Complex, Covariance, Real, mean_photons, passive, quadratures, transmit
from gbsmps.gaussian.symplectic import symplectic_inverse, williamson
from gbsmps.runtime.errors import require_one_of
from gbsmps.runtime.threads import serial_blas

Method = Literal["dual", "cvxpy", "williamson"]

_PURE_BELOW = 1 + 1e-7  #: a normal mode with a smaller symplectic eigenvalue is taken to be pure
_NOTABLE_RESIDUAL = 1e-4  #: a warning is given if V - Vp has an eigenvalue further below zero
_NEGLIGIBLE_OVERLAP = 1e-9  #: inputs whose outputs overlap by less are taken to stay orthogonal
_NEGLIGIBLE_TRANSMISSION = 1e-12


@dataclass(frozen=True)
class Decomposition:
    """A Gaussian state as a pure one, displaced at random. `pure + noise` is the state's covariance."""

    pure: Real  #: Vp, the covariance of a pure state
    noise: Real  #: W ⪰ 0, the covariance of the displacement


class OnSpan(Decomposition):
    """The decomposition of a circuit whose light lies in K modes. The other modes hold the vacuum.

    `core` is the decomposition of those K modes, and the isometry `frame`, outputs × K, maps them to the outputs.
    `pure` and `noise` are formed only if they are asked for.
    """

    def __init__(self, frame: Complex, core: Decomposition) -> None:
        self.frame, self.core = frame, core

    @cached_property
    def pure(self) -> Real:
        return np.eye(2 * len(self.frame)) + spread(self.frame, self.core.pure - np.eye(len(self.core.pure)))

    @cached_property
    def noise(self) -> Real:
        return spread(self.frame, self.core.noise)


def core_of(part: Decomposition) -> Decomposition:
    """A part's decomposition on the fewest modes that hold all its photons."""
    return part.core if isinstance(part, OnSpan) else part


def squeezed_photons(parts: Sequence[Decomposition]) -> float:
    """The mean number of photons in the pure states, which is what makes the circuit hard to simulate."""
    return max(0.0, float(sum(mean_photons(core_of(part).pure).sum() for part in parts)))


#: Decomposes a circuit's parts, when and if that is needed.
Decomposed = Callable[[], list[Decomposition]]


def decompose(cov: Covariance, method: Method = "dual") -> Decomposition:
    """Minimise Tr Vp, or with `williamson` take Vp = S·Sᵀ from the Williamson form."""
    require_one_of("decomposition", method, get_args(Method))
    nu, symplectic = williamson(cov)
    if method == "williamson":
        pure = symplectic @ symplectic.T
    elif method == "cvxpy":
        from gbsmps.decomposition.sdp import solve_sdp

        physical = symplectic * np.tile(nu.clip(min=1), 2) @ symplectic.T
        pure = solve_sdp(physical, np.ones(len(cov)))
    else:
        pure = _optimise_mixed_modes(nu, symplectic)
    values, vectors = np.linalg.eigh(cov - pure)
    if values[0] < -_NOTABLE_RESIDUAL:
        warnings.warn(f"The decomposition misses the covariance by {-values[0]:.1e}.", stacklevel=2)
    return Decomposition(pure, vectors * values.clip(min=0) @ vectors.T)


def decompose_circuit(circuit: Model, method: Method = "dual", *, on_span: bool = False) -> list[Decomposition]:
    """One decomposition for each distinguishable part. A large circuit's is always on the span of its sources."""
    with serial_blas():
        if not ((on_span or circuit.by_sources) and circuit.sources):
            return [decompose(cov, method) for cov in circuit.covs]
        frame, cores = span_of(circuit.sources)
        return [OnSpan(frame, _decompose_core(core, method)) for core in cores]


def span_of(sources: Sources) -> tuple[Complex, list[Covariance]]:
    """An isometry, outputs × K, on to the modes that the sources light, and each part's covariance on those modes.

    If the inputs stay orthogonal, as under uniform loss, they are those modes, and the covariances are diagonal.
    """
    gram = sources.transfer.conj().T @ sources.transfer
    transmissions, axes = gram.diagonal().real, np.eye(len(gram))
    stay_orthogonal = abs(gram - np.diag(transmissions)).max() <= _NEGLIGIBLE_OVERLAP
    if not stay_orthogonal:
        transmissions, axes = np.linalg.eigh(gram)
    lit = transmissions > min(_NEGLIGIBLE_TRANSMISSION, transmissions.max() / 2)
    if not lit.any():  # no light arrives, and one mode of vacuum stands for it
        return np.eye(len(sources.transfer), 1, dtype=complex), [np.eye(2) for _ in sources.squeezing]
    amplitudes, axes = np.sqrt(transmissions[lit]), axes[:, lit]
    frame = sources.transfer[:, lit] / amplitudes if stay_orthogonal else sources.transfer @ (axes / amplitudes)
    inputs_to_span = amplitudes[:, None] * axes.conj().T
    return frame, [transmit(inputs_to_span, xx, pp) for xx, pp in sources.variances]


def spread(frame: Complex, matrix: Real) -> Real:
    """A matrix over the span's quadratures, as one over the quadratures of all outputs."""
    optics = passive(frame)
    return optics @ matrix @ optics.T


def _decompose_core(cov: Covariance, method: Method) -> Decomposition:
    return _independent_modes(cov) if method == "dual" and _is_diagonal(cov) else decompose(cov, method)


def _is_diagonal(cov: Covariance) -> bool:
    return np.count_nonzero(cov) == len(cov)


def _independent_modes(cov: Covariance) -> Decomposition:
    """The optimum for independent modes, in closed form: each keeps just the squeezing that it shows."""
    xx, pp = cov.diagonal().clip(max=1).reshape(2, -1)
    pure = np.diag(np.concatenate([xx / pp, pp / xx]))
    return Decomposition(pure, (cov - pure).clip(min=0))


def _optimise_mixed_modes(nu: Real, symplectic: Real) -> Covariance:
    """Solve the problem on the normal modes with ν > 1.

    Every Vp ⪯ V shares V's pure normal modes, such as unused inputs and lossless paths. Leaving them out shrinks
    the problem, and without them its dual optimum is finite.
    """
    mixed = nu > _PURE_BELOW
    fixed = symplectic[:, quadratures(np.flatnonzero(~mixed), len(nu))]
    if not mixed.any():
        return fixed @ fixed.T
    free = symplectic[:, quadratures(np.flatnonzero(mixed), len(nu))]
    # In the Williamson basis of SᵀS, the objective Tr Vp is a weighted sum of the variances.
    costs, rotation = williamson(free.T @ free)
    basis = free @ symplectic_inverse(rotation).T
    cov = rotation.T * np.tile(nu[mixed], 2) @ rotation
    pure = fixed @ fixed.T + basis @ _solve(cov, np.tile(costs, 2)) @ basis.T
    return (pure + pure.T) / 2


def _solve(cov: Covariance, costs: Real) -> Covariance:
    """Minimise Tr(diag(costs)·Vp) by the fast dual ascent, or by cvxpy where that cannot certify its answer."""
    from gbsmps.decomposition.dual import solve_dual

    pure = solve_dual(cov, costs)
    if pure is None:
        from gbsmps.decomposition.sdp import solve_sdp

        return solve_sdp(cov, costs)
    return pure
