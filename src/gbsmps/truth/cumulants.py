"""Exact joint cumulants of the counts in different modes.

With the excess covariance N = (V - I)/2 and the mean μ, everything follows from the generating function

    G(t) = E[∏ (1 - t_i)^{n_i}] = det(I + tN)^(-1/2) · exp(-μᵀ(I + tN)⁻¹ t μ / 4),

which is also the probability that detectors of efficiencies t all stay dark. The G of distinguishable parts multiply.

A *table* has a row for every way to choose among a subset's modes: row `mask` belongs to the modes whose bits are set
in `mask`.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gbsmps.circuits.model import Model, Sources
from gbsmps.gaussian.states import Indices, Real
from gbsmps.runtime.errors import InputError
from gbsmps.truth.accuracy import balls, precision
from gbsmps.truth.few_photons import bordered, expectations, seconds_per_table
from gbsmps.truth.subsets import members

#: The most by which cancellation moves a cumulant.
ROUNDING = 1e-7

_SUBSETS_AT_ONCE = 2048
_PIECES_BY_SOURCES = 16  #: a batch's rows of a large transfer matrix are gathered in this many pieces
_BALL_BITS = 160

_NEGLIGIBLE_PHOTONS = 1e-11  #: in each mode. Detectors that leave fewer uncounted have the photons' cumulants.
_MOST_SECONDS = 600  #: for one call's cumulants of saturated counts


class _Marginals(NamedTuple):
    """The states of many subsets of modes. Their quadratures are in the order x₁, p₁, x₂, p₂, …."""

    excess: NDArray[Any]  #: N, quadratures × quadratures × parts × subsets, in any precision
    mean: NDArray[Any]  #: μ, quadratures × parts × subsets


class _PartialTable(NamedTuple):
    """A table of G over the first few modes of each subset, and what each row leaves of the other modes."""

    excess: Real  #: t·N of the other modes, quadratures × quadratures × rows × parts × subsets
    mean: Real  #: √t·μ of the other modes, quadratures × rows × parts × subsets
    logs: Real  #: log G, rows × parts × subsets


def exact_cumulants(circuit: Model, subsets: Indices) -> Real:
    """The joint cumulant of each row of `subsets`, whose modes must differ. Order 1 is the mean."""
    cumulants = _click_cumulants if circuit.detector.clicks else _photon_cumulants
    if circuit.detector.saturation:
        if len(subsets) > affordable_cumulants(circuit, subsets.shape[1], _MOST_SECONDS):
            raise InputError("so many cumulants of this order are out of reach, with so high a saturation.")
        cumulants = _saturated_cumulants if _saturates(circuit) else _photon_cumulants
    values = np.empty(len(subsets))
    for start in range(0, len(subsets), _SUBSETS_AT_ONCE):
        batch = slice(start, start + _SUBSETS_AT_ONCE)
        values[batch] = cumulants(circuit, subsets[batch])
    return values


def affordable_cumulants(circuit: Model, order: int, seconds: float) -> float:
    """How many cumulants of this order take about so long. Only those of saturated counts are ever dear."""
    if not _saturates(circuit):
        return math.inf
    each = [seconds_per_table([circuit.detector.most] * k, circuit.parts) for k in range(1, order + 1)]
    return seconds // sum(math.comb(order, k) * own for k, own in enumerate(each, 1))


def uncounted_photons(circuit: Model) -> float:
    """The mean number of photons in a shot that add nothing to the count."""
    singles = np.arange(circuit.modes)[:, None]
    means = _saturated_cumulants(circuit, singles) if circuit.detector.saturation else exact_cumulants(circuit, singles)
    return max(0.0, float(circuit.photons().sum() - means.sum()))


def exact_variances(circuit: Model) -> Real:
    """The variance of each mode's count."""
    singles = np.arange(circuit.modes)[:, None]
    if saturation := circuit.detector.saturation:
        matrices, room = bordered_marginals(circuit, singles), np.arange(saturation, 0, -1.0)
        return (expectations(matrices, [room**2]) - expectations(matrices, [room]) ** 2).clip(min=0)
    if not circuit.detector.clicks:
        excess, mean = _marginals(circuit, singles)
        cycle = np.einsum("abps,abps->s", excess, excess) / 2
        path = np.einsum("aps,abps,bps->s", mean, excess, mean) / 2
        return exact_cumulants(circuit, singles) + cycle + path
    fanout = circuit.detector.fanout
    _, one_dark = dark_table(circuit, singles, 1 / fanout)
    _, two_dark = dark_table(circuit, singles, 2 / fanout)
    return fanout * one_dark * (1 - one_dark) + fanout * (fanout - 1) * (two_dark - one_dark**2)


