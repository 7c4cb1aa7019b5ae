"""A loop hafnian as a Gaussian integral. It shares no approximation with the cavity estimate, and so can check it.

With B = L·Lᵀ, y = L·ξ and ξ real standard normal, Z = E Π (γᵢ + yᵢ)^mᵢ. Where B has a low rank, quadrature gives
that exactly. Elsewhere the contour is moved to near a saddle point, and the curvature there is absorbed. For any
vectors t and d, with μ = γ + B·t and now L·Lᵀ = (I + B·diag d)⁻¹·B,

    Z = exp(-½ tᵀBt) · det(I + B·diag d)^(-½) · E Π (μᵢ + yᵢ)^mᵢ · exp(-tᵢ·yᵢ + ½ dᵢ·yᵢ²).

The mean of random draws is unbiased, but they never reach a distant second saddle. So saddles are sought from many
starts. The two largest are parted by writing 1 = Φ(s) + Φ(-s), with Φ the normal distribution function and s linear
in y. Both terms are analytic, so each may take its own contour. The sizes of any further saddles join the error.
"""

import math
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import eigvalsh_tridiagonal
from scipy.special import log_ndtr

from gbsmps.decomposition.mixture import Complex64
from gbsmps.gaussian.states import Complex, Indices, Real
from gbsmps.truth.loop_hafnians.branching import Photons

_RANK_CUT = 1e-6  # of B's norm. What is smaller is the rounding of single precision.
_ROUNDING_PER_PHOTON = 2e-7  # what that rounding does to log |Z|²
_BATCH_ENTRIES = 2**16  # modes × draws, so that a batch stays in the cache
_ROWS_AT_ONCE = 16  # factors whose product cannot overflow single precision

# The search for saddles.
_ROUNDS, _STEP, _AT_REST = 40, 0.5, 0.3  # of the damped iteration, and the last move in ξ of one that has converged
_REFLECTIONS, _RANDOM_STARTS = 6, 24  # B's strongest directions that are reflected one by one, and the other starts
_APART = 4  # the squared distance in ξ from which one contour's draws may miss the other saddle
_SHARPNESS = 4.5  # s at the two saddles. Each term keeps only Φ(-4.5) of the saddle that its draws cannot reach.
_NEGLIGIBLE = 1e-5  # a saddle's size beside the largest

_TRIAL_DRAWS = 2048  # on each contour that is tried
# The largest eigenvalue of Re Lᵀ·diag d·L that is allowed, and the factor on d until it is met. From ½ on the draws
# are so narrow that their variance is infinite, and a small scatter would hide what they never reach.
_STEEPEST, _FLATTENING, _MOST_FLATTENINGS = 0.33, 0.6, 5

# When the scatter of the draws is not believed.
FEWEST_DRAWS = 2048
_LARGEST_ERROR = 0.1  # of log |Z|²
_HEAVIEST_TAIL = 0.7  # the Pareto shape of the largest draws, as in Pareto-smoothed importance sampling


class IntegralValue(NamedTuple):
    """A loop hafnian from its integral."""

    log: float  #: log |lhaf|², or NaN if the integral cannot tell
    error: float  #: its standard error, which is then infinite
    draws: int = 0  #: that were made, trials included


class _Shape(NamedTuple):
    """With aᵢ = μ̄ᵢ/(|μᵢ|² + κ·E|yᵢ|²) in place of 1/μᵢ, a contour has t = m·a and d = λ·m·a²."""

    softening: float  #: κ
    absorbed: float  #: λ


_SHAPES = _Shape(1.0, 0.75), _Shape(1.0, 1.0), _Shape(0.5, 1.0)


class _Saddle(NamedTuple):
    shift: Complex  #: t
    log_size: float  #: roughly, log |its share of Z|


class _Side(NamedTuple):
    """The factor Φ(offset + slopes·(μ + y)) that keeps one saddle and drops the other."""

    slopes: Complex
    offset: complex


