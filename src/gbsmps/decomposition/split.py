"""V = Vp + W: a pure state with as few photons as possible, and classical noise."""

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

_ORTHOGONAL = 1e-9
_DARK = 1e-12  # a transmission that counts as none


def span_of(sources: Sources) -> tuple[Complex, list[Covariance]]:
    """An isometry U, outputs × K, and each part's covariance on its K modes.

    If the inputs stay orthogonal, as under uniform loss, they are those modes, and the covariances are diagonal.
    """
    gram = sources.transfer.conj().T @ sources.transfer
    shares, axes = gram.diagonal().real, np.eye(len(gram))
    if abs(gram - np.diag(shares)).max() > _ORTHOGONAL:
        shares, axes = np.linalg.eigh(gram)
    lit = shares > min(_DARK, shares.max() / 2)
    roots, axes = np.sqrt(shares[lit]), axes[:, lit]
    frame = sources.transfer[:, lit] / roots if np.isrealobj(axes) else sources.transfer @ (axes / roots)
    return frame, [transmit(roots[:, None] * axes.conj().T, xx, pp) for xx, pp in sources.variances]


def spread(frame: Complex, matrix: Real) -> Real:
    """A matrix over the span's quadratures, as one over all modes'."""
    optics = passive(frame)
    return optics @ matrix @ optics.T


Method = Literal["dual", "cvxpy", "williamson"]

_PURE_BELOW = 1 + 1e-7
_NOTABLE_RESIDUAL = 1e-4


@dataclass(frozen=True)
class Decomposition:
    """A Gaussian state as a pure one, displaced at random. `pure + noise` is the state's covariance."""

    pure: Real  #: Vp, the covariance of a pure state
    noise: Real  #: W ⪰ 0, the covariance of the displacement


class OnSpan(Decomposition):
    """The decomposition `core` of the K modes that `frame` spreads over the outputs. The others hold the vacuum."""

    def __init__(self, frame: Complex, core: Decomposition) -> None:
        self.frame, self.core = frame, core

    @cached_property
    def pure(self) -> Real:
        return np.eye(2 * len(self.frame)) + spread(self.frame, self.core.pure - np.eye(len(self.core.pure)))

    @cached_property
    def noise(self) -> Real:
        return spread(self.frame, self.core.noise)


def core_of(part: Decomposition) -> Decomposition:
    """As few modes as hold all of a part's photons."""
    return part.core if isinstance(part, OnSpan) else part


def squeezed_photons(parts: Sequence[Decomposition]) -> float:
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
        return [
            OnSpan(frame, _independent(core) if method == "dual" and _is_diagonal(core) else decompose(core, method))
            for core in cores
        ]


def _is_diagonal(cov: Covariance) -> bool:
    return np.count_nonzero(cov) == len(cov)


def _independent(cov: Covariance) -> Decomposition:
    """In closed form: each mode keeps just the squeezing that it shows."""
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
    costs, rotation = williamson(free.T @ free)  # the basis in which Tr Vp is diagonal
    basis = free @ symplectic_inverse(rotation).T
    cov = rotation.T * np.tile(nu[mixed], 2) @ rotation
    pure = fixed @ fixed.T + basis @ _solve(cov, np.tile(costs, 2)) @ basis.T
    return (pure + pure.T) / 2


def _solve(cov: Covariance, costs: Real) -> Covariance:
    from gbsmps.decomposition.dual import solve_dual

    pure = solve_dual(cov, costs)
    if pure is None:
        from gbsmps.decomposition.sdp import solve_sdp

        return solve_sdp(cov, costs)
    return pure