def cumulant_table(moments: Real) -> Real:
    """Cumulants from the table of moments: m(S) = Σ κ(B)·m(S - B), over the B with S's first member.

    Eq. 19 of the paper.
    """
    cumulants = moments.copy()
    for mask in range(1, len(moments)):
        first_member = mask & -mask
        for block in range(first_member, mask):
            if block & mask == block and block & first_member:
                cumulants[mask] -= cumulants[block] * moments[mask ^ block]
    return cumulants


def dark_table(circuit: Model, subsets: Indices, efficiency: float) -> Real:
    """The table of G with t = `efficiency` on the members, 2^order × subsets. A mode may appear twice."""
    return _dark(_marginals(circuit, subsets), efficiency)


def dark_pieces(circuit: Model, members: Indices, efficiency: float, most: int) -> Iterator[tuple[Indices, Real]]:
    """The masks and values of one subset's table, 2^`most` rows at a time, since the whole may not fit in memory."""
    early_modes = max(0, len(members) - most)
    early = _extended(_empty_table(_marginals(circuit, members[None]), efficiency), early_modes)
    for mask in range(2**early_modes):
        row = slice(mask, mask + 1)
        start = _PartialTable(early.excess[:, :, row], early.mean[:, row], early.logs[row])
        logs = _extended(start, len(members) - early_modes).logs
        yield mask + (np.arange(len(logs)) << early_modes), np.exp(logs.sum(axis=1)).ravel()