class _Contour(NamedTuple):
    shift: Complex  #: t
    centre: Complex  #: μ
    curvature: Complex  #: d
    root: Complex  #: L
    log_factor: complex  #: of all that stands before the mean
    side: _Side | None


class _Term(NamedTuple):
    """One saddle's share of Z, on the best of the contours that were tried."""

    contour: _Contour
    log_size: float  #: of the trial's mean
    scatter: float  #: of one draw, over that size


class LoopIntegral:
    """The integral for one shot's photons. `pairs` is the B of all modes."""

    def __init__(self, pairs: Complex64, photons: Photons) -> None:
        self._counts, self._loops = photons.counts, photons.loops
        self._links = pairs[np.ix_(photons.modes, photons.modes)].astype(complex)
        # About what one photon contributes. Any scale is valid, but one that makes the modes alike cancels least.
        self._sizes = np.sqrt(abs(self._loops) ** 2 + np.sqrt(abs(self._links) ** 2 @ self._counts)) + 1e-30
        self._scale = np.sqrt(self._counts) / self._sizes
        self._scaled_links = self._links * np.outer(self._scale, self._scale)

    @cached_property
    def _span(self) -> Complex:
        return _column_span(self._scaled_links)

    @property
    def rank(self) -> int:
        """That of B on the occupied modes, and so the integral's dimension."""
        return self._span.shape[1]

    @cached_property
    def _root(self) -> Complex:
        """L with L·Lᵀ = B, as modes × rank, with the strongest column first."""
        core = self._span.conj().T @ self._scaled_links @ self._span.conj()
        return self._span @ _takagi_root(core) / self._scale[:, None]

    @property
    def quadrature_points(self) -> int:
        """The cost of `by_quadrature`. A Gauss-Hermite rule of n points is exact up to the degree 2n - 1."""
        return (int(self._counts.sum()) // 2 + 1) ** self.rank

    def by_quadrature(self) -> IntegralValue:
        """Exact but for rounding, which cancellation among the points may magnify."""
        photons, batch = int(self._counts.sum()), max(64, _BATCH_ENTRIES // len(self._counts))
        abscissas, log_weights = _gauss_hermite(photons // 2 + 1)
        strides = len(abscissas) ** np.arange(self.rank)
        loops, root, parts = self._loops / self._sizes, self._root / self._sizes[:, None], []
        for start in range(0, self.quadrature_points, batch):
            points = np.arange(start, min(start + batch, self.quadrature_points))
            digits = points // strides[:, None] % len(abscissas)
            log_sizes, phases = _product(loops[:, None] + root @ abscissas[digits], self._counts)
            parts.append((log_sizes + log_weights[digits].sum(axis=0), phases))
        log_sizes, phases = (np.concatenate(column) for column in zip(*parts, strict=True))
        sizes = np.exp(log_sizes - log_sizes.max())
        total = abs(sizes @ phases)
        cancellation = sizes.sum() / total if total else math.inf
        error = photons * (_ROUNDING_PER_PHOTON + 1e-14 * cancellation)
        if not error < _LARGEST_ERROR:
            return IntegralValue(math.nan, math.inf)
        return IntegralValue(2 * float(math.log(total) + log_sizes.max() + self._counts @ np.log(self._sizes)), error)

    def by_contour(self, draws: int, rng: np.random.Generator, goal: float = 0.0) -> IntegralValue:
        """From so many draws of ±ξ, or from fewer where a trial shows that they reach the standard error `goal`."""
        if not self.rank:
            return self.by_quadrature()
        with np.errstate(all="ignore"):
            saddles = self._saddles(rng)
            sides = self._sides(saddles)
            terms = [self._best_term(saddle, side, rng) for saddle, side in zip(saddles, sides, strict=False)]
            made, tried = len(sides) * len(_SHAPES) * _TRIAL_DRAWS, [term for term in terms if term]
            if len(tried) < len(terms):
                return IntegralValue(math.nan, math.inf, made)
            log_scale = max(term.log_size for term in tried)
            scatters = np.array([term.scatter * math.exp(term.log_size - log_scale) + 1e-12 for term in tried])
            if goal:
                draws = int(min(draws, (2 * scatters.sum() / goal) ** 2))
            shares = (draws * scatters / scatters.sum()).astype(int).clip(min=FEWEST_DRAWS)
            samples = [
                _draw(term.contour, self._counts, share, rng, log_scale)
                for term, share in zip(tried, shares, strict=True)
            ]
            total, made = sum(sample.mean() for sample in samples), made + int(shares.sum())
            left_out = sum(math.exp(saddle.log_size - saddles[0].log_size) for saddle in saddles[len(sides) :])
            variance = sum(_variance_of_mean(sample / total) for sample in samples)
            error = 2 * (math.sqrt(variance) + left_out / abs(total)) + _ROUNDING_PER_PHOTON * self._counts.sum()
        if not error < _LARGEST_ERROR:
            return IntegralValue(math.nan, math.inf, made)
        return IntegralValue(2 * float(math.log(abs(total)) + log_scale), float(error), made)

    def _iterate(self, shifts: Complex, floors: Real, rounds: int) -> Complex:
        """Towards t = m·a, for each row of `shifts`. `floors` is κ·E|y|²."""
        for _ in range(rounds):
            centres = self._loops + shifts @ self._root @ self._root.T
            shifts = shifts + _STEP * (self._counts * centres.conj() / (abs(centres) ** 2 + floors) - shifts)
        return shifts

    def _saddles(self, rng: np.random.Generator) -> list[_Saddle]:
        """Those that lie apart and are not negligible, the largest first."""
        root, floors = self._root, _variances(self._root)
        first = self._iterate(np.zeros((1, len(root)), complex), floors, _ROUNDS)
        signs = np.vstack([np.ones(self.rank), -np.ones(self.rank), 1 - 2 * np.eye(self.rank)[:_REFLECTIONS]])
        scattered = rng.standard_normal((_RANDOM_STARTS, self.rank)) * math.sqrt(self._counts.sum() / self.rank)
        centres = self._loops + np.vstack([signs * (first @ root), scattered]) @ root.T
        before = self._iterate(self._counts * centres.conj() / (abs(centres) ** 2 + floors), floors, _ROUNDS)
        shifts = self._iterate(before, floors, 1)
        at_rest = np.linalg.norm((shifts - before) @ root, axis=1) < _STEP * _AT_REST
        shifts = shifts[at_rest] if at_rest.any() else first  # any shift is valid, if seldom good
        points = shifts @ root
        log_sizes = (np.log(abs(self._loops + points @ root.T) ** 2 + floors) @ self._counts) / 2
        log_sizes -= (points**2).sum(axis=1).real / 2
        kept: list[int] = []
        for index in np.argsort(-log_sizes):
            apart = (np.linalg.norm(points[kept] - points[index], axis=1) ** 2 > _APART).all()
            if apart and not log_sizes[index] - log_sizes.max() < math.log(_NEGLIGIBLE):
                kept.append(index)
        return [_Saddle(shifts[index], log_sizes[index]) for index in kept]

    def _sides(self, saddles: list[_Saddle]) -> list[_Side | None]:
        """For the two largest saddles, if the line between them is near enough to real for Φ to part them."""
        if len(saddles) == 1:
            return [None]
        between, middle = saddles[0].shift - saddles[1].shift, (saddles[0].shift + saddles[1].shift) / 2
        squared_distance = between @ self._links @ between
        if squared_distance.real < max(_APART, abs(squared_distance.imag)):
            return [None]
        slopes = between * (2 * _SHARPNESS / squared_distance)
        offset = -slopes @ (self._loops + self._links @ middle)
        return [_Side(slopes, offset), _Side(-slopes, -offset)]

    def _best_term(self, saddle: _Saddle, side: _Side | None, rng: np.random.Generator) -> _Term | None:
        variances, terms = _variances(self._root), []
        for shape in _SHAPES:
            if contour := self._contour(saddle, side, shape, variances):
                variances = _variances(contour.root)
                log_centre = contour.log_factor.real + float(self._counts @ np.log(_sizes_on(contour)))
                sample = _draw(contour, self._counts, _TRIAL_DRAWS, rng, log_centre)
                if 0 < (size := abs(sample.mean())) < math.inf:
                    terms.append(_Term(contour, log_centre + math.log(size), sample.std() / size))
        return min(terms, key=lambda term: term.log_size + np.log(term.scatter), default=None)

    def _contour(self, saddle: _Saddle, side: _Side | None, shape: _Shape, variances: Real) -> _Contour | None:
        """None if no share of the curvature leaves the draws wide enough."""
        floors = shape.softening * variances + 1e-60
        shift = self._iterate(saddle.shift, floors, _ROUNDS // 2)
        point = shift @ self._root
        centre = self._loops + self._root @ point
        curvature = shape.absorbed * shift**2 / self._counts
        # Of all L with the right product, a Takagi factor in this scale moves the factors μ + y least.
        scale = np.sqrt(self._counts / (abs(centre) ** 2 + floors))[:, None]
        span, triangle = np.linalg.qr(scale * self._root)
        for _ in range(_MOST_FLATTENINGS):
            bend = np.eye(self.rank) + (self._root.T * curvature) @ self._root
            root = span @ _takagi_root(triangle @ np.linalg.solve(bend, triangle.T)) / scale
            absorbed = (root.T * curvature) @ root
            if np.linalg.eigvalsh(absorbed.real)[-1] < _STEEPEST:
                break
            curvature = _FLATTENING * curvature
        else:
            return None
        # det(I + B·diag d)⁻¹ = det(I - Lᵀ·diag d·L). Its root's sign matters only between two saddles.
        remaining = np.eye(self.rank) - absorbed
        log_det = np.log(np.linalg.eigvals(remaining)).sum() if side else np.linalg.slogdet(remaining).logabsdet
        return _Contour(shift, centre, curvature, root, complex(log_det - point @ point) / 2, side)


def _variances(root: Complex) -> Real:
    """E|yᵢ|²."""
    return (abs(root) ** 2).sum(axis=1) + 1e-60


def _sizes_on(contour: _Contour) -> Real:
    """The root mean square of each μᵢ + yᵢ."""
    return np.sqrt(abs(contour.centre) ** 2 + _variances(contour.root))


def _draw(contour: _Contour, counts: Indices, draws: int, rng: np.random.Generator, log_scale: float) -> Complex:
    """The integrand over e^log_scale, each as the mean at ξ and -ξ. The modes are scaled to fit single precision."""
    sizes, values = _sizes_on(contour), np.empty(draws, complex)
    log_factor = contour.log_factor + counts @ np.log(sizes) - log_scale
    centre = (contour.centre / sizes).astype(np.complex64)[:, None]
    half_curvature = (contour.curvature * sizes**2 / 2).astype(np.complex64)
    root = (contour.root / sizes[:, None]).T.astype(np.complex64, order="C").view(np.float32)
    tilt, batch = contour.shift @ contour.root, max(256, _BATCH_ENTRIES // len(counts))
    for start in range(0, draws, batch):
        normals = rng.standard_normal((min(batch, draws - start), len(root)), np.float32)
        y = np.ascontiguousarray((normals @ root).view(np.complex64).T)
        even, odd, pair = log_factor + (half_curvature @ (y * y)).astype(complex), _real_times(normals, tilt), 0
        for sign, factors in (1, centre + y), (-1, centre - y):
            log_sizes, phases = _product(factors, counts)
            logs = log_sizes + even - sign * odd
            if contour.side:
                slopes, offset = contour.side
                logs += log_ndtr(offset + slopes @ contour.centre + sign * _real_times(normals, slopes @ contour.root))
            pair += phases * np.exp(logs)
        values[start : start + batch] = pair / 2
    return values


def _real_times(normals: NDArray[np.float32], vector: Complex) -> Complex:
    """normals·vector, without making the large matrix complex."""
    return (normals @ vector.astype(np.complex64).view(np.float32).reshape(-1, 2)).astype(float).view(complex).ravel()


class _Polar(NamedTuple):
    log_sizes: Real
    phases: Complex


def _product(factors: NDArray[Any], counts: Indices) -> _Polar:
    """Π factorsᵢ^countsᵢ down each column, by Horner's rule on the counts' bits."""
    log_sizes, phases = np.zeros(factors.shape[1]), np.ones(factors.shape[1], complex)
    for bit in reversed(range(int(counts.max()).bit_length())):
        rows = np.flatnonzero(counts >> bit & 1)
        phases *= phases
        for start in range(0, len(rows), _ROWS_AT_ONCE):
            phases *= factors[rows[start : start + _ROWS_AT_ONCE]].prod(axis=0)
        sizes = abs(phases) + 1e-300
        log_sizes = 2 * log_sizes + np.log(sizes)
        phases *= 1 / sizes
    return _Polar(log_sizes, phases)


def _variance_of_mean(sample: Complex) -> float:
    """That of the real part, with room for one more draw as large as the largest. Infinite if the tail is heavy."""
    deviations = sample - sample.mean()
    tail = np.sort(abs(deviations))[-int(3 * math.sqrt(len(sample))) :]
    largest = float(tail[-1]) / len(sample)
    pareto_shape = np.log(tail[1:] / tail[0]).mean()  # Hill's estimate
    if pareto_shape > _HEAVIEST_TAIL and tail[-1] > 1e-3:
        return math.inf
    return float(deviations.real.var()) / len(sample) + largest**2


def _column_span(matrix: Complex) -> Complex:
    """Orthonormal columns that span the matrix's. Random combinations find a low rank at a low cost."""
    size, norm, width = len(matrix), np.linalg.norm(matrix), 8
    while width < size or width == 8:
        combinations = matrix @ np.random.default_rng(0).standard_normal((size, width)) / math.sqrt(width)
        vectors, values, _ = np.linalg.svd(combinations, full_matrices=False)
        rank = int((values > _RANK_CUT * norm).sum())
        if rank < width - 2:
            # One step of the power method takes the rounding errors out of the vectors.
            return np.linalg.qr(matrix @ vectors[:, :rank].conj()).Q
        width = 3 * width
    return np.eye(size, dtype=complex)


def _takagi_root(matrix: Complex) -> Complex:
    """F with F·Fᵀ = matrix and orthogonal columns, the longest first. The real form copes with equal lengths."""
    size = len(matrix)
    values, vectors = np.linalg.eigh(np.block([[matrix.real, matrix.imag], [matrix.imag, -matrix.real]]))
    values, vectors = values[::-1][:size], vectors[:, ::-1][:, :size]
    return (vectors[:size] + 1j * vectors[size:]) * np.sqrt(values.clip(min=0))


class _Rule(NamedTuple):
    abscissas: Real
    log_weights: Real


@lru_cache(maxsize=256)
def _gauss_hermite(points: int) -> _Rule:
    """For the standard normal. The weights 1/(n·hₙ₋₁(x)²) are kept as logarithms, since the far ones underflow."""
    abscissas = eigvalsh_tridiagonal(np.zeros(points), np.sqrt(np.arange(1, points)))
    before, hermite, log_scale = np.zeros(points), np.ones(points), np.zeros(points)
    for degree in range(1, points):
        before, hermite = hermite, (abscissas * hermite - math.sqrt(degree - 1) * before) / math.sqrt(degree)
        scale = np.hypot(before, hermite)
        before, hermite, log_scale = before / scale, hermite / scale, log_scale + np.log(scale)
    return _Rule(abscissas, -math.log(points) - 2 * (log_scale + np.log(abs(hermite))))
