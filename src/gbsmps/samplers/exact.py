"""The exact sampler, for small circuits. It shares nothing with the MPS, which it is a reference for.

It is the chain rule of Bulmer et al., as in thewalrus's `hafnian_sample_state`, but with a seed and without a
cutoff. The state is a random displacement of a pure one, with Bargmann function exp(½ zᵀBz + γᵀz). Every mode
is first heterodyned, which fixes its z; then one outcome after another is replaced by a photon count.
Amplitudes are enumerated over all sub-patterns of the counts n so far, so a step costs Π(nᵢ + 1).
"""

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import inv

from gbsmps.circuits.model import Model
from gbsmps.gaussian.detectors import Counts
from gbsmps.gaussian.states import Complex, Covariance, Indices, Real, blocks, mean_photons, omega
from gbsmps.runtime.errors import InputError
from gbsmps.runtime.jit import inline, kernel
from gbsmps.runtime.limits import DENSE_MODES
from gbsmps.runtime.threads import serial_blas
from gbsmps.samplers.protocol import Advance, BlockSampler

HOURS = 2

_SHOTS_PER_BLOCK = 2048
_STREAM = int.from_bytes(b"exact")  # keeps these shots independent of other samplers' with the same seed

_MOST_PHOTONS_PER_MODE = 10  # on average. In brighter modes the recurrences cancel badly.
_LONGEST_WALK = 4096
_LARGEST_TABLE = 2**28  # amplitudes, of 16 bytes

_SECONDS_PER_STEP, _SECONDS_PER_AMPLITUDE = 1.5e-6, 3e-8
_PILOT_SHOTS = 20_000


class ExactSampler(BlockSampler):
    """It refuses a circuit for which so many `shots` would take more than `hours` of CPU time."""

    block_size = _SHOTS_PER_BLOCK

    def __init__(self, circuit: Model, _: object = None, shots: int = _SHOTS_PER_BLOCK, hours: float = HOURS) -> None:
        _check_affordable(circuit, shots, hours)
        self.modes, self._circuit = circuit.modes, circuit
        with serial_blas():
            self._parts = [_pure_and_noise(cov) for cov in circuit.covs]

    def block(self, seed: int, index: int, wanted: int, advance: Advance) -> Counts:
        rng = np.random.default_rng([seed, _STREAM, index * self.block_size])
        counts = np.zeros((self.block_size, self.modes), np.int32)
        for (pure, noise), mean in zip(self._parts, self._circuit.means, strict=True):
            bargmann, gammas, heterodyne = _heterodyned(pure, noise, mean, rng)
            if not _count_photons(bargmann, gammas, heterodyne, rng.random(counts.shape)[:wanted], counts):
                raise InputError("the exact sampler met a shot with too many photons to fit in memory.")
        return self._circuit.detector.count_at_random(counts, rng)


def _check_affordable(circuit: Model, shots: int, hours: float) -> None:
    """Refuse a request that would take more than `hours` of CPU time, or more memory than the tables may."""
    if circuit.by_sources:
        raise InputError(f"the exact sampler takes at most {DENSE_MODES:,} modes.")
    seconds, largest = 0.0, 0.0
    for cov, mean in zip(circuit.covs, circuit.means, strict=True):
        if (brightest := mean_photons(cov, mean).max()) > _MOST_PHOTONS_PER_MODE:
            raise InputError(
                f"a mode holds {brightest:.3g} photons on average, but the exact sampler is accurate "
                f"only up to {_MOST_PHOTONS_PER_MODE}."
            )
        tables = _pilot_tables(cov, mean, min(shots, _PILOT_SHOTS))
        seconds += shots * (circuit.modes * _SECONDS_PER_STEP + tables.sum(axis=1).mean() * _SECONDS_PER_AMPLITUDE)
        largest = max(largest, tables.max())
    if seconds > 3600 * hours or largest > _LARGEST_TABLE:
        raise InputError(
            f"{shots:,} exact shots would take about {seconds / 3600:.2g} CPU-hours and "
            f"{16 * largest / 2**30:.2g} GiB, but exact_hours is {hours:g} and the exact sampler uses at "
            f"most {16 * _LARGEST_TABLE >> 30} GiB."
        )


