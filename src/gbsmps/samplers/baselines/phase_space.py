"""The positive-P sampler of Goodman, Dellios, Reid and Drummond, arXiv:2604.12330.

A point of the positive-P distribution gives each detector a complex *rate*: its mean count, were the light coherent.
The real parts are clipped to physical values, and then whitened and coloured to the exact means and covariances of
the counts, in turn. The detectors fire independently at the last rates.
"""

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
from gbsmps.truth.totals.clicks import positive_p_photons, positive_p_roots

Intensities = NDArray[np.float32]

_ROUNDS = 10
_PILOT_POINTS, _PILOT_RATES = 2**18, 2**25
_MOST_MODES = 1200
_STREAM = int.from_bytes(b"positive-P")


class PhaseSpaceSampler(BlockSampler):
    """The rounds' maps are learnt once, on a pilot with a seed of its own, so that the shots are independent."""

    block_size = 1024

    def __init__(self, circuit: Model, _: object = None) -> None:
        if circuit.modes > _MOST_MODES:
            raise InputError(f"positive-p matches every pair of modes, and takes at most {_MOST_MODES:,} modes.")
        self.modes, self._circuit, self._detector = circuit.modes, circuit, circuit.detector
        means, target = exact_cumulants(circuit, all_subsets(self.modes, 1)), np.zeros((self.modes, self.modes))
        target[np.triu_indices(self.modes, 1)] = exact_cumulants(circuit, all_subsets(self.modes, 2))
        self._maps: list[tuple[Intensities, Intensities]] = []
        with serial_blas():
            self._roots, rng = positive_p_roots(circuit), np.random.default_rng(_STREAM)
            blocks = min(_PILOT_POINTS, _PILOT_RATES // self.modes) // self.block_size
            pilot = [self._rates(rng) for _ in range(blocks)]
            for _ in range(_ROUNDS):
                self._maps.append(_recolouring(pilot, means, target + target.T))
                pilot = [self._mapped(rates, *self._maps[-1]) for rates in pilot]

    def block(self, seed: int, index: int, wanted: int, advance: Advance) -> Counts:
        rng = np.random.default_rng([seed, _STREAM, index])
        rates = self._rates(rng)
        for matrix, shift in self._maps:
            rates = self._mapped(rates, matrix, shift)
        return self._detector.count_at_rates(rates, rng).astype(np.int32)

    def _rates(self, rng: np.random.Generator) -> Intensities:
        real, imag = positive_p_photons(self._roots, self._circuit.means, self.block_size, rng)
        return self._detector.rates(real.T, imag.T).clip(0, self._detector.most)

    def _mapped(self, rates: Intensities, matrix: Intensities, shift: Intensities) -> Intensities:
        return (rates @ matrix + shift).clip(0, self._detector.most)


def _recolouring(pilot: list[Intensities], means: Real, covariances: Real) -> tuple[Intensities, Intensities]:
    """The affine map to these means and covariances between modes. The counts do not fix a rate's own variance."""
    centre = np.mean([rates.mean(axis=0, dtype=float) for rates in pilot], axis=0)
    own = np.zeros_like(covariances)
    for rates in pilot:
        centred = rates - centre.astype(np.float32)
        own += centred.T @ centred / (len(rates) * len(pilot))
    matrix = _power(own, -0.5) @ _power(covariances + np.diag(own.diagonal()), 0.5)
    return matrix.astype(np.float32), (means - centre @ matrix).astype(np.float32)


def _power(matrix: Real, exponent: float) -> Real:
    """On the positive part of the spectrum."""
    values, vectors = np.linalg.eigh(matrix)
    kept = values > 1e-7 * values[-1] + 1e-20
    return vectors[:, kept] * values[kept] ** exponent @ vectors[:, kept].T
