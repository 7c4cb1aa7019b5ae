"""The positive-P sampler of Goodman, Dellios, Reid and Drummond, arXiv:2604.12330.

A point of the positive-P distribution gives each detector a complex *intensity*: its mean count, were the light
coherent. The real parts are clipped to physical values, which spoils their moments. So they are whitened, coloured to
the exact means and covariances of the counts, and clipped again, for several rounds. The detectors then fire
independently at those intensities.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gbsmps.circuits.model import Model
from gbsmps.gaussian.detectors import Counts
from gbsmps.gaussian.states import Real
from gbsmps.runtime.errors import InputError
from gbsmps.runtime.threads import serial_blas
from gbsmps.samplers.protocol import Advance, BlockSampler
from gbsmps.truth.cumulants import exact_cumulants
from gbsmps.truth.subsets import all_subsets
from gbsmps.truth.totals.positive_p import positive_p_photons, positive_p_roots

#: Points × modes.
Intensities = NDArray[np.float32]

_ROUNDS = 10
_PILOT_POINTS = 2**18
_PILOT_INTENSITIES = 2**25  # points × modes, which bounds the pilot's memory
_MOST_MODES = 1200
_STREAM = int.from_bytes(b"positive-P")

# An eigenvalue counts as zero below the sum of these: a share of the largest, and a floor for a state with no light.
_RELATIVE_ZERO, _ABSOLUTE_ZERO = 1e-7, 1e-20


class _Recolouring(NamedTuple):
    """One round's affine map: intensities·matrix + shift."""

    matrix: NDArray[np.float32]
    shift: NDArray[np.float32]


class PhaseSpaceSampler(BlockSampler):
    """The rounds' maps are learnt once, on a pilot with a seed of its own, so that the shots are independent."""

    block_size = 1024

    def __init__(self, circuit: Model, _: object = None) -> None:
        if circuit.modes > _MOST_MODES:
            raise InputError(f"positive-p matches every pair of modes, and takes at most {_MOST_MODES:,} modes.")
        self.modes, self._circuit, self._detector = circuit.modes, circuit, circuit.detector
        means = exact_cumulants(circuit, all_subsets(self.modes, 1))
        upper = np.zeros((self.modes, self.modes))
        upper[np.triu_indices(self.modes, 1)] = exact_cumulants(circuit, all_subsets(self.modes, 2))
        covariances = upper + upper.T
        self._rounds: list[_Recolouring] = []
        with serial_blas():
            self._roots = positive_p_roots(circuit)
            rng = np.random.default_rng(_STREAM)
            blocks = min(_PILOT_POINTS, _PILOT_INTENSITIES // self.modes) // self.block_size
            pilot = [self._draw_intensities(rng) for _ in range(blocks)]
            for _ in range(_ROUNDS):
                recolouring = _fit_recolouring(pilot, means, covariances)
                self._rounds.append(recolouring)
                pilot = [self._recoloured(intensities, recolouring) for intensities in pilot]

    def block(self, seed: int, index: int, wanted: int, advance: Advance) -> Counts:
        rng = np.random.default_rng([seed, _STREAM, index])
        intensities = self._draw_intensities(rng)
        for recolouring in self._rounds:
            intensities = self._recoloured(intensities, recolouring)
        return self._detector.count_at_rates(intensities, rng).astype(np.int32)

    def _draw_intensities(self, rng: np.random.Generator) -> Intensities:
        """The clipped intensities of one block of positive-P points."""
        real, imag = positive_p_photons(self._roots, self._circuit.means, self.block_size, rng)
        return self._detector.rates(real.T, imag.T).clip(0, self._detector.most)

    def _recoloured(self, intensities: Intensities, by: _Recolouring) -> Intensities:
        return (intensities @ by.matrix + by.shift).clip(0, self._detector.most)


def _fit_recolouring(pilot: list[Intensities], means: Real, covariances: Real) -> _Recolouring:
    """The map that gives the pilot's intensities these means, and these covariances between different modes.

    The counts do not fix an intensity's own variance, so each keeps the one that it has.
    """
    pilot_means = np.mean([block.mean(axis=0, dtype=float) for block in pilot], axis=0)
    pilot_covariances = np.zeros_like(covariances)
    for block in pilot:
        centred = block - pilot_means.astype(np.float32)
        pilot_covariances += centred.T @ centred / (len(block) * len(pilot))
    whitening = _matrix_power(pilot_covariances, -0.5)
    colouring = _matrix_power(covariances + np.diag(pilot_covariances.diagonal()), 0.5)
    matrix = whitening @ colouring
    return _Recolouring(matrix.astype(np.float32), shift=(means - pilot_means @ matrix).astype(np.float32))


def _matrix_power(matrix: Real, exponent: float) -> Real:
    """A power of a symmetric matrix, on the positive part of its spectrum. The rest becomes zero."""
    values, vectors = np.linalg.eigh(matrix)
    kept = values > _RELATIVE_ZERO * values[-1] + _ABSOLUTE_ZERO
    return vectors[:, kept] * values[kept] ** exponent @ vectors[:, kept].T
