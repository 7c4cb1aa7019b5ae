"""The centre cut of a circuit too large to sweep. An MPS in the given order needs at least that cut's χ."""

import numpy as np

from gbsmps.decomposition.split import OnSpan
from gbsmps.gaussian.states import Real, passive
from gbsmps.gaussian.symplectic import times_omega

_ENTANGLED_ABOVE = 1e-9


def centre_spectrum(part: OnSpan) -> Real:
    """The q = (ν - 1)/(ν + 1) of the first half of the modes, in descending order."""
    half = part.frame[: len(part.frame) // 2]
    shares, axes = np.linalg.eigh(half.conj().T @ half)
    optics, identity = passive(np.sqrt(shares.clip(min=0))[:, None] * axes.conj().T), np.eye(len(part.core.pure))
    root = np.asarray(np.linalg.cholesky(identity + optics @ (part.core.pure - identity) @ optics.T), float)
    form = root.T @ times_omega(root)
    nu = np.sqrt(np.linalg.eigvalsh(form.T @ form)[::-2])
    q = (nu - 1) / (nu + 1)
    return q[q > _ENTANGLED_ABOVE]
