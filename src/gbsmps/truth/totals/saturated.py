"""The totals of saturating detectors: as those of the photons, by listing every pattern, or in phase space."""

import itertools
import math
from dataclasses import replace

import numpy as np

from gbsmps.circuits.model import Model
from gbsmps.gaussian.detectors import Detector
from gbsmps.gaussian.states import Complex, Indices, Real
from gbsmps.runtime.jit import kernel
from gbsmps.runtime.progress import progress
from gbsmps.truth.cumulants import bordered_marginals, uncounted_photons
from gbsmps.truth.few_photons import pattern_chances, seconds_per_table
from gbsmps.truth.totals.clicks import ROUGH, average_batches, sum_of_halves, unseen_weight
from gbsmps.truth.totals.distributions import Distribution, Totals
from gbsmps.truth.totals.large import large_totals
from gbsmps.truth.totals.photons import compressed, photon_halves, photon_parity, photon_spectrum, photon_totals
from gbsmps.truth.totals.positive_p import positive_p_photons, positive_p_roots

_FINE = 1e-3  #: an error that phase space would not better
_QUICK_SECONDS, _MOST_SECONDS = 2, 60  #: for listing: always, and where phase space is rough
_SECONDS_PER_MARGINAL = 1e-4

_BATCHES, _POINTS_AT_ONCE, _MOST_ROUNDS = 32, 256, 16
_USUAL_PRODUCTS, _MOST_PRODUCTS = 2**31, 2**34
_SEED = 3709


def saturated_totals(circuit: Model, cut: int, halves: bool = True) -> Totals:
    """The distribution of the total and, with `halves`, that of the totals before and from the mode `cut`."""
    seconds = _seconds_to_list(circuit)
    found = Totals(None, None)
    if seconds > _QUICK_SECONDS:
        uncounted = uncounted_photons(circuit)
        found = _as_photons(circuit, cut, halves, uncounted) if uncounted < ROUGH else found
        if _error(found, halves) > _FINE:
            with np.errstate(all="ignore"):  # with little loss the estimate can diverge
                estimates = _in_phase_space(circuit, cut, uncounted)
            found = Totals(*map(_closer, found, estimates))
    if _error(found, halves) > ROUGH and seconds <= _MOST_SECONDS:
        joint = _listed_halves(circuit, cut)
        found = Totals(Distribution(sum_of_halves(joint)), Distribution(joint))
    return found if halves else Totals(found.total, None)


def _error(totals: Totals, halves: bool) -> float:
    return max(own.error if own else math.inf for own in totals[: 1 + halves])


def _closer(one: Distribution | None, other: Distribution | None) -> Distribution | None:
    return min(filter(None, (one, other)), key=lambda own: own.error, default=None)


def _as_photons(circuit: Model, cut: int, halves: bool, uncounted: float) -> Totals:
    """A shot's counts are its photons unless some go uncounted, so the mean number of those bounds the error."""
    photons = replace(circuit, detector=Detector())
    if circuit.by_sources:
        found = large_totals(photons, cut, halves)
    else:
        found = Totals(photon_totals(photons), photon_halves(photons, cut) if halves else None)
    return Totals(*(own and replace(own, method="photon-number", error=own.error + uncounted) for own in found))


def _seconds_to_list(circuit: Model) -> float:
    modes, saturation = circuit.modes, circuit.detector.most
    if modes > math.log2(_MOST_SECONDS / _SECONDS_PER_MARGINAL):
        return math.inf
    each = [_SECONDS_PER_MARGINAL + seconds_per_table([saturation] * k, circuit.parts) for k in range(modes + 1)]
    return sum(math.comb(modes, k) * seconds for k, seconds in enumerate(each))


