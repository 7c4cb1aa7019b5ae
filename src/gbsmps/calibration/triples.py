"""The third cumulants of the clicks, with their gradient.

They follow from the chances G = exp(-d) · ∏ det(I + Q)^(-1/2) that one, two or three outputs stay dark. Between two
modes Q has the block [[n, m], [m*, n*]]. Such blocks multiply among themselves, and are held here as pairs (n, m).
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from gbsmps.calibration.moments import Gradient, Prediction
from gbsmps.circuits.model import Model
from gbsmps.gaussian.detectors import Detector
from gbsmps.gaussian.states import Complex, Indices, Real
from gbsmps.referee.statistics import PublishedStatistics, cumulants_of_moments, measure
from gbsmps.referee.stream import Shots
from gbsmps.runtime.jit import inline, kernel
from gbsmps.truth.reference import FACES, Truth
from gbsmps.truth.subsets import all_subsets, choose_subsets, positions

_MOST_TRIPLES = 500_000
_RARE_COUNTS = 5  #: added to the clicks expected of a triple, so that a rare one gets no great weight

Block = tuple[complex, complex]


class Triples(NamedTuple):
    """Measured cumulants."""

    subsets: Indices
    values: Real
    errors: Real  #: those of independent modes

    def where(self, chosen: np.ndarray) -> "Triples":
        return Triples(*(own[chosen] for own in self))


def published_triples(circuit: Model, published: PublishedStatistics) -> Triples | None:
    if len(published.moments) < 3 or published.moments[2] is None or not circuit.detector.binary:
        return None
    subsets = _subsets(circuit.modes)
    means, _, values = cumulants_of_moments(circuit.modes, published.moments, subsets)
    return _with_errors(subsets[2], values, means, published.shots)


def measured_triples(modes: int, chunks: Iterable[Shots], threads: int) -> Triples:
    """Any count is taken as a click."""
    subsets = _subsets(modes)
    truth = Truth(Detector("threshold"), subsets, [], np.zeros(modes), None, None)
    found = measure(truth, (chunk.clip(max=1) for chunk in chunks), threads)
    return _with_errors(subsets[2], found.cumulants[2].values, found.cumulants[0].values, found.shots)


def _subsets(modes: int) -> list[Indices]:
    return [all_subsets(modes, 1), all_subsets(modes, 2), choose_subsets(modes, 3, _MOST_TRIPLES)]


def _with_errors(subsets: Indices, values: Real, means: Real, shots: int) -> Triples:
    variances = (means * (1 - means))[subsets].prod(axis=1) + _RARE_COUNTS / shots
    return Triples(subsets, values, np.sqrt(variances / shots))


class TripleModel:
    """The cumulants of these triples, for light without a displacement."""

    def __init__(self, modes: int, triples: Indices) -> None:
        singles, pairs = all_subsets(modes, 1), all_subsets(modes, 2)
        # One table holds the modes, the pairs and the triples. An extra mode, which is empty, fills the short rows.
        padded = [np.pad(own, [(0, 0), (0, 3 - own.shape[1])], constant_values=modes) for own in (singles, pairs)]
        self._subsets, self._first = np.concatenate([*padded, triples]), modes + len(pairs)
        self._faces = np.array([modes + positions(triples[:, face], pairs, modes) for face in FACES])
        self._opposite = triples[:, ::-1].T.copy()

    def chances(self, prediction: Prediction) -> Real:
        """The table of G."""
        return _dark(*_blocks(prediction), np.append(np.exp(-prediction.light.dark_counts), 1), self._subsets)

    def cumulants(self, chances: Real) -> Real:
        singles = chances[self._opposite]
        return (chances[self._faces] * singles).sum(axis=0) - chances[self._first :] - 2 * singles.prod(axis=0)

    def with_gradient(self, prediction: Prediction) -> tuple[Real, Callable[[Real], Gradient]]:
        """The cumulants, and the gradient of their sum with any factors."""
        chances = self.chances(prediction)

        def gradient(factors: Real) -> Gradient:
            singles = chances[self._opposite]
            by_singles = chances[self._faces] - 2 * singles[[1, 2, 0]] * singles[[2, 0, 1]]
            by_faces = np.bincount(self._faces.ravel(), (factors * singles).ravel(), self._first)
            by_faces += np.bincount(self._opposite.ravel(), (factors * by_singles).ravel(), self._first)
            by_logs: Real = np.concatenate([by_faces, -factors], dtype=float) * chances
            n, m = (own[:, :-1, :-1] for own in _summed_inverses(*_blocks(prediction), self._subsets, -by_logs / 2))
            n, m = n + np.triu(n, 1).conj().mT, m + np.triu(m, 1).mT
            by_state = np.block([[n, m], [m.conj(), n.conj()]])
            by_rows = np.einsum("pab,pba->a", by_state, prediction.state).real
            by_dark_counts = -np.bincount(self._subsets.ravel(), by_logs.repeat(3))[:-1].astype(float)
            return Gradient(by_state, by_rows.reshape(2, -1).sum(axis=0), by_dark_counts)

        return self.cumulants(chances), gradient


def _blocks(prediction: Prediction) -> tuple[Complex, Complex]:
    """N and M, with the empty mode."""
    n, m = np.split(np.split(prediction.state, 2, axis=1)[0], 2, axis=2)
    return np.pad(n, [(0, 0), (0, 1), (0, 1)]), np.pad(m, [(0, 0), (0, 1), (0, 1)])


@kernel
def _dark(n: Complex, m: Complex, of_dark_counts: Real, subsets: Indices) -> Real:
    chances = np.empty(len(subsets))
    for row in range(len(subsets)):
        i, j, k = subsets[row, 0], subsets[row, 1], subsets[row, 2]
        determinant = 1.0
        for part in range(len(n)):
            (first, second, third), _ = _factored(n, m, part, i, j, k)
            determinant *= _determinant(first) * _determinant(second) * _determinant(third)
        chances[row] = of_dark_counts[i] * of_dark_counts[j] * of_dark_counts[k] / np.sqrt(determinant)
    return chances


@kernel
def _summed_inverses(n: Complex, m: Complex, subsets: Indices, factors: Real) -> tuple[Complex, Complex]:
    """The upper triangles of Σ factor·(I + Q)⁻¹, with each subset's inverse in its own rows and columns."""
    of_n, of_m = np.zeros_like(n), np.zeros_like(m)
    for part in range(len(n)):
        for row, factor in enumerate(factors):
            i, j, k = subsets[row, 0], subsets[row, 1], subsets[row, 2]
            (first, second, third), (p, q, r) = _factored(n, m, part, i, j, k)
            zero = 0j, 0j
            kk = _inverse(third)
            jk = _less(zero, r, kk)
            jj = _less(_inverse(second), r, _adjoint(jk))
            ik = _less(_less(zero, p, jk), q, kk)
            ij = _less(_less(zero, p, jj), q, _adjoint(jk))
            ii = _less(_less(_inverse(first), p, _adjoint(ij)), q, _adjoint(ik))
            for a, b, block in (i, i, ii), (i, j, ij), (i, k, ik), (j, j, jj), (j, k, jk), (k, k, kk):
                of_n[part, a, b] += factor * block[0]
                of_m[part, a, b] += factor * block[1]
    return of_n, of_m


