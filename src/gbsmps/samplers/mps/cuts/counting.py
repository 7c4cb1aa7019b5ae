"""How entangled a cut is: its entropy, and how many Schmidt states it needs, counted without listing them.

The state n has the weight Π(1 - q_j)·exp(-E), with the energy E = Σ n_j·(-log q_j). Each mode's energy is rounded to a
grid, and the histogram of E is the convolution of the modes' own. Every bin carries both its number of states and
their exact weight, so the rounding only swaps states of nearly equal weight at the edge of the kept set. The results
are therefore upper bounds, too large by a term of second order in the grid's step.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import xlogy

from gbsmps.gaussian.states import Indices, Real
from gbsmps.runtime.errors import InputError
from gbsmps.runtime.jit import inline, kernel

#: Below this, a lost weight drowns in the rounding of one minus the kept weight.
LEAST_ERROR = 1e-13

#: Counts stop here, short of the largest float.
MOST_STATES = 1e300

_BINS_PER_UNIT = 128  # of energy
_FEWEST_BINS, _MOST_BINS = 1024, 2**16
_WIDENING = 1.5  # of a histogram that turns out to end too soon


class _Histogram(NamedTuple):
    """A cut's Schmidt states, in bins of rising energy."""

    states: Real  #: how many fall in each bin
    weights: Real  #: and their weight together


def renyi_entropy(q: Real, alpha: float = 1) -> Real:
    """log₂ Tr ρ^α / (1 - α), with Tr ρ^α = Π (1 - q)^α / (1 - q^α) over the last axis. α = 1 is von Neumann's.

    Eqs. 17, 18, 22–24 of the paper.
    """
    if alpha == 1:
        nats = -np.log1p(-q) - xlogy(q, q) / (1 - q)
    else:
        nats = (alpha * np.log1p(-q) - np.log1p(-(q**alpha))) / (1 - alpha)
    return nats.sum(axis=-1) / np.log(2)


def chi_for_error(q: Real, error: float) -> int:
    """The fewest Schmidt states of one cut that lose at most `error` of its weight."""
    return int(chi_for_errors(q, np.array([error]))[0])


def chi_for_errors(q: Real, errors: Real) -> Real:
    """`chi_for_error` for many errors at the cost of the smallest."""
    states, lost = _truncation_curve(q, errors.min())
    # Each error is reached within one bin, whose states are taken to be equally heavy.
    after = np.searchsorted(-lost, -errors)
    before = after - 1
    share_of_bin = (lost[before] - errors) / (lost[before] - lost[after])
    return np.ceil(states[before] + share_of_bin * (states[after] - states[before])).clip(1, MOST_STATES)


def chain_chi_for_error(spectra: Sequence[Real], error: float) -> int:
    """The least χ with which no cut loses more than `error`. Each spectrum is in descending order."""
    chi, hardest = 1, np.empty(0)
    for q in sorted(spectra, key=lambda q: -np.sqrt(q).sum()):  # the likely hardest first, so that most are skipped
        if len(q) <= len(hardest) and (q <= hardest[: len(q)]).all():
            continue  # weaker in every mode, so it needs no more states
        if (needed := chi_for_error(q, error)) > chi:
            chi, hardest = needed, q
    return chi


def lost_weight(q: Real, chi: float) -> float:
    """The weight outside the `chi` heaviest Schmidt states of one cut."""
    error = 1e-2
    states, lost = _truncation_curve(q, error)
    while states[-1] < chi and error > LEAST_ERROR:
        error = max(error**2, LEAST_ERROR)
        states, lost = _truncation_curve(q, error)
    return float(np.interp(chi, states, lost))


def occupancy(q: Real, chi: float) -> Real:
    """At [k - 1, j], about how many of the `chi` heaviest states hold k or more photons in mode j.

    Taking those photons out gives all the states whose energy lies k·(-log q_j) or more below the last kept one's.
    The table ends with the most photons in a state, and with the last mode that is used.
    """
    q = q[q > 0]
    if not len(q) or chi <= 1:
        return np.zeros((0, 0))
    reach = _tail_energy(q, 0.1)
    while (states_below := np.append(0, np.cumsum(_histogram(q, reach).states)))[-1] < chi:
        reach *= _WIDENING
    last_bin = np.searchsorted(states_below, chi) - 1
    last_energy = last_bin + (chi - states_below[last_bin]) / (states_below[last_bin + 1] - states_below[last_bin])
    shifts = _shifts(q, reach)
    photons = np.arange(1, last_bin // shifts.min() + 1)
    energies_left = last_energy - np.outer(photons, shifts[shifts <= last_bin])
    return np.interp(energies_left, np.arange(len(states_below)), states_below)


def _truncation_curve(q: Real, error: float) -> tuple[Real, Real]:
    """Rising numbers of kept states and the weight that each loses, from (0, 1) down to `error` or less."""
    if not LEAST_ERROR <= error < 1:
        raise InputError(f"error must be at least {LEAST_ERROR:g} and less than 1, not {error!r}.")
    q = q[q > 0]
    reach = _tail_energy(q, error)
    while True:
        states, weights = _histogram(q, reach)
        filled = states > 0
        lost = np.maximum(1 - np.cumsum(weights[filled]), 0)
        if lost[-1] <= error or reach > _tail_energy(q, LEAST_ERROR**2):
            lost[-1] = min(lost[-1], error)
            return np.append(0, np.cumsum(states[filled])), np.append(1, lost)
        reach *= _WIDENING


def _tail_energy(q: Real, error: float) -> float:
    """An energy x with P(E > x) ≤ error, by Chernoff's bound e^{-tx}·Π(1 - q)/(1 - q^{1-t})."""
    t = np.linspace(0.02, 0.98, 25)
    cumulant = np.log1p(-q).sum() - np.log1p(-(q ** (1 - t[:, None]))).sum(axis=1)
    return float(((cumulant - math.log(error)) / t).min())


def _histogram(q: Real, reach: float) -> _Histogram:
    """The number and the weight of the states in each bin of energy, up to `reach`."""
    bins, shifts = _bins(reach), _shifts(q, reach)
    states, weights = np.zeros((2, bins))
    states[0], weights[0] = 1, np.prod(1 - q[shifts >= bins])  # a mode whose photon is out of reach stays empty
    _add_modes(states, weights, shifts[shifts < bins], q[shifts < bins])
    return _Histogram(np.minimum(states, MOST_STATES), weights)


@kernel
def _add_modes(states: Real, weights: Real, shifts: Indices, q: Real) -> None:
    """Each mode multiplies the generating functions by 1/(1 - x) and by (1 - q)/(1 - q·x), where x is its shift."""
    for shift, ratio in zip(shifts, q):  # noqa: B905 (Numba has no strict)
        weights[:shift] *= 1 - ratio
        for start in range(shift, len(states), shift):
            own, lower = slice(start, start + shift), slice(start - shift, start)
            _add_photon(states[own], weights[own], states[lower], weights[lower], ratio)


@inline
def _add_photon(states: Real, weights: Real, states_below: Real, weights_below: Real, ratio: float) -> None:
    for place in range(len(states)):
        states[place] += states_below[place]
        weights[place] = (1 - ratio) * weights[place] + ratio * weights_below[place]


def _bins(reach: float) -> int:
    return int(np.clip(_BINS_PER_UNIT * reach, _FEWEST_BINS, _MOST_BINS))


def _shifts(q: Real, reach: float) -> Indices:
    """The energy of each mode's photon, in bins."""
    return np.maximum(np.rint(-np.log(q) * _bins(reach) / reach), 1).astype(np.int64)
