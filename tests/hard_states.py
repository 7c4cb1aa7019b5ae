"""States on which one saddle point is not enough: few sources, real matrices, little loss and small displacements."""

import numpy as np
from scipy.linalg import block_diag
from scipy.stats import ortho_group, unitary_group

from gbsmps.circuits.model import Model, Sources


def displaced_sources(transfer, squeezing, displacement, transmission=1.0):
    """Squeezers behind `transfer`, each displaced by so many standard deviations of its long axis."""
    transfer = np.sqrt(transmission) * np.asarray(transfer, complex)
    squeezing = np.broadcast_to(squeezing, transfer.shape[1]).astype(float)
    mean = transfer @ (displacement * np.exp(squeezing))
    return Model(None, np.hstack([mean.real, mean.imag])[None], sources=Sources(transfer, squeezing[None]))


def _even(modes):
    return np.full((modes, 1), modes**-0.5)


def one_squeezer(squeezing=3.0, displacement=2.0, transmission=1.0, modes=40):
    """B has rank 1, and Z has two saddles. Without loss, the parity is exp(-displacement²/2)."""
    return displaced_sources(_even(modes), squeezing, displacement, transmission)


def few_squeezers(sources=2, squeezing=2.5, displacement=1.5, transmission=1.0, modes=40, *, real=False, seed=0):
    """The first columns of a random orthogonal or unitary matrix."""
    mixing = (ortho_group if real else unitary_group).rvs(modes, random_state=seed)
    return displaced_sources(mixing[:, :sources], squeezing, displacement, transmission)


def one_bright_among_dim(sources=12, modes=40, seed=0):
    """A bright squeezer's two saddles, in a B whose rank is too high for quadrature."""
    mixing = unitary_group.rvs(modes, random_state=seed)
    mixing[:, 0] /= abs(mixing[:, 0]) * np.sqrt(modes)
    first = np.arange(sources) == 0
    frame = np.linalg.qr(mixing[:, :sources]).Q
    return displaced_sources(frame, np.where(first, 3.0, 0.3), 2.0 * first)


def beside_a_laser(photons=30.0, modes=30):
    """The laser's photons are all single, and so hide how few of the squeezer's are."""
    transfer = block_diag(_even(modes), _even(modes // 3))
    return displaced_sources(transfer, [3.0, 0.0], np.array([2.0, 2 * np.sqrt(photons)]))


def two_apart(modes=24):
    """Two squeezers that never meet have four saddles."""
    return displaced_sources(block_diag(_even(modes), _even(modes)), 2.7, 1.8)
