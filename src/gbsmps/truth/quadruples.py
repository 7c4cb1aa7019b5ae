"""The exact cumulants of all quadruples of modes, as a quartic form in a shot's counts."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gbsmps.circuits.model import Model
from gbsmps.gaussian.states import Real
from gbsmps.truth.cumulants import exact_cumulants
from gbsmps.truth.subsets import all_subsets

_SHOTS_AT_ONCE = 512


@dataclass(frozen=True)
class QuadrupleForm:
    """A score for each shot whose mean is the slope, through the origin, of the four-point cumulants against the exact.

    With y the counts' deviations from their exact means, C their exact covariances and κ the exact cumulants, it is

        Σ κ_abcd · (y_a y_b y_c y_d − Σ₆ C_ab y_c y_d + Σ₃ C_ab C_cd) / Σ κ_abcd²,

    over all a < b < c < d, and over the ways to split a quadruple into pairs. An error in a sampler's covariances
    enters only in second order.
    """

    means: Real
    #: For each b from 1, κ/Σκ² as a × (pairs c < d above b). One matrix product then sums over c and d.
    blocks: list[NDArray[np.float32]]
    quadratic: Real  #: the coefficient of each pair's y_c·y_d
    constant: float
    least_variance: float  #: of the score, were the modes independent or their joint events rare

    def scores(self, shots: NDArray[np.integer]) -> Real:
        modes, scores = len(self.means), np.full(len(shots), self.constant)
        for start in range(0, len(shots), _SHOTS_AT_ONCE):
            rows = slice(start, start + _SHOTS_AT_ONCE)
            y = np.ascontiguousarray((shots[rows] - self.means).T, np.float32)
            of_pairs = np.concatenate([y[c] * y[c + 1 :] for c in range(modes)])
            scores[rows] += self.quadratic.astype(np.float32) @ of_pairs
            for b, block in enumerate(self.blocks, 1):
                scores[rows] += y[b] * np.einsum("as,as->s", y[:b], block @ of_pairs[-block.shape[1] :])
        return scores


def quadruple_form(circuit: Model, means: Real, variances: Real, covariances: Real) -> QuadrupleForm | None:
    """`covariances` has all the pairs, in order. The result is None if every four-point cumulant vanishes."""
    modes, pairs = circuit.modes, all_subsets(circuit.modes, 2)
    pair_index = np.zeros((modes, modes), np.int64)
    pair_index[tuple(pairs.T)] = np.arange(len(pairs))
    blocks, quadratic = [], np.zeros(len(pairs))
    constant = squares = noise = 0.0
    for b in range(1, modes - 2):
        above = pairs[pairs[:, 0] > b]
        rows = np.column_stack([np.arange(b).repeat(len(above)), np.full(b * len(above), b), np.tile(above, (b, 1))])
        cumulants = exact_cumulants(circuit, rows)
        blocks.append(cumulants.reshape(b, -1))
        squares += float(cumulants @ cumulants)
        noise += float(cumulants**2 @ np.maximum(variances[rows].prod(axis=1), abs(cumulants)))
        for split in (0, 1, 2, 3), (0, 2, 1, 3), (0, 3, 1, 2):
            one, other = (pair_index[rows[:, i], rows[:, j]] for i, j in (split[:2], split[2:]))
            quadratic -= np.bincount(one, cumulants * covariances[other], len(pairs))
            quadratic -= np.bincount(other, cumulants * covariances[one], len(pairs))
            constant += float(cumulants @ (covariances[one] * covariances[other]))
    if not squares > 1e-20:
        return None
    scaled = [(block / squares).astype(np.float32) for block in blocks]
    return QuadrupleForm(means, scaled, quadratic / squares, constant / squares, noise / squares**2)
