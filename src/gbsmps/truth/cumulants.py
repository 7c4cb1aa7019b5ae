"""Exact joint cumulants of the counts in different modes.

With N = (V - I)/2 and the mean μ, everything follows from the generating function

    G(t) = E[∏ (1 - t_i)^{n_i}] = det(I + tN)^(-1/2) · exp(-μᵀ(I + tN)⁻¹ t μ / 4),

which is also the probability that detectors of efficiencies t all stay dark. Distinguishable parts multiply
it. In a *table*, row `mask` belongs to the members of a subset whose bits are set in `mask`.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from gbsmps.circuits.model import Model, Sources
from gbsmps.gaussian.states import Indices, Real
from gbsmps.truth.accuracy import balls, precision
from gbsmps.truth.subsets import members

#: The most by which cancellation moves a cumulant.
ROUNDING = 1e-7

_SUBSETS_AT_ONCE = 2048


def exact_cumulants(circuit: Model, subsets: Indices) -> Real:
    """The joint cumulant of each row of `subsets`, whose modes must differ. Order 1 is the mean."""
    cumulants = _click_cumulants if circuit.detector.clicks else _photon_cumulants
    values = np.empty(len(subsets))
    for start in range(0, len(subsets), _SUBSETS_AT_ONCE):
        batch = slice(start, start + _SUBSETS_AT_ONCE)
        values[batch] = cumulants(circuit, subsets[batch])
    return values


def exact_variances(circuit: Model) -> Real:
    """The variance of each mode's count."""
    singles = np.arange(circuit.modes)[:, None]
    if not circuit.detector.clicks:
        excess, mean = _restrict(circuit, singles)
        cycle = np.einsum("abps,abps->s", excess, excess) / 2
        path = np.einsum("aps,abps,bps->s", mean, excess, mean) / 2
        return exact_cumulants(circuit, singles) + cycle + path
    fanout = circuit.detector.fanout
    one, two = (dark_table(circuit, singles, detectors / fanout)[1] for detectors in (1, 2))
    return fanout * one * (1 - one) + fanout * (fanout - 1) * (two - one**2)


def cumulant_table(moments: Real) -> Real:
    """Cumulants from the table of moments: m(S) = Σ κ(B)·m(S - B), over the B with S's first member.

    Eq. 19 of the paper.
    """
    cumulants = moments.copy()
    for mask in range(1, len(moments)):
        for block in range(mask & -mask, mask):
            if block & mask == block and block & mask & -mask:
                cumulants[mask] -= cumulants[block] * moments[mask ^ block]
    return cumulants


def dark_table(circuit: Model, subsets: Indices, efficiency: float) -> Real:
    """The table of G with t = `efficiency` on the members, 2^order × subsets. A mode may appear twice."""
    return _dark(*_restrict(circuit, subsets), efficiency)


def dark_pieces(circuit: Model, members: Indices, efficiency: float, most: int) -> Iterator[tuple[Indices, Real]]:
    """The masks and values of one subset's table, 2^`most` rows at a time."""
    early = max(0, len(members) - most)
    excess, mean, logs = _doubled(*_started(*_restrict(circuit, members[None]), efficiency), early)
    for mask in range(2**early):
        own = slice(mask, mask + 1)
        rest = _doubled(excess[:, :, own], mean[:, own], logs[own], len(members) - early)[2]
        yield mask + (np.arange(len(rest)) << early), np.exp(rest.sum(axis=1)).ravel()