def _dark(marginals: _Marginals, efficiency: Any) -> Real:
    table = _extended(_empty_table(marginals, efficiency), modes=len(marginals.mean) // 2)
    return np.exp(table.logs.sum(axis=1))


def _empty_table(marginals: _Marginals, efficiency: Any) -> _PartialTable:
    """The table over no modes: one row, with G = 1."""
    excess, mean = marginals
    return _PartialTable(excess[:, :, None] * efficiency, mean[:, None] * efficiency**0.5, logs=mean[:1] * 0)


def _extended(table: _PartialTable, modes: int) -> _PartialTable:
    """`table` over so many more modes.

    Each mode doubles the rows. In the first half it is traced out. In the second it is found dark, which leaves the
    other modes a Schur complement.
    """
    excess, mean, logs = table
    for _ in range(modes):
        dark_excess, dark_mean, dark_logs = excess, mean, logs
        for _quadrature in "xp":
            pivot, column = 1 + dark_excess[0, 0], dark_excess[1:, 0]
            dark_logs = dark_logs - np.log(pivot) / 2 - dark_mean[0] * dark_mean[0] / (4 * pivot)
            dark_mean = dark_mean[1:] - column * (dark_mean[0] / pivot)
            dark_excess = dark_excess[1:, 1:] - column[:, None] * (column / pivot)
        excess = np.concatenate([excess[2:, 2:], dark_excess], axis=-3)
        mean = np.concatenate([mean[2:], dark_mean], axis=-3)
        logs = np.concatenate([logs, dark_logs])
    return _PartialTable(excess, mean, logs)


def _marginals(circuit: Model, subsets: Indices) -> _Marginals:
    rows = np.stack([subsets.T, subsets.T + circuit.modes], axis=1).reshape(2 * subsets.shape[1], len(subsets))
    if circuit.by_sources and circuit.sources:
        pieces = np.array_split(subsets, _PIECES_BY_SOURCES)
        excess = np.concatenate([_excess_from_sources(circuit.sources, piece) for piece in pieces], axis=-1)
    else:
        identity = rows[:, None] == rows
        excess = (circuit.covs[:, rows[:, None], rows] - identity) / 2
    return _Marginals(np.moveaxis(excess, 0, 2).copy(), np.moveaxis(circuit.means[:, rows], 0, 1).copy())


def bordered_marginals(circuit: Model, subsets: Indices) -> Real:
    """The subsets' states as `few_photons` takes them."""
    excess, mean = _marginals(circuit, subsets)
    return bordered(excess.T, mean.T)


def _excess_from_sources(sources: Sources, subsets: Indices) -> Real:
    """N, parts × quadratures × quadratures × subsets, from the subsets' own rows of the transfer matrix."""
    rows = sources.transfer[subsets].conj()
    # Read as real numbers, T* and i·T* are the x and the p row of the optics, with each input's x and p side by side.
    optics = np.stack([rows, 1j * rows], axis=2).view(float).reshape(len(rows), 2 * rows.shape[1], 2 * rows.shape[2])
    input_excess = (sources.variances.swapaxes(1, 2).reshape(len(sources.variances), -1) - 1) / 2
    return np.moveaxis(np.array([optics * part @ optics.swapaxes(1, 2) for part in input_excess]), 1, -1)


def _click_cumulants(circuit: Model, subsets: Indices) -> Real:
    """A count is k minus the number of dark detectors, and each of the k gets 1/k of the light."""
    fanout, order = circuit.detector.fanout, subsets.shape[1]
    excess, mean = _marginals(circuit, subsets)

    def cumulants(number: Any, marginals: _Marginals) -> Real:
        of_darkness = cumulant_table(_dark(marginals, number(1) / fanout))[-1]
        return (of_darkness * number((-fanout) ** order) + (fanout if order == 1 else 0)).astype(float)

    # The moments are all near 1 and cancel, and what is left of their rounding is multiplied by k^order.
    # So the cheapest type of number that keeps enough digits is used.
    for number in (np.float64, np.longdouble):
        if math.factorial(order) * fanout**order * np.finfo(number).eps < ROUNDING:
            return cumulants(number, _Marginals(excess.astype(number, copy=False), mean.astype(number, copy=False)))
    with precision(_BALL_BITS) as flint:
        return cumulants(flint.arb, _Marginals(balls(excess, flint.arb), balls(mean, flint.arb)))


def _saturates(circuit: Model) -> bool:
    """Whether the detectors are saturating ones, and the light ever reaches their saturation."""
    return bool(circuit.detector.saturation) and uncounted_photons(circuit) > _NEGLIGIBLE_PHOTONS * circuit.modes


def _saturated_cumulants(circuit: Model, subsets: Indices) -> Real:
    """A count is s minus the room max(s − n, 0) that is left, whose moments need only the chances of n < s."""
    saturation, order = circuit.detector.most, subsets.shape[1]
    excess, mean = (own.T for own in _marginals(circuit, subsets))
    room, moments = np.arange(saturation, 0, -1.0), np.ones((2**order, len(subsets)))
    for mask in range(1, 2**order):
        rows = np.flatnonzero(mask >> np.arange(order).repeat(2) & 1)
        matrices = bordered(excess[..., rows[:, None], rows], mean[..., rows])
        moments[mask] = expectations(matrices, [room] * mask.bit_count())
    return (-1) ** order * cumulant_table(moments)[-1] + (saturation if order == 1 else 0)


def _photon_cumulants(circuit: Model, subsets: Indices) -> Real:
    """The coefficient of ∏(-t_i) in log G, made of the 2 × 2 blocks N_ij.

    It is half the sum of Tr(N_ab N_bc … N_za) over the cycles through all the modes, plus a quarter of the
    sum of μ_aᵀ N_ab … N_yz μ_z over the paths. Walks that have visited the same modes are summed as they go.
    """
    excess, mean = _marginals(circuit, subsets)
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
    # The sum over the walks so far, by the mask of the modes that they have visited and the mode where they end.
    walks = {(1 << end, end): start for end, start in enumerate(first)}
    for visited in range(1, everyone + 1):
        for end in members(visited):
            if before := visited ^ (1 << end):
                arrivals = [product(walks[before, mode], steps[mode, end]) for mode in members(before)]
                walks[visited, end] = np.sum(arrivals, axis=0)
    return np.sum([product(walks[everyone, end], last[end]) for end in members(everyone)], axis=0)