def _pilot_tables(cov: Covariance, mean: Real, shots: int) -> Real:
    """Each step's Π(nᵢ + 1), for independent photons whose total has the right mean and variance."""
    rng = np.random.default_rng(0)
    photons = mean_photons(cov, mean).clip(min=1e-12)
    variance = (np.sum(cov**2) - len(cov)) / 8 + mean @ cov @ mean / 4
    spread = max(variance / photons.sum() - 1, 1e-6) / photons.sum()
    shots = min(shots, 2**22 // len(photons))
    counts = rng.poisson(np.outer(rng.gamma(1 / spread, spread, shots), photons))
    return np.exp((np.log1p(counts).cumsum(axis=1) - np.log1p(counts)).clip(max=600))


def _pure_and_noise(cov: Covariance) -> tuple[Covariance, Real]:
    """Williamson's pure state T = C(KᵀK)^(-1/2)Cᵀ, where V = CCᵀ and K = CᵀΩC, and a square root of V - T."""
    root = np.linalg.cholesky(cov)
    _, nu, axes = np.linalg.svd(root.T @ omega(len(cov) // 2) @ root)
    frame = root @ axes.T
    return (frame / nu) @ frame.T, frame * np.sqrt((1 - 1 / nu).clip(min=0))


def _heterodyned(
    pure: Covariance, noise: Real, mean: Real, rng: np.random.Generator
) -> tuple[Complex, Complex, Complex]:
    """B, and for each shot the γ + Bz of a displaced pure state and its conjugate heterodyne outcome z."""
    husimi = pure + np.eye(len(pure))
    xx, xp, px, pp = blocks(inv(husimi))
    bargmann = pp - xx - 1j * (xp + px)
    centres = mean + rng.standard_normal((_SHOTS_PER_BLOCK, len(pure))) @ noise.T
    outcomes = centres + rng.standard_normal(centres.shape) @ np.linalg.cholesky(husimi).T
    alpha, beta = _amplitudes(centres), _amplitudes(outcomes)
    return bargmann, alpha + (beta - alpha).conj() @ bargmann, beta.conj()


def _amplitudes(points: Real) -> Complex:
    x, p = np.hsplit(points, 2)
    return np.asarray((x + 1j * p) / 2, complex)


@kernel
def _count_photons(
    bargmann: Complex, gammas: Complex, heterodyne: Complex, thresholds: Real, counts: NDArray[np.int32]
) -> bool:
    """Add a shot to `counts` for each row of `thresholds`. False if a table would be too large."""
    modes = len(bargmann)
    lit, photons = np.empty(modes, np.int64), np.empty(modes, np.int64)
    walk, weights = np.empty(_LONGEST_WALK, np.complex128), np.empty(_LONGEST_WALK)
    for shot in range(len(thresholds)):
        gamma, active, size = gammas[shot], 0, 1
        for mode in range(modes):
            if size > _LARGEST_TABLE:
                return False
            for other in range(modes):
                gamma[other] -= bargmann[mode, other] * heterodyne[shot, mode]
            factor = _polynomial(bargmann, gamma, mode, lit[:active], photons[:active], size)
            count = _draw(factor, bargmann[mode, mode], gamma[mode], thresholds[shot, mode], walk, weights)
            if count:
                counts[shot, mode] += count
                lit[active], photons[active] = mode, count
                active, size = active + 1, size * (count + 1)
    return True


@inline
def _polynomial(bargmann: Complex, gamma: Complex, mode: int, lit: Indices, photons: Indices, size: int) -> Complex:
    """The coefficient of zⁿ in f(z)·exp(w·bᵀz), as a polynomial in `mode`'s variable w.

    f is the Bargmann function of the `lit` modes, and b their row of B. Its coefficients obey
    uᵢ·f[u] = γᵢ·f[u - eᵢ] + Σⱼ Bᵢⱼ·f[u - eᵢ - eⱼ].
    """
    active = len(lit)
    table, result = np.empty(size, np.complex128), np.zeros(photons.sum() + 1, np.complex128)
    digits, strides = np.zeros(active, np.int64), np.ones(active, np.int64)
    for i in range(1, active):
        strides[i] = strides[i - 1] * (photons[i - 1] + 1)
    table[0] = 1
    for index in range(1, size):
        i = 0
        while digits[i] == photons[i]:
            digits[i] = 0
            i += 1
        below = index - strides[i]
        value = gamma[lit[i]] * table[below]
        for j in range(i, active):
            if digits[j]:
                value += bargmann[lit[i], lit[j]] * table[below - strides[j]]
        digits[i] += 1
        table[index] = value * (1 / digits[i])
    _contract(table, bargmann[mode], lit, photons, result)
    return result


@inline
def _contract(table: Complex, row: Complex, lit: Indices, photons: Indices, result: Complex) -> None:
    """Add b^u/u!·f[n - u] to `result`[|u|], for every u ≤ n."""
    digits, powers = np.zeros(len(lit), np.int64), np.ones(len(lit), np.complex128)
    result[0], degree = table[-1], 0
    for index in range(1, len(table)):
        i = 0
        while digits[i] == photons[i]:
            degree -= digits[i]
            digits[i] = 0
            i += 1
        digits[i] += 1
        degree += 1
        power = powers[i] * row[lit[i]] * (1 / digits[i])
        for j in range(i + 1):
            powers[j] = power  # the product over the digits from j up
        result[degree] += power * table[-1 - index]


@inline
def _draw(factor: Complex, square: complex, linear: complex, threshold: float, walk: Complex, weights: Real) -> int:
    """A photon count of the one-mode state factor(w)·exp(½·square·w² + linear·w)."""
    total, count = 0.0, 0
    walk[0], walk[1] = 1, linear  # the Fock amplitudes of the exponential
    for count in range(_LONGEST_WALK):
        if count >= 2:
            walk[count] = linear * walk[count - 1] + square * np.sqrt(count - 1) * walk[count - 2]
            walk[count] *= 1 / np.sqrt(count)
        amplitude, raised = 0j, 1.0
        for degree in range(min(count + 1, len(factor))):
            amplitude += factor[degree] * raised * walk[count - degree]
            raised *= np.sqrt(count - degree)
        total += amplitude.real**2 + amplitude.imag**2
        weights[count] = total
        if count > len(factor) + 1 and total - weights[count - 3] <= 1e-13 * total:
            break
    for drawn in range(count):
        if weights[drawn] > threshold * total:
            return drawn
    return count
