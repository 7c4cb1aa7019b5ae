"""The exact sampler, for shots of few photons. It shares nothing with the MPS, which it is a reference for.

It is the chain rule of Bulmer et al., as in thewalrus's `hafnian_sample_state`, but with a seed and without a
cutoff. The state is a random displacement of a pure one, with Bargmann function exp(½ zᵀBz + γᵀz). Every mode
is first heterodyned, which fixes its z; then one outcome after another is replaced by a photon count.
A step fills a table over all sub-patterns of the counts n so far, so it costs Π(nᵢ + 1).

A shot whose table would be too large is finished approximately, and the chance of that bounds the sampler's distance.
One that has passed the greatest total wanted is given up, so the cost of a selection follows its total.
"""

import math
import warnings
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import inv
from scipy.special import gammainccinv

from gbsmps.circuits.model import Model
from gbsmps.gaussian.detectors import Counts
from gbsmps.gaussian.states import Complex, Covariance, Real, blocks, mean_photons, omega
from gbsmps.runtime.errors import InputError
from gbsmps.runtime.limits import DENSE_MODES
from gbsmps.samplers.chain_rule import Ceiling, count_photons
from gbsmps.samplers.protocol import Advance, BlockSampler
from gbsmps.truth.totals.photons import photon_totals

#: The CPU time that exact shots may take, unless `exact_hours` says otherwise.
HOURS = 2
#: Exact shots that take no longer than this are about as cheap as any other sampler's, with its pilot or its audit.
CHEAP_SECONDS = 5e-4
#: The amplitudes of the largest table, and of one that takes a thread 64 MiB and some tens of milliseconds.
LARGEST_TABLE, QUICK_TABLE = 2**28, 2**22

_SHOTS_PER_BLOCK = 2048
_STREAM = int.from_bytes(b"exact")  # keeps these shots independent of other samplers' with the same seed

_MOST_PHOTONS_PER_MODE = 10  # on average. In brighter modes the recurrences cancel badly.
_AMPLITUDE_BYTES = 16
_UNRESOLVED = 1e-9  # a chance that the exact distribution of the total cannot tell from zero

# The cost of a request is estimated from made-up shots with about the right counts.
_SECONDS_PER_STEP = 1e-6
_SECONDS_PER_AMPLITUDE = 1e-8
_MOCK_SHOTS, _RAREST_MOCK = 512, 1e-5
_LARGEST_LOGARITHM = 600  # its exponential is still finite

_NO_CEILING = Ceiling(2**62, on_lit_modes=False)


class ExactCost(NamedTuple):
    """An estimate."""

    shot_seconds: float
    inexact_share: float  #: of the shots, those whose table would be too large
    largest_table: float  #: that any of them would need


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
    """Exact shots. A circuit is refused if so many `shots` of it would take more than `hours` of CPU time.

    With a `table`, the caller answers for the shots that need a larger one. Without, a circuit that is likely to have
    any is refused, and one that comes all the same gets a warning.
    """

    block_size = _SHOTS_PER_BLOCK

    def __init__(
        self,
        circuit: Model,
        _: object = None,
        shots: int = 1,
        hours: float = HOURS,
        ceiling: Ceiling | None = None,
        table: int | None = None,
    ) -> None:
        self.modes, self.table = circuit.modes, table
        self._circuit, self._hours, self._ceiling = circuit, hours, ceiling or _NO_CEILING
        self.require_affordable(shots)

    def require_affordable(self, shots: int) -> None:
        """Refuse so many shots if they would take too long, or more memory than the tables may."""
        if self.table:
            return
        cost = exact_cost(self._circuit, self._ceiling, math.inf, shots)
        if shots * cost.shot_seconds > 3600 * self._hours or cost.largest_table > LARGEST_TABLE:
            raise InputError(
                f"{shots:,} exact {'shot' if shots == 1 else 'shots'} would take about "
                f"{shots * cost.shot_seconds / 3600:.2g} CPU-hours and "
                f"{_AMPLITUDE_BYTES * cost.largest_table / 2**30:.2g} GiB, but exact_hours is {self._hours:g} and the "
                f"exact sampler uses at most {_AMPLITUDE_BYTES * LARGEST_TABLE // 2**30} GiB."
            )

    def block(self, seed: int, index: int, wanted: int, advance: Advance) -> Counts:
        counts, inexact = self.marked_block(seed, index, wanted)
        if inexact.any() and not self.table:
            warnings.warn("A shot had too many photons for the memory, and was finished approximately.", stacklevel=1)
        return counts

    def marked_block(self, seed: int, index: int, wanted: int) -> tuple[Counts, NDArray[np.bool_]]:
        """The counts, and which of the `wanted` shots were finished approximately."""
        rng = np.random.default_rng([seed, _STREAM, index * self.block_size])
        counts, inexact = np.zeros((self.block_size, self.modes), np.int32), np.zeros(wanted, bool)
        for part, mean in zip(self._parts, self._circuit.means, strict=True):
            states, quantiles = _heterodyne(part, mean, rng), rng.random(counts.shape)[:wanted]
            count_photons(*states, quantiles, self._ceiling, self.table or LARGEST_TABLE, counts, inexact)
        return self._circuit.detector.count_at_random(counts, rng), inexact

    @cached_property
    def inexact_chance(self) -> float:
        """A limit on the chance that a shot is finished approximately, from the exact distribution of the total."""
        most = _surely_exact_photons(self.modes - 1, self.table or LARGEST_TABLE)
        if self.modes == 1 or (self._ceiling.most <= most and not self._ceiling.on_lit_modes):
            return 0.0
        totals = photon_totals(self._circuit)
        chance = 1.0 if totals is None else float(totals.probabilities[most + 1 :].sum())
        return chance if chance > _UNRESOLVED else 0.0

    @cached_property
    def _parts(self) -> list[_Williamson]:
        """First needed for a block, which is drawn with BLAS on one thread."""
        return [_pure_and_noise(cov) for cov in self._circuit.covs]


