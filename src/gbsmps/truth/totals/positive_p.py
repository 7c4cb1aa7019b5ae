"""Random points of a state's positive-P representation.

There the quadratures are μ + √(V - I)·ξ, with ξ standard normal. The root is complex where V is squeezed, and so is
a mode's photon number n = (x² + p²)/4. At each point the detectors are independent and see coherent light of that n,
so the average over the points of any of their statistics is the truth.
"""

from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from gbsmps.circuits.model import Model
from gbsmps.gaussian.states import Real, noise_root, passive

Real32: TypeAlias = NDArray[np.float32]

_NEGLIGIBLE_EXCESS = 1e-12  #: a direction whose variance is this near the vacuum's needs no random number


class ExcessRoot(NamedTuple):
    """A square root of one part's V - I, with as few columns as possible: V - I = real·realᵀ - imag·imagᵀ."""

    real: Real32  #: a column for each direction that is noisier than the vacuum
    imag: Real32  #: a column for each squeezed direction


def positive_p_roots(circuit: Model) -> list[ExcessRoot]:
    """The root of each distinguishable part. A large circuit's comes straight from its sources."""
    if not (circuit.by_sources and circuit.sources):
        return [_root_of(cov - np.eye(len(cov))) for cov in circuit.covs]
    optics, roots = passive(circuit.sources.transfer.astype(np.complex64)), []
    for excess in (circuit.sources.variances - 1).reshape(circuit.parts, -1):
        scaled = optics * np.sqrt(abs(excess), dtype=np.float32)
        roots.append(ExcessRoot(scaled[:, excess > 0].astype(np.float32), scaled[:, excess < 0].astype(np.float32)))
    return roots


def positive_p_photons(roots: list[ExcessRoot], means: Real, points: int, rng: np.random.Generator) -> Real32:
    """Each mode's n at random points: real and imaginary part × modes × points."""
    by_quadrature = np.zeros((2, means.shape[1], points), np.float32)
    for root, mean in zip(roots, means, strict=True):
        real, imag = (factor @ rng.standard_normal((factor.shape[1], points), np.float32) for factor in root)
        real += mean.astype(np.float32)[:, None]
        by_quadrature[0] += (real * real - imag * imag) / 4
        by_quadrature[1] += real * imag / 2
    from_x, from_p = np.split(by_quadrature, 2, axis=1)
    return from_x + from_p


def _root_of(excess: Real) -> ExcessRoot:
    return ExcessRoot(*(noise_root(sign * excess, _NEGLIGIBLE_EXCESS).astype(np.float32) for sign in (1, -1)))
