"""The centre cut of a circuit too large to sweep. An MPS in the given order needs at least that cut's χ."""

import numpy as np

from gbsmps.decomposition.split import OnSpan
from gbsmps.gaussian.states import Real, passive
from gbsmps.gaussian.symplectic import times_omega

_ENTANGLED_ABOVE = 1e-9


def centre_spectrum(part: OnSpan) -> Real:
    """The q = (ν - 1)/(ν + 1) of the first half of the modes, in descending order."""
    # Up to a change of its own modes, the first half is the span's state after a loss along each of these axes.
    half = part.frame[: len(part.frame) // 2]
    transmissions, axes = np.linalg.eigh(half.conj().T @ half)
    loss = passive(np.sqrt(transmissions.clip(min=0))[:, None] * axes.conj().T)
    vacuum = np.eye(len(part.core.pure))
    cov = vacuum + loss @ (part.core.pure - vacuum) @ loss.T

    # With V = LLᵀ, the symplectic eigenvalues ν are the singular values of LᵀΩL, where each appears twice.
    root = np.asarray(np.linalg.cholesky(cov), float)
    form = root.T @ times_omega(root)
    nu = np.sqrt(np.linalg.eigvalsh(form.T @ form)[::-2])
    q = (nu - 1) / (nu + 1)
    return q[q > _ENTANGLED_ABOVE]
