"""Distributions of click totals: exact for a few detectors, and otherwise estimated in phase space."""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import invpascal

from gbsmps.circuits.model import Model
from gbsmps.gaussian.states import Real
from gbsmps.runtime.jit import kernel
from gbsmps.runtime.progress import progress
from gbsmps.truth.cumulants import dark_pieces
from gbsmps.truth.totals.distributions import Distribution, Totals
from gbsmps.truth.totals.positive_p import ExcessRoot, Real32, positive_p_photons, positive_p_roots

# Enumeration visits every set of detectors.
CHEAPLY_ENUMERATED = 20  #: up to this many detectors, it is always used
_MOST_ENUMERATED = 26  #: up to this many, it is used if phase space has heavy tails
_DETECTORS_AT_ONCE = 16  #: the sets of this many are held in memory together

# In phase space, a point costs about the square of the number of detectors.
_MOST_DETECTORS = 2400
_MOST_OPERATIONS = 2**33
_MOST_POINTS = 2**18
_POINTS_AT_ONCE = 256
_BATCHES = 32  #: independent estimates, whose scatter gives the error
_TAIL_POINTS = 256  #: the largest points, to which the tail is fitted
_SEED = 3709

#: As a total variation distance: a larger scatter refuses an estimate, and a larger error is warned of.
ROUGH = 0.05

#: An estimate that may lack more weight than this is refused.
_MOST_UNSEEN = 0.25


class PhaseSpaceBatches(NamedTuple):
    """Independent and unbiased estimates of a distribution."""

    estimates: Real  #: batches × counts × counts
    sizes: Real  #: each point's Σ|P(counts)|, which would be 1 if its probabilities were real and positive