@inline
def _factored(n: Complex, m: Complex, part: int, i: int, j: int, k: int) -> tuple[tuple[Block, ...], tuple[Block, ...]]:
    """I + Q = U†·D·U on three modes: the blocks of the diagonal D, and those above the diagonal of U."""
    ij, ik = (n[part, i, j], m[part, i, j]), (n[part, i, k], m[part, i, k])
    first = 1 + n[part, i, i], m[part, i, i]
    p, q = _times(_inverse(first), ij), _times(_inverse(first), ik)
    second = _less((1 + n[part, j, j], m[part, j, j]), _adjoint(ij), p)
    jk = _less((n[part, j, k], m[part, j, k]), _adjoint(ij), q)
    r = _times(_inverse(second), jk)
    third = _less(_less((1 + n[part, k, k], m[part, k, k]), _adjoint(ik), q), _adjoint(jk), r)
    return (first, second, third), (p, q, r)


@inline
def _times(a: Block, b: Block) -> Block:
    return a[0] * b[0] + a[1] * b[1].conjugate(), a[0] * b[1] + a[1] * b[0].conjugate()


@inline
def _less(total: Block, a: Block, b: Block) -> Block:
    """total - a·b."""
    n, m = _times(a, b)
    return total[0] - n, total[1] - m


@inline
def _adjoint(a: Block) -> Block:
    return a[0].conjugate(), a[1]


@inline
def _determinant(a: Block) -> float:
    """Of a Hermitian block."""
    return a[0].real ** 2 - a[1].real ** 2 - a[1].imag ** 2


@inline
def _inverse(a: Block) -> Block:
    """Of a Hermitian block."""
    scale = 1 / _determinant(a)
    return a[0].real * scale + 0j, -a[1] * scale
