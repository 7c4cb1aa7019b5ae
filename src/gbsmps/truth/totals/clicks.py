"""Distributions of click totals: exact for a few detectors, and otherwise estimated in phase space."""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import invpascal

from gbsmps.circuits.model import Model
from gbsmps.gaussian.states import Real, passive
from gbsmps.runtime.jit import kernel
from gbsmps.runtime.progress import progress
from gbsmps.truth.cumulants import dark_pieces
from gbsmps.truth.totals.distributions import Distribution

Single = NDArray[np.float32]

_CHEAPLY_ENUMERATED, _MOST_ENUMERATED = 20, 26  # detectors
_MOST_DETECTORS = 2400
_BATCHES = 32
_POINTS_AT_ONCE = 256
_MOST_POINTS = 2**18
_OPERATIONS = 2**33
ROUGH, _MOST_UNSEEN = 0.05, 0.25  # as total variation distances
_SEED = 3709
_TAIL_POINTS = 256
_TABLE = 16  # detectors


def click_totals(circuit: Model, cut: int | None = None) -> tuple[Distribution | None, Distribution | None]:
    """The distributions of the total, and of the totals before and from the mode `cut`, where they are in reach."""
    detectors = circuit.modes * circuit.detector.fanout
    if detectors > _MOST_DETECTORS:
        return None, None
    if detectors > _CHEAPLY_ENUMERATED:
        with np.errstate(all="ignore"):  # with little loss the estimate can diverge
            batches, sizes = phase_space_halves(circuit, min(_MOST_POINTS, _OPERATIONS // detectors**2), cut)
            unseen = unseen_weight(sizes)
            estimates = (
                average_batches(np.array([_totals(batch) for batch in batches]), unseen),
                average_batches(batches, unseen),
            )
        if detectors > _MOST_ENUMERATED or all(each and each.error > 2 * unseen for each in estimates):
            return estimates
    halves = enumerated_halves(circuit, cut)
    return Distribution(_totals(halves)), Distribution(halves)


def enumerated_halves(circuit: Model, cut: int | None = None) -> Real:
    """The joint totals by inclusion and exclusion, from the chance that each set of detectors stays dark.

    With S[a, b] its sum over the sets of a detectors before the cut and b after it, the chance that exactly i and j
    are dark is Σ (-1)^(a - i + b - j)·C(a, i)·C(b, j)·S[a, b].
    """
    fanout = circuit.detector.fanout
    detectors, first = np.repeat(np.arange(circuit.modes), fanout), (cut or circuit.modes // 2) * fanout
    sums = np.zeros((first + 1, len(detectors) - first + 1), np.longdouble)
    for masks, dark in dark_pieces(circuit, detectors, 1 / fanout, _TABLE):
        cells = np.bitwise_count(masks % 2**first).astype(np.int16) * sums.shape[1] + np.bitwise_count(masks >> first)
        order = np.argsort(cells, kind="stable")
        starts = np.flatnonzero(np.diff(cells[order], prepend=-1))
        sums.flat[cells[order[starts]]] += np.add.reduceat(dark[order].astype(np.longdouble), starts)
    left, right = (invpascal(size, "upper").astype(np.longdouble) for size in sums.shape)
    return (left @ sums @ right.T)[::-1, ::-1].astype(float).clip(0)


def unseen_weight(sizes: Real) -> float:
    """What the estimate may lack for want of rarer points than it met. `sizes` is each point's Σ|P(count)|.

    Hill's estimator fits the largest with a tail P(size > s) ∝ s^(-1/k). The points beyond the largest then weigh
    1/(1 - k) times as much as it does. Up to k = ½ the variance is finite, and the batches' scatter has all the error.
    """
    largest = np.sort(sizes)[-_TAIL_POINTS:]
    k = np.log(largest[1:] / largest[0]).mean()
    if not np.isfinite(k):
        return math.inf
    beyond = max(largest[-1], largest[0] * _TAIL_POINTS**k) / len(sizes) / max(1 - k, 0.01)
    return float(beyond * np.clip(4 * k - 2, 0, 1))


def phase_space_halves(circuit: Model, points: int, cut: int | None = None) -> tuple[Real, Real]:
    """Independent unbiased estimates of the joint totals from about `points` points in all, and each point's size.

    In the positive-P representation the quadratures are μ + √(V - I)·ξ with ξ standard normal, which is
    complex where V is squeezed. At each point the detectors are independent, and dark with the complex
    "probability" e^(-n/k), where n = (x² + p²)/4. So a point gives a whole distribution, and the average of
    those is the truth.
    """
    fanout, modes = circuit.detector.fanout, circuit.modes
    roots = positive_p_roots(circuit)
    rounds = max(1, points // (_BATCHES * _POINTS_AT_ONCE))
    rng = np.random.default_rng(_SEED)
    cut, sizes = cut or modes // 2, []
    batches = np.zeros((_BATCHES, cut * fanout + 1, (modes - cut) * fanout + 1))
    with progress("click totals", _BATCHES) as advance:
        for batch in batches:
            for _ in range(rounds):
                dark = _dark(roots, circuit.means, fanout, rng)
                first, second = (
                    _poisson_binomial(*half.astype(float, order="C")) for half in np.split(dark, [cut * fanout], axis=1)
                )
                batch += first[0] @ second[0].T - first[1] @ second[1].T
                sizes.append(_size(*first) * _size(*second))
            advance(1)
    return batches / (rounds * _POINTS_AT_ONCE), np.concatenate(sizes)


def _size(real: Real, imag: Real) -> Real:
    return np.sqrt(real * real + imag * imag).sum(axis=0)


def positive_p_roots(circuit: Model) -> list[tuple[Single, Single]]:
    if not (circuit.by_sources and circuit.sources):
        return [_square_root(cov - np.eye(len(cov))) for cov in circuit.covs]
    optics, excesses = passive(circuit.sources.transfer.astype(np.complex64)), circuit.sources.variances - 1
    roots = [(optics * np.sqrt(abs(each), dtype=np.float32), each) for each in excesses.reshape(circuit.parts, -1)]
    return [(root[:, excess > 0].astype(np.float32), root[:, excess < 0].astype(np.float32)) for root, excess in roots]


def _square_root(matrix: Real) -> tuple[Single, Single]:
    """A and B with AAᵀ - BBᵀ = `matrix`, and as few columns as may be."""
    values, vectors = np.linalg.eigh(matrix)
    scaled = (vectors * np.sqrt(np.abs(values))).astype(np.float32)
    return scaled[:, values > 1e-12], scaled[:, values < -1e-12]


def positive_p_photons(
    roots: list[tuple[Single, Single]], means: Real, points: int, rng: np.random.Generator
) -> Single:
    """n at random points: real and imaginary part × modes × points."""
    photons = np.zeros((2, means.shape[1], points), np.float32)
    for root, mean in zip(roots, means, strict=True):
        real, imag = (part @ rng.standard_normal((part.shape[1], points), np.float32) for part in root)
        real += mean.astype(np.float32)[:, None]
        photons[0] += (real * real - imag * imag) / 4
        photons[1] += real * imag / 2
    return np.add(*np.split(photons, 2, axis=1))


def _dark(roots: list[tuple[Single, Single]], means: Real, fanout: int, rng: np.random.Generator) -> Single:
    """e^(-n/k) at random points: real and imaginary part × detectors × points."""
    decay, phase = positive_p_photons(roots, means, _POINTS_AT_ONCE, rng) / -fanout
    return (np.exp(decay) * np.array([np.cos(phase), np.sin(phase)])).repeat(fanout, axis=1)


@kernel
def _poisson_binomial(dark_real: Real, dark_imag: Real) -> tuple[Real, Real]:
    """The coefficients of ∏ (d + (1 - d)·z) over the detectors at each point: real and imaginary part."""
    detectors, points = dark_real.shape
    real, imag = np.zeros((detectors + 2, points)), np.zeros((detectors + 2, points))
    real[1] = 1  # row c + 1 belongs to c clicks
    for detector in range(detectors):
        d_real, d_imag = dark_real[detector], dark_imag[detector]
        for row in range(detector + 2, 0, -1):
            own_real, own_imag, less_real, less_imag = real[row], imag[row], real[row - 1], imag[row - 1]
            for point in range(points):
                a, b = own_real[point] - less_real[point], own_imag[point] - less_imag[point]
                c, d = less_real[point] + a * d_real[point], less_imag[point] + a * d_imag[point]
                own_real[point], own_imag[point] = c - b * d_imag[point], d + b * d_real[point]
    return real[1:], imag[1:]


def _totals(halves: Real) -> Real:
    return np.bincount(np.indices(halves.shape).sum(axis=0).ravel(), halves.ravel()).astype(float)


def average_batches(batches: Real, unseen: float, width: int = 1) -> Distribution | None:
    """The batches' mean. A normal error's mean size is √(2/π) of its standard deviation."""
    scatter = float(batches.std(axis=0, ddof=1).sum() / np.sqrt(2 * np.pi * len(batches)))
    if not (scatter < ROUGH and unseen < _MOST_UNSEEN):
        return None
    return Distribution(batches.mean(axis=0).clip(0), "phase space", scatter + unseen, width)