def click_totals(circuit: Model, cut: int | None = None, least_unseen: float = 0.0) -> Totals:
    """The distributions of the total, and of the totals before and from the mode `cut`, by default the middle.

    `least_unseen` is a weight that phase space is known to miss, whatever its tail shows.
    """
    detectors = circuit.modes * circuit.detector.fanout
    if detectors > _MOST_DETECTORS:
        return Totals(None, None)
    if detectors > CHEAPLY_ENUMERATED:
        with np.errstate(all="ignore"):  # with little loss the estimate can diverge
            batches, sizes = phase_space_halves(circuit, min(_MOST_POINTS, _MOST_OPERATIONS // detectors**2), cut)
            unseen = max(unseen_weight(sizes), least_unseen)
            estimates = Totals(
                total=average_batches(np.array([sum_of_halves(batch) for batch in batches]), unseen),
                halves=average_batches(batches, unseen),
            )
        error_is_mostly_scatter = all(each and each.error > 2 * unseen for each in estimates)
        if error_is_mostly_scatter or detectors > _MOST_ENUMERATED:
            return estimates
    halves = enumerated_halves(circuit, cut)
    return Totals(Distribution(sum_of_halves(halves)), Distribution(halves))


def enumerated_halves(circuit: Model, cut: int | None = None) -> Real:
    """The joint totals by inclusion and exclusion, from the chance that each set of detectors stays dark.

    With S[a, b] its sum over the sets of a detectors before the cut and b after it, the chance that exactly i and j
    are dark is Σ (-1)^(a - i + b - j)·C(a, i)·C(b, j)·S[a, b].
    """
    fanout = circuit.detector.fanout
    detectors = np.repeat(np.arange(circuit.modes), fanout)
    before_cut = (cut or circuit.modes // 2) * fanout
    sums = np.zeros((before_cut + 1, len(detectors) - before_cut + 1), np.longdouble)
    for masks, dark in dark_pieces(circuit, detectors, 1 / fanout, _DETECTORS_AT_ONCE):
        a, b = np.bitwise_count(masks % 2**before_cut), np.bitwise_count(masks >> before_cut)
        cells = a.astype(np.int16) * sums.shape[1] + b
        # This is np.bincount in extended precision, which the alternating sum needs.
        order = np.argsort(cells, kind="stable")
        starts = np.flatnonzero(np.diff(cells[order], prepend=-1))
        sums.flat[cells[order[starts]]] += np.add.reduceat(dark[order].astype(np.longdouble), starts)
    left, right = (invpascal(size, "upper").astype(np.longdouble) for size in sums.shape)
    by_dark_detectors = left @ sums @ right.T
    return by_dark_detectors[::-1, ::-1].astype(float).clip(0)


def phase_space_halves(circuit: Model, points: int, cut: int | None = None) -> PhaseSpaceBatches:
    """Estimates of the joint totals, from about `points` points of the positive-P representation in all.

    At each point the detectors are independent, and dark with the complex "probability" e^(-n/k). So a point gives a
    whole distribution, and the average of those is the truth.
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
                first, second = np.split(_dark_chances(roots, circuit.means, fanout, rng), [cut * fanout], axis=1)
                first_real, first_imag = _poisson_binomial(*first.astype(float, order="C"))
                second_real, second_imag = _poisson_binomial(*second.astype(float, order="C"))
                batch += first_real @ second_real.T - first_imag @ second_imag.T
                sizes.append(_size(first_real, first_imag) * _size(second_real, second_imag))
            advance(1)
    return PhaseSpaceBatches(batches / (rounds * _POINTS_AT_ONCE), np.concatenate(sizes))


def unseen_weight(sizes: Real) -> float:
    """The weight that an estimate may lack, because some points are too rare to have been drawn.

    Hill's estimator fits the largest `sizes` with a tail P(size > s) ∝ s^(-1/k). The points beyond the largest then
    weigh 1/(1 - k) times as much as it does.
    """
    largest = np.sort(sizes)[-_TAIL_POINTS:]
    k = np.log(largest[1:] / largest[0]).mean()
    if not np.isfinite(k):
        return math.inf
    fitted_largest = largest[0] * _TAIL_POINTS**k
    beyond = max(largest[-1], fitted_largest) / len(sizes) / max(1 - k, 0.01)
    # Up to k = ½ the variance is finite, and the batches' scatter shows the whole error. From k = ¾ it all counts.
    share_not_in_scatter = np.clip(4 * k - 2, 0, 1)
    return float(beyond * share_not_in_scatter)


def average_batches(batches: Real, unseen: float, width: int = 1) -> Distribution | None:
    """The batches' mean with its expected total variation distance from the truth, or None if that is too large.

    A normal error's mean size is √(2/π) of its standard deviation, and the distance is half the sum of those sizes.
    """
    scatter = float(batches.std(axis=0, ddof=1).sum() / np.sqrt(2 * np.pi * len(batches)))
    if not (scatter < ROUGH and unseen < _MOST_UNSEEN):
        return None
    return Distribution(batches.mean(axis=0).clip(0), "phase space", scatter + unseen, width)


def _dark_chances(roots: list[ExcessRoot], means: Real, fanout: int, rng: np.random.Generator) -> Real32:
    """e^(-n/k) at random points: real and imaginary part × detectors × points."""
    decay, phase = positive_p_photons(roots, means, _POINTS_AT_ONCE, rng) / -fanout
    return (np.exp(decay) * np.array([np.cos(phase), np.sin(phase)])).repeat(fanout, axis=1)


@kernel
def _poisson_binomial(dark_real: Real, dark_imag: Real) -> tuple[Real, Real]:
    """The distribution of the clicks at each point, counts × points, as its real and its imaginary part.

    Each detector, dark with the chance d, turns P(c) into P(c - 1) + d·(P(c) - P(c - 1)).
    """
    detectors, points = dark_real.shape
    real, imag = np.zeros((detectors + 2, points)), np.zeros((detectors + 2, points))
    real[1] = 1  # row c + 1 belongs to c clicks
    for detector in range(detectors):
        d_real, d_imag = dark_real[detector], dark_imag[detector]
        for row in range(detector + 2, 0, -1):
            own_real, own_imag, fewer_real, fewer_imag = real[row], imag[row], real[row - 1], imag[row - 1]
            for point in range(points):
                step_real, step_imag = own_real[point] - fewer_real[point], own_imag[point] - fewer_imag[point]
                new_real = fewer_real[point] + step_real * d_real[point]
                new_imag = fewer_imag[point] + step_real * d_imag[point]
                own_real[point] = new_real - step_imag * d_imag[point]
                own_imag[point] = new_imag + step_imag * d_real[point]
    return real[1:], imag[1:]


def _size(real: Real, imag: Real) -> Real:
    return np.sqrt(real * real + imag * imag).sum(axis=0)


def sum_of_halves(halves: Real) -> Real:
    """The distribution of the total, from the joint distribution of two totals."""
    total_in_each_cell = np.indices(halves.shape).sum(axis=0)
    return np.bincount(total_in_each_cell.ravel(), halves.ravel()).astype(float)
