"""The exact sampler, for small circuits. It shares nothing with the MPS, which it is a reference for.

It is the chain rule of Bulmer et al., as in thewalrus's `hafnian_sample_state`, but with a seed and without a
cutoff. The state is a random displacement of a pure one, with Bargmann function exp(½ zᵀBz + γᵀz). Every mode
is first heterodyned, which fixes its z; then one outcome after another is replaced by a photon count.
Amplitudes are enumerated over all sub-patterns of the counts n so far, so a step costs Π(nᵢ + 1). A shot
that has passed the greatest total wanted is given up, so the cost of a selection follows its total and not the state.
"""

import math
from typing import NamedTuple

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

#: The CPU time that exact shots may take, unless `exact_hours` says otherwise.
HOURS = 2
#: Exact shots that take no longer than this are about as cheap as any other sampler's, with its pilot or its audit.
CHEAP_SECONDS = 5e-4

_SHOTS_PER_BLOCK = 2048
_STREAM = int.from_bytes(b"exact")  # keeps these shots independent of other samplers' with the same seed

_MOST_PHOTONS_PER_MODE = 10  # on average. In brighter modes the recurrences cancel badly.
_LONGEST_WALK = 4096  # the photon counts that are tried in one mode
_NEGLIGIBLE_TAIL = 1e-13  # a walk ends when three more counts add less than this share of the probability
_LARGEST_TABLE = 2**28  # amplitudes
_AMPLITUDE_BYTES = 16

# The cost of a request is estimated from made-up shots with about the right counts.
_SECONDS_PER_STEP = 1.5e-6
_SECONDS_PER_AMPLITUDE = 3e-8
_MOCK_SHOTS = 20_000
_MOCK_COUNTS = 2**22  # shots × modes
_LARGEST_LOGARITHM = 600  # its exponential is still finite


class Ceiling(NamedTuple):
    """The greatest total that is wanted. A shot that passes it is left unfinished, with a total that is too large."""

    most: int
    on_lit_modes: bool  #: whether the total is of clicks, which are at least the modes that have photons


_NO_CEILING = Ceiling(2**62, on_lit_modes=False)


class _ExactCost(NamedTuple):
    """An estimate for some number of shots."""

    seconds: float
    largest_table: float


class _Williamson(NamedTuple):
    """A state as a pure one that is displaced at random: V = pure + noise·noiseᵀ."""

    pure: Covariance
    noise: Real


class _Heterodyned(NamedTuple):
    """A block of displaced pure states, each with a heterodyne outcome in every mode."""

    bargmann: Complex  #: B, which the displacement does not change
    gammas: Complex  #: shots × modes: γ + Bz, the linear term once every mode's z is fixed
    outcomes: Complex  #: shots × modes: z, the conjugate of the heterodyne outcome


class ExactSampler(BlockSampler):
    """Exact shots. A circuit is refused if so many `shots` of it would take more than `hours` of CPU time."""

    block_size = _SHOTS_PER_BLOCK

    def __init__(
        self,
        circuit: Model,
        _: object = None,
        shots: int = 1,
        hours: float = HOURS,
        ceiling: Ceiling | None = None,
    ) -> None:
        self.modes, self._circuit, self._hours, self._ceiling = circuit.modes, circuit, hours, ceiling or _NO_CEILING
        self.require_affordable(shots)
        with serial_blas():
            self._parts = [_pure_and_noise(cov) for cov in circuit.covs]

    def require_affordable(self, shots: int) -> None:
        """Refuse so many shots if they would take too long, or more memory than the tables may."""
        seconds, largest = _cost(self._circuit, shots, self._ceiling)
        if seconds > 3600 * self._hours or largest > _LARGEST_TABLE:
            raise InputError(
                f"{shots:,} exact {'shot' if shots == 1 else 'shots'} would take about {seconds / 3600:.2g} CPU-hours "
                f"and {_AMPLITUDE_BYTES * largest / 2**30:.2g} GiB, but exact_hours is {self._hours:g} and the exact "
                f"sampler uses at most {_AMPLITUDE_BYTES * _LARGEST_TABLE // 2**30} GiB."
            )

    def block(self, seed: int, index: int, wanted: int, advance: Advance) -> Counts:
        rng = np.random.default_rng([seed, _STREAM, index * self.block_size])
        counts = np.zeros((self.block_size, self.modes), np.int32)
        for part, mean in zip(self._parts, self._circuit.means, strict=True):
            states = _heterodyne(part, mean, rng)
            thresholds = rng.random(counts.shape)[:wanted]
            if not _count_photons(states.bargmann, states.gammas, states.outcomes, thresholds, counts, *self._ceiling):
                raise InputError("the exact sampler met a shot with too many photons to fit in memory.")
        return self._circuit.detector.count_at_random(counts, rng)


