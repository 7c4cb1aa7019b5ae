"""An order of the modes in which little entanglement crosses each cut."""

import numpy as np
from numpy.typing import NDArray

from gbsmps.gaussian.states import Covariance, Indices, Real, blocks
from gbsmps.runtime.jit import kernel

_SEED = 2306  # fixed, so that the order depends on the state alone
_UNENTANGLED = 1e-12  # below this sum of the pair weights, any order will do
_MOST_SWAPS = 2_000_000
_SWAPS_PER_PAIR = 100
_HOT, _COLD = 1e-2, 1e-5  # temperatures, as shares of the current cost


def pair_weights(pure: Covariance) -> Real:
    """|⟨a_i a_j⟩|² for i ≠ j. Summed across a cut, it is about the photon number of the cut's normal modes."""
    xx, xp, px, pp = blocks(pure)
    weights = ((xx - pp) ** 2 + (xp + px) ** 2) / 16
    np.fill_diagonal(weights, 0)
    return weights


def automatic_order(pure: Covariance) -> Indices:
    """Start from the Fiedler vector's order, and anneal swaps on the sum over cuts of (weight crossing)⁴."""
    weights = pair_weights(pure)
    modes = len(weights)
    if modes < 3 or weights.sum() < _UNENTANGLED:
        return np.arange(modes)
    weights /= weights.sum()
    laplacian = np.diag(weights.sum(axis=1)) - weights
    _, eigenvectors = np.linalg.eigh(laplacian)
    fiedler = eigenvectors[:, 1]
    sign = np.sign(fiedler[np.abs(fiedler).argmax()])  # an eigenvector's own is arbitrary
    order = np.argsort(fiedler * sign, kind="stable")
    swaps = min(_MOST_SWAPS, _SWAPS_PER_PAIR * modes**2)
    rng = np.random.default_rng(_SEED)
    places = rng.integers(modes, size=(swaps, 2), dtype=np.int32)
    # Metropolis's rule: a swap may raise the cost by the temperature times an exponential random number.
    allowances = np.geomspace(_HOT, _COLD, swaps) * rng.standard_exponential(swaps)
    return _anneal(weights, order, _crossing(weights, order), places, allowances)


def _crossing(weights: Real, order: Indices) -> Real:
    """The weight across the cut that follows each site."""
    ordered = weights[np.ix_(order, order)]
    return np.cumsum(np.triu(ordered).sum(axis=1) - np.tril(ordered).sum(axis=1))


@kernel
def _anneal(weights: Real, order: Indices, crossing: Real, places: NDArray[np.int32], allowances: Real) -> Indices:
    """Swap the modes at each pair of `places`, unless that raises the cost by more than the swap's allowance.

    Swapping u and v changes only the cuts between them. `shift` is the change in the weight across each in turn.
    """
    degrees = weights.sum(axis=1)
    cost = (crossing**4).sum()
    proposal = crossing.copy()
    for swap in range(len(places)):
        left, right = min(places[swap, 0], places[swap, 1]), max(places[swap, 0], places[swap, 1])
        u, v = order[left], order[right]
        shift = degrees[v] - degrees[u] + 2 * weights[u, v]
        for site in range(left):
            shift += 2 * (weights[u, order[site]] - weights[v, order[site]])
        rise = 0.0
        for site in range(left, right):
            shift += 2 * (weights[u, order[site]] - weights[v, order[site]])
            proposal[site] = crossing[site] + shift
            rise += proposal[site] ** 4 - crossing[site] ** 4
        if rise < cost * allowances[swap]:
            order[left], order[right] = v, u
            cost += rise
            for site in range(left, right):
                crossing[site] = proposal[site]
    return order