def _dark(excess: Real, mean: Real, efficiency: Any) -> Real:
    return np.exp(_doubled(*_started(excess, mean, efficiency), len(mean) // 2)[2].sum(axis=1))


def _started(excess: Real, mean: Real, efficiency: Any) -> tuple[Real, Real, Real]:
    return excess[:, :, None] * efficiency, mean[:, None] * efficiency**0.5, mean[:1] * 0


def _doubled(excess: Real, mean: Real, logs: Real, steps: int) -> tuple[Real, Real, Real]:
    """Each step doubles the table: the next mode is either traced out, or conditioned on by a Schur complement."""
    for _ in range(steps):
        seen_excess, seen_mean, seen_logs = excess, mean, logs
        for _quadrature in "xp":
            pivot, column = 1 + seen_excess[0, 0], seen_excess[1:, 0]
            seen_logs = seen_logs - np.log(pivot) / 2 - seen_mean[0] * seen_mean[0] / (4 * pivot)
            seen_mean = seen_mean[1:] - column * (seen_mean[0] / pivot)
            seen_excess = seen_excess[1:, 1:] - column[:, None] * (column / pivot)
        excess = np.concatenate([excess[2:, 2:], seen_excess], axis=-3)
        mean = np.concatenate([mean[2:], seen_mean], axis=-3)
        logs = np.concatenate([logs, seen_logs])
    return excess, mean, logs


def _restrict(circuit: Model, subsets: Indices) -> tuple[Real, Real]:
    """N and μ of each subset in the order x₁, p₁, x₂, …, with parts × subsets as their last axes."""
    rows = np.stack([subsets.T, subsets.T + circuit.modes], axis=1).reshape(-1, len(subsets))
    if circuit.by_sources and circuit.sources:
        excess = np.concatenate([_excess_of(circuit.sources, some) for some in np.array_split(subsets, 16)], axis=-1)
    else:
        excess = (circuit.covs[:, rows[:, None], rows] - (rows[:, None] == rows)) / 2
    return np.moveaxis(excess, 0, 2).copy(), np.moveaxis(circuit.means[:, rows], 0, 1).copy()


def _excess_of(sources: Sources, subsets: Indices) -> Real:
    """parts × rows × rows × subsets of N, from the subsets' own rows of the transfer matrix."""
    rows = sources.transfer[subsets].conj()
    optics = np.stack([rows, 1j * rows], axis=2).view(float).reshape(len(rows), 2 * rows.shape[1], 2 * rows.shape[2])
    halves = (sources.variances.swapaxes(1, 2).reshape(len(sources.variances), -1) - 1) / 2
    return np.moveaxis(np.array([optics * half @ optics.swapaxes(1, 2) for half in halves]), 1, -1)


def _click_cumulants(circuit: Model, subsets: Indices) -> Real:
    """A count is k minus the number of dark detectors, and each of the k gets 1/k of the light."""
    fanout, order, blocks = circuit.detector.fanout, subsets.shape[1], _restrict(circuit, subsets)

    def cumulants(number: Any, excess: Any, mean: Any) -> Real:
        dark = cumulant_table(_dark(excess, mean, number(1) / fanout))[-1]
        return (dark * number((-fanout) ** order) + (fanout if order == 1 else 0)).astype(float)

    # The moments are all near 1 and cancel, and what is left of their rounding is multiplied by k^order.
    for kind in (np.float64, np.longdouble):
        if math.factorial(order) * fanout**order * np.finfo(kind).eps < ROUNDING:
            return cumulants(kind, *(block.astype(kind, copy=False) for block in blocks))
    with precision(160) as flint:
        return cumulants(flint.arb, *(balls(block, flint.arb) for block in blocks))


def _photon_cumulants(circuit: Model, subsets: Indices) -> Real:
    """The coefficient of ∏(-t_i) in log G, made of the 2 × 2 blocks N_ij.

    It is half the sum of Tr(N_ab N_bc … N_za) over the cycles through all the modes, plus a quarter of the
    sum of μ_aᵀ N_ab … N_yz μ_z over the paths. Walks that have visited the same modes are summed as they go.
    """
    excess, mean = _restrict(circuit, subsets)
    order = subsets.shape[1]
    blocks = excess.reshape(order, 2, order, 2, *mean.shape[1:]).swapaxes(1, 2)
    cycles = blocks[0, 0] if order == 1 else _walks(blocks[0, 1:], blocks[1:, 1:], blocks[1:, 0])
    total = np.trace(cycles) / 2
    if mean.any():
        ends = mean.reshape(order, 2, *mean.shape[1:])
        total += _walks(ends[:, None], blocks, ends[:, :, None])[0, 0] / 4
    return total.sum(axis=0)


def _walks(first: Real, steps: Real, last: Real) -> Real:
    """Σ first[a]·steps[a, b] … steps[y, z]·last[z] over all orders of the modes, as products of matrices."""

    def product(left: Real, right: Real) -> Real:
        return left[:, :1] * right[:1] + left[:, 1:] * right[1:]

    everyone = 2 ** len(first) - 1
    walks = {(1 << end, end): start for end, start in enumerate(first)}
    for visited in range(1, everyone + 1):
        for end in members(visited):
            if before := visited ^ 1 << end:
                arrivals = [product(walks[before, mode], steps[mode, end]) for mode in members(before)]
                walks[visited, end] = np.sum(arrivals, axis=0)
    return np.sum([product(walks[everyone, end], last[end]) for end in members(everyone)], axis=0)