def _listed_halves(circuit: Model, cut: int) -> Real:
    """From every pattern's chance. A mode's last count first stands for any count, and the others are taken off."""
    modes, saturation = circuit.modes, circuit.detector.most
    table = np.empty((saturation + 1,) * modes)
    for is_kept in itertools.product([False, True], repeat=modes):
        kept = np.flatnonzero(is_kept)
        chances = pattern_chances(bordered_marginals(circuit, kept[None]), [saturation] * len(kept))
        place = tuple(slice(saturation) if own else saturation for own in is_kept)
        table[place] = chances.reshape((saturation,) * len(kept), order="F")
    for axis in range(modes):
        by_count = np.moveaxis(table, axis, 0)
        by_count[-1] -= by_count[:-1].sum(axis=0)
    first, second = (np.indices((saturation + 1,) * size).sum(axis=0).ravel() for size in (cut, modes - cut))
    joint = np.zeros((first.max() + 1, second.max() + 1))
    np.add.at(joint, (first[:, None], second), table.reshape(len(first), -1))
    return joint.clip(0)


def _in_phase_space(circuit: Model, cut: int, uncounted: float) -> Totals:
    """At a point of the positive-P representation the modes are independent, and Poissonian with complex means."""
    saturation, groups = circuit.detector.most, np.split(np.arange(circuit.modes), [cut])
    least_products = _BATCHES * _POINTS_AT_ONCE * circuit.modes * saturation
    if not cut or least_products * circuit.photons().sum() / 4 > _MOST_PRODUCTS:
        return Totals(None, None)
    lengths = [min(len(group) * saturation + 1, photon_spectrum(circuit, group).support()) for group in groups]
    if (products := least_products * sum(lengths) / 2) > _MOST_PRODUCTS:
        return Totals(None, None)
    rounds = int(np.clip(_USUAL_PRODUCTS // products, 1, _MOST_ROUNDS))
    roots, rng = positive_p_roots(circuit), np.random.default_rng(_SEED)
    batches, sizes, signs = np.zeros((_BATCHES, *lengths)), [], []
    with progress("saturated totals", _BATCHES) as advance:
        for batch in batches:
            for _ in range(rounds):
                real, imag = positive_p_photons(roots, circuit.means, _POINTS_AT_ONCE, rng).astype(float)
                photons = np.split(real + 1j * imag, [cut])
                first, second = (_total_of(own, saturation, size) for own, size in zip(photons, lengths, strict=True))
                batch += (first @ second.T).real / (rounds * _POINTS_AT_ONCE)
                sizes.append(abs(first).sum(axis=0) * abs(second).sum(axis=0))
                signs.append(np.exp(-2 * np.array([own.sum(axis=0) for own in photons])))
            advance(1)
    # Each photon that goes uncounted flips the parity, which damps it as in `large`.
    missed = _missed_parity(circuit, groups, np.hstack(signs)) * math.exp(-uncounted / 2)
    unseen = max(unseen_weight(np.concatenate(sizes)), missed)
    totals = np.array([sum_of_halves(batch) for batch in batches])
    return Totals(average_batches(totals, unseen), average_batches(batches, unseen))


def _missed_parity(circuit: Model, groups: list[Indices], signs: Complex) -> float:
    """How far the points are from the exact parity of the photons, in either group or in both.

    With little loss, the parity comes from points so rare that none is drawn. `signs` is groups × points.
    """
    sets = [*groups, np.concatenate(groups)]
    states = (compressed(circuit, own) if circuit.by_sources else circuit.marginal(own) for own in sets)
    seen = [*signs, signs.prod(axis=0)]
    missed = np.max([abs(own.real.mean() - photon_parity(state)) for own, state in zip(seen, states, strict=True)])
    return float(np.nan_to_num(missed, nan=math.inf))


@kernel
def _total_of(photons: Complex, saturation: int, length: int) -> Complex:
    """The distribution of Σ min(nᵢ, s), counts × points, for Poissonian n with the means `photons`, modes × points."""
    modes, points = photons.shape
    total, own = np.zeros((length, points), np.complex128), np.empty((saturation + 1, points), np.complex128)
    total[0] = 1
    for mode in range(modes):
        for point in range(points):
            chance, rest = np.exp(-photons[mode, point]), 1 + 0j
            for count in range(saturation):
                own[count, point], rest = chance, rest - chance
                chance *= photons[mode, point] / (count + 1)
            own[saturation, point] = rest
        for row in range(min(length - 1, (mode + 1) * saturation), -1, -1):
            for point in range(points):
                total[row, point] *= own[0, point]
            for count in range(1, min(saturation, row) + 1):
                for point in range(points):
                    total[row, point] += total[row - count, point] * own[count, point]
    return total