def exact_cost(
    circuit: Model, ceiling: Ceiling | None = None, table: float = LARGEST_TABLE, shots: float = math.inf
) -> ExactCost:
    """Of a run of so many `shots`, which meets no rarer ones. A circuit that is too large or too bright is refused."""
    if circuit.by_sources:
        raise InputError(f"the exact sampler takes at most {DENSE_MODES:,} modes.")
    # The cost has a heavy tail, so the made-up shots thin out towards it, and each stands for a share of all.
    edges = np.geomspace(1, _RAREST_MOCK, _MOCK_SHOTS + 1)
    edges = edges[edges >= 0.5 / shots]
    shares = -np.diff(edges) / (1 - edges[-1])
    seconds, inexact, largest = 0.0, 0.0, 0.0
    for cov, mean in zip(circuit.covs, circuit.means, strict=True):
        tables = _made_up_tables(cov, mean, edges[1:], ceiling or _NO_CEILING)
        amplitudes = shares @ np.where(tables > table, 0, tables).sum(axis=1)
        seconds += circuit.modes * _SECONDS_PER_STEP + amplitudes * _SECONDS_PER_AMPLITUDE
        inexact, largest = inexact + shares @ (tables > table).any(axis=1), max(largest, tables.max())
    return ExactCost(float(seconds), min(1.0, float(inexact)), float(largest))


def cost_if_possible(circuit: Model, ceiling: Ceiling | None = None, table: int = QUICK_TABLE) -> ExactCost:
    """It is infinite for a circuit past the sampler's limits."""
    try:
        return exact_cost(circuit, ceiling, table)
    except InputError:
        return ExactCost(math.inf, 1.0, math.inf)


def _surely_exact_photons(modes: int, table: int) -> int:
    """The most photons in so many modes whose table fits however they lie. It is largest where they lie evenly."""
    each = math.floor(table ** (1 / max(modes, 1)) * (1 + 1e-12))  # patterns of one mode
    fuller = math.floor(math.log(table / each ** max(modes, 1)) / math.log1p(1 / each) + 1e-9)
    return modes * (each - 1) + fuller


def _made_up_tables(cov: Covariance, mean: Real, rarities: Real, ceiling: Ceiling) -> Real:
    """shots × modes: each step's Π(nᵢ + 1) over the modes before it.

    The counts are Poisson, at a brightness that is passed with the chance `rarities`. Its spread gives the total the
    state's own mean and variance.
    """
    photons = mean_photons(cov, mean).clip(min=1e-12)
    if photons.max() > _MOST_PHOTONS_PER_MODE:
        raise InputError(
            f"a mode holds {photons.max():.3g} photons on average, but the exact sampler is accurate "
            f"only up to {_MOST_PHOTONS_PER_MODE}."
        )
    total_variance = (np.sum(cov**2) - len(cov)) / 8 + mean @ cov @ mean / 4
    brightness_variance = max(total_variance / photons.sum() - 1, 1e-6) / photons.sum()
    brightness = brightness_variance * gammainccinv(1 / brightness_variance, rarities)
    counts = np.random.default_rng(0).poisson(np.outer(brightness, photons))
    log_factors, spent = np.log1p(counts), counts.clip(max=1) if ceiling.on_lit_modes else counts
    tables = np.exp((log_factors.cumsum(axis=1) - log_factors).clip(max=_LARGEST_LOGARITHM))
    tables[spent.cumsum(axis=1) - spent > ceiling.most] = 0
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
