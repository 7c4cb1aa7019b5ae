"""Random interferometers. Those that resemble experiments are this project's models of their geometry."""

import math
from collections.abc import Callable

import numpy as np

from gbsmps.circuits.spec import JIUZHANG4_PORTS, JIUZHANG4_SOURCES_PER_BIN, jiuzhang4_modes
from gbsmps.gaussian.states import Complex, Indices
from gbsmps.readers.names import suggest
from gbsmps.runtime import limits
from gbsmps.runtime.errors import InputError

#: These take more than a number of modes, and so have functions of their own.
_WITH_OWN_KEYS = ("brickwork", "jiuzhang4")


def random_transfer(ensemble: str, modes: int, rng: np.random.Generator) -> Complex:
    """A unitary, outputs × inputs, drawn from `haar`, `ustc` or `xanadu`."""
    if ensemble not in _ENSEMBLES:
        raise InputError(f"{ensemble!r} is not an ensemble. {suggest(ensemble, [*_ENSEMBLES, *_WITH_OWN_KEYS])}")
    return _ENSEMBLES[ensemble](limits.whole_number("modes", modes, limits.MODES), rng)


def brickwork_transfer(modes: int, depth: int, inputs: Indices, rng: np.random.Generator) -> Complex:
    """The columns `inputs` of a unitary made of `depth` layers of Haar-random beam splitters between neighbours.

    Even layers join the modes (0, 1), (2, 3), … and odd ones (1, 2), (3, 4), …, so light moves by at most one mode in
    a layer. The layers are drawn in order: for one seed, a deeper circuit begins with the shallower one.
    """
    transfer = np.zeros((modes, len(inputs)), complex)
    transfer[inputs, np.arange(len(inputs))] = 1
    for layer in range(depth):
        first = layer % 2
        pairs = (modes - first) // 2
        joined = slice(first, first + 2 * pairs)
        mixed = _haar(2, rng, pairs) @ transfer[joined].reshape(pairs, 2, len(inputs))
        transfer[joined] = mixed.reshape(2 * pairs, len(inputs))
    return transfer


def jiuzhang4_transfer(squeezers: int, rng: np.random.Generator) -> Complex:
    """A model of Jiuzhang 4's geometry, as an isometry: outputs × inputs, both in the order of their time bins.

    Four sources fire in each bin. Their light passes three unitaries on 16 ports. After the first, port p is delayed
    by p bins, and after the second by 16p.
    """
    ports, per_bin = JIUZHANG4_PORTS, JIUZHANG4_SOURCES_PER_BIN
    first, second, third = _haar(ports, rng, 3)
    # A delay of 16q + p bins is reached in one way only: by port p of the first unitary and port q of the second.
    response = np.einsum("oq,qp,ps->qpos", third, second, first[:, :per_bin]).reshape(-1, per_bin)
    transfer = np.zeros((jiuzhang4_modes(squeezers), squeezers), complex)
    for time_bin in range(squeezers // per_bin):
        outputs = slice(ports * time_bin, ports * time_bin + len(response))
        inputs = slice(per_bin * time_bin, per_bin * (time_bin + 1))
        transfer[outputs, inputs] = response
    return transfer


def _haar(modes: int, rng: np.random.Generator, *stack: int) -> Complex:
    """A Haar-random unitary, or a `stack` of them.

    It is Q from the QR decomposition of a complex Gaussian matrix, with the phases that make R's diagonal positive.
    """
    real, imaginary = rng.normal(size=(2, *stack, modes, modes))
    q, r = np.linalg.qr(real + 1j * imaginary)
    return q * np.exp(1j * np.angle(np.diagonal(r, axis1=-2, axis2=-1)))[..., None, :]


def _ustc(modes: int, rng: np.random.Generator) -> Complex:
    """Modes on a near-square grid, mixed fully along each row and then along each column."""
    width = math.ceil(math.sqrt(modes))
    rows = [slice(start, start + width) for start in range(0, modes, width)]
    columns = [slice(start, None, width) for start in range(width)]
    transfer = np.eye(modes, dtype=complex)
    for line in rows + columns:
        transfer[line] = _haar(len(transfer[line]), rng) @ transfer[line]
    return transfer


def _xanadu(modes: int, rng: np.random.Generator) -> Complex:
    """A train of pulses through delay loops of 1, a and a² pulses, a ≈ M^(1/3), mixed at each meeting."""
    side = max(2, round(modes ** (1 / 3)))
    transfer = np.eye(modes, dtype=complex)
    for delay in (1, side, side**2):
        for early, splitter in enumerate(_haar(2, rng, max(0, modes - delay))):
            pair = [early, early + delay]
            transfer[pair] = splitter @ transfer[pair]
    return transfer


_ENSEMBLES: dict[str, Callable[[int, np.random.Generator], Complex]] = {
    "haar": _haar,
    "ustc": _ustc,
    "xanadu": _xanadu,
}