def exact_shot_seconds(circuit: Model, ceiling: Ceiling | None = None) -> float:
    """The estimated time of a shot in a long run. It is infinite for a circuit past the sampler's limits."""
    lit_modes = -np.expm1(-circuit.photons()).sum(axis=1).max()  # each at least doubles a shot's table
    if lit_modes > math.log2(_LARGEST_TABLE) and (ceiling or _NO_CEILING) == _NO_CEILING:
        return math.inf
    try:
        seconds, largest = _cost(circuit, _MOCK_SHOTS, ceiling or _NO_CEILING)
    except InputError:
        return math.inf
    return seconds / _MOCK_SHOTS if largest <= _LARGEST_TABLE else math.inf


def _cost(circuit: Model, shots: int, ceiling: Ceiling) -> _ExactCost:
    """A circuit that is too large or too bright for any exact shot is refused."""
    if circuit.by_sources:
        raise InputError(f"the exact sampler takes at most {DENSE_MODES:,} modes.")
    seconds, largest = 0.0, 0.0
    for cov, mean in zip(circuit.covs, circuit.means, strict=True):
        if (brightest := mean_photons(cov, mean).max()) > _MOST_PHOTONS_PER_MODE:
            raise InputError(
                f"a mode holds {brightest:.3g} photons on average, but the exact sampler is accurate "
                f"only up to {_MOST_PHOTONS_PER_MODE}."
            )
        tables = _typical_table_sizes(cov, mean, shots, ceiling)
        amplitudes_per_shot = tables.sum(axis=1).mean()
        seconds += shots * (circuit.modes * _SECONDS_PER_STEP + amplitudes_per_shot * _SECONDS_PER_AMPLITUDE)
        largest = max(largest, tables.max())
    return _ExactCost(seconds, largest)


