"""The entries of T as parameters: their prior, and the statistics' derivatives by them.

A statistic depends on one or two rows of T. So the Jacobian J is held row by row, and JᵀJ is nearly its own diagonal
blocks, one for each row.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from gbsmps.calibration.data import Observed
from gbsmps.calibration.light import Light
from gbsmps.calibration.moments import Prediction
from gbsmps.circuits.model import PAIR_SPLITTER, Model, Sources
from gbsmps.gaussian.states import Complex, Real

_WIDTHS = 0.01 * 2.0 ** np.arange(7)  #: that the data choose among, as shares of each entry
_FLOOR = 0.3  #: however small an entry is, its error is that of one with this share of the r.m.s. size
_COLUMNS_AT_ONCE = 128
_MOST_STEPS, _TOLERANCE = 60, 1e-3  #: of the conjugate gradients

Floats = NDArray[np.floating]


@dataclass(frozen=True)
class Prior:
    """Independent errors of the entries of the user's T, and perhaps of a second Schmidt mode's T around that one.

    A *change* is layers × outputs × inputs, with a layer for each T. Its *coordinates* are outputs × real numbers, in
    units of their errors.
    """

    circuit: Model
    shape: Real  #: the r.m.s. error of each entry, at a width of 1
    choices: Real  #: of the first layer's width
    widths: tuple[float, ...] = (1.0,)  #: for each layer

    @classmethod
    def of(cls, circuit: Model, errors: Real | None = None) -> "Prior":
        """Without the user's `errors`, an entry's is in proportion to its size, above a floor."""
        assert circuit.sources
        powers = abs(circuit.sources.transfer @ _splitters(circuit.sources).T) ** 2
        if errors is not None:
            return cls(circuit, errors, np.ones(1))
        return cls(circuit, np.sqrt(powers + _FLOOR**2 * powers.mean()), _WIDTHS)

    def light(self, light: Light, change: Complex) -> Light:
        assert self.circuit.sources
        transfer, *second = self.circuit.sources.transfer + change.cumsum(axis=0) @ _splitters(self.circuit.sources)
        return replace(light, transfer=transfer, second_transfer=second[0] if second else None)

    def change(self, coordinates: Real) -> Complex:
        layers = np.ascontiguousarray(coordinates).view(complex).reshape(len(self.shape), len(self.widths), -1)
        return layers.swapaxes(0, 1) * self._errors

    def coordinates(self, change: Complex) -> Real:
        return np.hstack(list(change / np.where(self._errors, self._errors, np.inf))).view(float)

    def by_coordinates(self, by_layers: NDArray[Any]) -> Real:
        """From gradients by each layer of the circuit's own T, layers × outputs × … × inputs."""
        errors = self._errors.reshape(*by_layers.shape[:2], *[1] * (by_layers.ndim - 3), -1)
        assert self.circuit.sources
        real = by_layers.real.dtype
        layers = by_layers @ _splitters(self.circuit.sources).T.astype(real) * errors.astype(real)
        return np.concatenate(list(layers), axis=-1).view(real)

    @property
    def parts(self) -> list[slice]:
        """Those of the light that each layer moves."""
        return [slice(None), slice(1, 2)][: len(self.widths)]

    @cached_property
    def _errors(self) -> Real:
        """Of a real or an imaginary part."""
        return np.multiply.outer(self.widths, self.shape / np.sqrt(2))


def _splitters(sources: Sources) -> Real:
    """They turn the user's T into the circuit's own, whose two-mode sources are pairs of single-mode ones."""
    inputs = sources.transfer.shape[1]
    return np.kron(np.eye(inputs // 2), PAIR_SPLITTER / np.sqrt(2)).astype(float) if sources.paired else np.eye(inputs)


class Entries:
    """J, the derivatives of the weighted statistics by the prior's coordinates."""

    def __init__(self, prediction: Prediction, observed: Observed, weights: Real, prior: Prior) -> None:
        modes, bins = len(prior.shape), observed.bins
        fitted, (i, j) = slice(bins) if bins else slice(1), np.triu_indices(modes, 1)  # the bins, or else the mean
        singles = max(bins, 1)
        # For each row, the statistics that it enters: its own, and then its pair with each output.
        self._statistics = np.zeros((modes, singles + modes), np.int64)
        self._statistics[:, :singles] = np.arange(modes * singles).reshape(modes, -1)
        self._statistics[i, singles + j] = self._statistics[j, singles + i] = modes * singles + np.arange(len(i))
        layers = np.zeros((len(prior.widths), modes, singles + modes, prior.circuit.inputs), np.complex64)
        for layer, parts in zip(layers, prior.parts, strict=True):
            of_modes, of_pairs = prediction.by_rows(parts)
            layer[:, :singles] = of_modes[:, fitted]
            layer[i, singles + j], layer[j, singles + i] = of_pairs.swapaxes(0, 1)
        self._rows = prior.by_coordinates(layers) * weights[self._statistics, None].astype(np.float32)
        places = self._statistics.ravel()
        self._sum = csr_array((np.ones(len(places), np.float32), (places, np.arange(len(places)))))
        blocks = np.array([row.T.astype(float) @ row for row in self._rows]) + np.eye(self._rows.shape[-1])
        #: For each row a matrix R, where R·Rᵀ is the inverse of its block of JᵀJ + I.
        self.roots = np.linalg.inv(np.linalg.cholesky(blocks)).mT

    def matrix(self) -> Real:
        """J in full, for a small circuit."""
        modes, _, coordinates = self._rows.shape
        matrix = np.zeros((self._sum.shape[0], modes, coordinates))
        np.add.at(matrix, (self._statistics, np.arange(modes)[:, None]), self._rows)
        return matrix.reshape(len(matrix), -1)

    def absorb(self, columns: Floats) -> tuple[Floats, Floats]:
        """For each column u, the v that makes |u - Jv|² + |v|² least. It returns u - Jv, and v."""
        starts = range(0, columns.shape[1], _COLUMNS_AT_ONCE)
        left, moves = zip(*(self._absorb(columns[:, k : k + _COLUMNS_AT_ONCE].copy()) for k in starts), strict=True)
        return np.hstack(left), np.hstack(moves)

    def _absorb(self, left: Floats) -> tuple[Floats, Floats]:
        """Conjugate gradients, for all the columns side by side."""
        roots, tiny = self.roots.astype(np.float32), np.float32(1e-30)
        moves = direction = np.zeros((*roots.shape[:2], left.shape[1]), np.float32)
        size: Floats = np.ones(left.shape[1], np.float32)
        for _ in range(_MOST_STEPS):
            slope = self._rows.mT @ left[self._statistics] - moves
            scaled = roots.mT @ slope
            last_size, size = size, _dots(scaled, scaled)
            if (size <= _TOLERANCE**2 * (_dots(left, left) + _dots(moves, moves))).all():
                break
            direction = roots @ scaled + size / (last_size + tiny) * direction
            effect = self._sum @ (self._rows @ direction).reshape(-1, left.shape[1])
            step = _dots(slope, direction) / (_dots(effect, effect) + _dots(direction, direction) + tiny)
            moves, left = moves + step * direction, left - step * effect
        return left, moves.reshape(-1, left.shape[1])


def _dots(first: Floats, second: Floats) -> Floats:
    """Of each column with its counterpart."""
    return np.einsum("sc,sc->c", first.reshape(-1, first.shape[-1]), second.reshape(-1, first.shape[-1]))