def _typical_table_sizes(cov: Covariance, mean: Real, shots: int, ceiling: Ceiling) -> Real:
    """shots × modes: each step's Π(nᵢ + 1) over the modes before it, for made-up shots.

    Their counts are Poisson at a brightness that varies from shot to shot, so that the total has the state's own
    mean and variance. The cost has a heavy tail, so a few shots are taken at even steps of a whole block's costs.
    """
    rng = np.random.default_rng(0)
    photons = mean_photons(cov, mean).clip(min=1e-12)
    total_variance = (np.sum(cov**2) - len(cov)) / 8 + mean @ cov @ mean / 4
    brightness_variance = max(total_variance / photons.sum() - 1, 1e-6) / photons.sum()
    made_up = min(max(shots, _SHOTS_PER_BLOCK), _MOCK_SHOTS, _MOCK_COUNTS // len(photons))
    brightness = rng.gamma(1 / brightness_variance, brightness_variance, made_up)
    counts = rng.poisson(np.outer(brightness, photons))
    log_factors, spent = np.log1p(counts), counts.clip(max=1) if ceiling.on_lit_modes else counts
    tables = np.exp((log_factors.cumsum(axis=1) - log_factors).clip(max=_LARGEST_LOGARITHM))
    tables[spent.cumsum(axis=1) - spent > ceiling.most] = 0
    if shots < made_up:
        quantiles = (np.arange(shots) + 0.5) / shots
        return tables[tables.sum(axis=1).argsort()[(quantiles * made_up).astype(int)]]
    return tables


def _pure_and_noise(cov: Covariance) -> _Williamson:
    """Williamson's pure state T = C(KᵀK)^(-1/2)Cᵀ, where V = CCᵀ and K = CᵀΩC, and a square root of V - T."""
    root = np.linalg.cholesky(cov)
    _, nu, axes = np.linalg.svd(root.T @ omega(len(cov) // 2) @ root)
    frame = root @ axes.T
    return _Williamson(pure=(frame / nu) @ frame.T, noise=frame * np.sqrt((1 - 1 / nu).clip(min=0)) @ axes)


def _heterodyne(state: _Williamson, mean: Real, rng: np.random.Generator) -> _Heterodyned:
    """Draw each shot's displacement α, and then its heterodyne outcome β from the Husimi function around α."""
    husimi = state.pure + np.eye(len(state.pure))
    xx, xp, px, pp = blocks(inv(husimi))
    bargmann = pp - xx - 1j * (xp + px)
    centres = mean + rng.standard_normal((_SHOTS_PER_BLOCK, len(state.pure))) @ state.noise.T
    outcomes = centres + rng.standard_normal(centres.shape) @ np.linalg.cholesky(husimi).T
    alpha, beta = _amplitudes(centres), _amplitudes(outcomes)
    return _Heterodyned(bargmann, gammas=alpha + (beta - alpha).conj() @ bargmann, outcomes=beta.conj())


def _amplitudes(points: Real) -> Complex:
    """The coherent amplitudes (x + ip)/2 of points in phase space."""
    x, p = np.hsplit(points, 2)
    return np.asarray((x + 1j * p) / 2, complex)


@kernel
def _count_photons(
    bargmann: Complex,
    gammas: Complex,
    heterodyne: Complex,
    thresholds: Real,
    counts: NDArray[np.int32],
    most: int,
    on_lit_modes: bool,
) -> bool:
    """Add a shot to `counts` for each row of `thresholds`, and return False if a table would be too large.

    Mode by mode, the heterodyne outcome is undone and a photon count is drawn in its place, given the counts before it
    and the outcomes after it. `lit` lists the modes that have had photons so far, and `photons` their counts.
    `most` and `on_lit_modes` are a `Ceiling`, towards which the photons of earlier parts count too.
    """
    modes = len(bargmann)
    lit, photons = np.empty(modes, np.int64), np.empty(modes, np.int64)
    walk, weights = np.empty(_LONGEST_WALK, np.complex128), np.empty(_LONGEST_WALK)
    roots = np.sqrt(np.arange(_LONGEST_WALK))
    for shot in range(len(thresholds)):
        gamma, active, size = gammas[shot], 0, 1
        spent = 0
        for mode in range(modes):
            spent += min(counts[shot, mode], 1) if on_lit_modes else counts[shot, mode]
        for mode in range(modes):
            if spent > most:
                break
            if size > _LARGEST_TABLE:
                return False
            for other in range(modes):
                gamma[other] -= bargmann[mode, other] * heterodyne[shot, mode]
            factor = _polynomial(bargmann, gamma, mode, lit[:active], photons[:active], size)
            count = _draw(factor, bargmann[mode, mode], gamma[mode], thresholds[shot, mode], walk, weights, roots)
            if count:
                spent += int(counts[shot, mode] == 0) if on_lit_modes else count
                counts[shot, mode] += count
                lit[active], photons[active] = mode, count
                active, size = active + 1, size * (count + 1)
    return True


@inline
def _polynomial(bargmann: Complex, gamma: Complex, mode: int, lit: Indices, photons: Indices, size: int) -> Complex:
    """The coefficient of zⁿ in f(z)·exp(w·bᵀz), as a polynomial in `mode`'s variable w.

    f is the Bargmann function of the `lit` modes, and b their row of B. Its coefficients obey
    uᵢ·f[u] = γᵢ·f[u - eᵢ] + Σⱼ Bᵢⱼ·f[u - eᵢ - eⱼ]. They fill a flat table, while `digits` counts through the
    patterns u ≤ n like an odometer.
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
def _draw(
    factor: Complex, square: complex, linear: complex, threshold: float, walk: Complex, weights: Real, roots: Real
) -> int:
    """Draw a photon count of the one-mode state factor(w)·exp(½·square·w² + linear·w), at the quantile `threshold`.

    The state is not normalised, so `weights` first gathers the cumulative probabilities until they stop growing.
    `roots` has the square root of each count.
    """
    total, count = 0.0, 0
    walk[0], walk[1] = 1, linear  # the Fock amplitudes of the exponential
    for count in range(_LONGEST_WALK):
        if count >= 2:
            walk[count] = linear * walk[count - 1] + square * roots[count - 1] * walk[count - 2]
            walk[count] *= 1 / roots[count]
        amplitude, raised = 0j, 1.0
        for degree in range(min(count + 1, len(factor))):
            amplitude += factor[degree] * raised * walk[count - degree]
            raised *= roots[count - degree]
        total += amplitude.real**2 + amplitude.imag**2
        weights[count] = total
        if count > len(factor) + 1 and total - weights[count - 3] <= _NEGLIGIBLE_TAIL * total:
            break
    for drawn in range(count):
        if weights[drawn] > threshold * total:
            return drawn
    return count
