"""Lower bounds on the total variation distance, from events whose exact chances are known.

For any event A, TVD ≥ |P(A) - Q(A)|. The shots give Q(A) to within a Clopper-Pearson interval, which holds for any
number of them, and the false alarms are shared out among the events. An audit whose bound is lower is refuted.

The photons n of a set of modes, with the mean μ and the covariance V = I + 2N, have

    E (1 - t)ⁿ = exp(-t·μᵀ(I + tN)⁻¹μ / 4) / √det(I + tN),

which is the chance of the vacuum at t = 1 and the mean parity at t = 2. Distinguishable parts multiply. The sets are
chosen from the circuit alone.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import solve_triangular
from scipy.special import betaincinv

from gbsmps.circuits.model import Model
from gbsmps.gaussian.detectors import Counts, Detector
from gbsmps.gaussian.states import Indices, Real, blocks
from gbsmps.runtime.threads import serial_blas
from gbsmps.truth.totals.photons import photon_totals

FALSE_ALARM = 1e-4

_SLACK = 1e-5  # of an exact chance. A sampler's Vp + W is V to about a tenth of this.
_SINGLE_MODES, _SEED_MODES, _RANDOM_SETS = 128, 12, 6  # the last for each size
_LARGEST_LOCAL_SET = 64  # modes
_MOST_MODES_FOR_TOTALS = 512  # of the span, whose eigenvalues the total's distribution needs
_THRESHOLDS = 32  # of the total, at equal steps of its exact distribution
_ENTRIES_AT_ONCE = 2**22  # shots × modes


class Witness(NamedTuple):
    """The event that proves the largest distance."""

    tvd: float  #: The shots are at least so far from the truth. It is 0 if they prove nothing.
    quantity: str  #: what was measured, such as "the parity of all modes"
    measured: float
    exact: float

    def __str__(self) -> str:
        return f"{self.quantity} is {self.measured:.3g}, where it should be {self.exact:.3g}"


class _ModeSet(NamedTuple):
    name: str
    modes: Indices


class _Event(NamedTuple):
    quantity: str
    chance: float  #: the exact one
    hits: int
    shots: int
    is_parity: bool = False  #: whether it is that of an even number, to be reported as the mean of (-1)ⁿ


def strongest_witness(
    circuit: Model, photons: Counts, part: int | None = None, false_alarm: float = FALSE_ALARM
) -> Witness:
    """The largest distance that independent shots prove. True shots prove any with a chance below `false_alarm`.

    `photons` is shots × modes, before the detectors. It holds the sum of all parts, or those of `part` alone.
    """
    if photons.ndim != 2 or photons.shape[1] != circuit.modes or not len(photons):
        raise ValueError(f"A witness needs at least one shot of {circuit.modes} modes, not the shape {photons.shape}.")
    with serial_blas():
        circuit = circuit if part is None else one_part(circuit, part)
        whole = on_span(circuit)
        events = [*_set_events(circuit, whole, photons), *_total_events(whole, photons.sum(axis=1, dtype=np.int64))]
    proven = _proven_gaps(events, false_alarm / (2 * len(events)))
    best = events[int(proven.argmax())]
    measured, exact = best.hits / best.shots, best.chance
    if best.is_parity:
        measured, exact = 2 * measured - 1, 2 * exact - 1
    return Witness(max(0.0, float(proven.max())), best.quantity, measured, exact)


def _proven_gaps(events: list[_Event], tail: float) -> Real:
    """How far each exact chance lies outside the interval that misses the shots' own by the chance `tail` a side."""
    chances = np.array([event.chance for event in events])
    hits, misses = np.array([(event.hits, event.shots - event.hits) for event in events]).T
    lowest = np.where(hits > 0, betaincinv(hits.clip(min=1), misses + 1, tail), 0)
    highest = np.where(misses > 0, 1 - betaincinv(misses.clip(min=1), hits + 1, tail), 1)
    return np.maximum(lowest - chances, chances - highest) - _SLACK


def _set_events(circuit: Model, whole: Model, photons: Counts) -> Iterator[_Event]:
    """An even number of photons, and none, in each set of modes."""
    sets = list({each.modes.tobytes(): each for each in reversed(list(_mode_sets(circuit)))}.values())[::-1]
    members = np.zeros((circuit.modes, len(sets)))
    for column, each in enumerate(sets):
        members[each.modes, column] = 1
    # Single precision is twice as fast, and adds whole numbers exactly up to 2²⁴.
    members = members.astype(np.float32 if photons.sum(axis=1, dtype=np.int64).max() < 2**24 else np.float64)
    odd, lit = np.zeros((2, len(sets)), np.int64)
    step = max(1, _ENTRIES_AT_ONCE // max(members.shape))
    for start in range(0, len(photons), step):
        totals = (photons[start : start + step].astype(members.dtype) @ members).astype(np.int64)
        odd += (totals & 1).sum(axis=0)
        lit += np.count_nonzero(totals, axis=0)
    for column, (name, modes) in enumerate(sets):
        state, shots = whole if len(modes) == circuit.modes else on_span(circuit.marginal(modes)), len(photons)
        even = (1 + _generating(state, 2)) / 2
        yield _Event(f"the parity of {name}", even, shots - int(odd[column]), shots, is_parity=True)
        yield _Event(f"the chance of no photon in {name}", _generating(state, 1), shots - int(lit[column]), shots)


def _total_events(circuit: Model, totals: Indices) -> Iterator[_Event]:
    """Thresholds of the total. And the totals that one half of the shots has too often, counted in the other half."""
    truth = photon_totals(circuit) if circuit.modes <= _MOST_MODES_FOR_TOTALS else None
    if truth is None:
        return
    exact = np.append(truth.probabilities, 0)  # the last entry stands for all larger totals
    totals, cumulative = totals.clip(max=len(exact) - 1), exact.cumsum()
    levels = np.append(np.arange(1, _THRESHOLDS) / _THRESHOLDS, [0.001, 0.01, 0.99, 0.999])
    for most in np.unique(np.searchsorted(cumulative, levels)):
        quantity = f"the chance of at most {most} photons in all"
        yield _Event(quantity, float(cumulative[most]), int((totals <= most).sum()), len(totals))
    choosing, testing = totals[::2], totals[1::2]
    if len(testing):
        frequent = np.bincount(choosing, minlength=len(exact)) > exact * len(choosing)
        quantity = "the chance of the total photon numbers that come too often"
        yield _Event(quantity, float(exact[frequent].sum()), int(frequent[testing].sum()), len(testing))


def _mode_sets(circuit: Model) -> Iterator[_ModeSet]:
    """A parity says most where a set holds both photons of each pair, so sets follow the order and the pairing."""
    modes, rng = np.arange(circuit.modes), np.random.default_rng(0)
    yield _ModeSet("all modes", modes)
    brightest = np.argsort(-circuit.photons().sum(axis=0), kind="stable")
    singles = brightest[:: math.ceil(circuit.modes / _SINGLE_MODES)]
    yield from (_named(np.array([mode])) for mode in singles)
    for pieces in (2,) if circuit.by_sources else (2, 4, 8):
        yield from (_named(run) for run in np.array_split(modes, pieces) if len(run))
    if circuit.modes > 2 and not circuit.by_sources:
        yield from (_ModeSet("the even modes", modes[::2]), _ModeSet("the odd modes", modes[1::2]))
    sizes = [2**power for power in range(1, min(circuit.modes - 1, _LARGEST_LOCAL_SET).bit_length())]
    seeds = brightest[:: math.ceil(circuit.modes / _SEED_MODES)]
    for seed, pairing in zip(seeds, _pairing(circuit, seeds), strict=True):
        pairing[seed] = np.inf
        partners = np.argsort(-pairing, kind="stable")
        coupled = int((pairing > 1e-6 * pairing[partners[:2]].min()).sum())
        for size in sizes if circuit.by_sources or not coupled else [*sizes, coupled]:
            yield _named(partners[:size], f"mode {seed} and the {size - 1} modes that pair with it most")
    for size in sizes:
        yield from (_named(rng.choice(modes, size, replace=False)) for _ in range(_RANDOM_SETS))


def _named(modes: Indices, description: str = "") -> _ModeSet:
    modes = np.sort(modes)
    if len(modes) == 1:
        return _ModeSet(f"mode {modes[0]}", modes)
    if len(modes) <= 4:
        return _ModeSet(f"modes {', '.join(map(str, modes[:-1]))} and {modes[-1]}", modes)
    if modes[-1] - modes[0] == len(modes) - 1:
        return _ModeSet(f"modes {modes[0]} to {modes[-1]}", modes)
    return _ModeSet(description or f"a random set of {len(modes)} modes", modes)


def _pairing(circuit: Model, seeds: Indices) -> Real:
    """seeds × modes: |⟨aᵢaⱼ⟩| without the means, summed over the parts."""
    moments: list[NDArray[Any]] = []
    if circuit.given is None and circuit.sources:
        transfer = circuit.sources.transfer
        moments += [(transfer[seeds] * (xx - pp) / 4) @ transfer.T for xx, pp in circuit.sources.variances]
    else:
        moments += [((xx - pp)[seeds] + 1j * (xp + px)[seeds]) / 4 for xx, xp, px, pp in map(blocks, circuit.covs)]
    return abs(np.array(moments)).sum(axis=0)


def _generating(circuit: Model, t: float) -> float:
    """E (1 - t)ⁿ for the photons n of all modes."""
    log = 0.0
    for cov, mean in zip(circuit.covs, circuit.means, strict=True):
        root = np.linalg.cholesky(t / 2 * cov + (1 - t / 2) * np.eye(len(cov)))
        whitened = solve_triangular(root, mean, lower=True, check_finite=False)
        log -= np.log(root.diagonal()).sum() + t * (whitened @ whitened) / 4
    return math.exp(log)


def on_span(circuit: Model) -> Model:
    """A state with the same total photon number, on as few modes as its sources and displacements reach."""
    sources = circuit.sources
    if circuit.given is not None or not sources or circuit.modes <= circuit.inputs + circuit.parts:
        return circuit
    x, p = np.split(circuit.means, 2, axis=1)
    # With [T, β] = Q·R, the passive circuit Q† leaves R, and the vacuum in all other modes.
    triangle = np.asarray(np.linalg.qr(np.hstack([sources.transfer, (x + 1j * p).T]), mode="r"))
    transfer, means = triangle[:, : circuit.inputs], triangle[:, circuit.inputs :].T
    return Model(None, np.hstack([means.real, means.imag]), Detector(), replace(sources, transfer=transfer))


def one_part(circuit: Model, part: int) -> Model:
    given, sources = None if circuit.given is None else circuit.given[[part]], circuit.sources
    if sources:
        thermal = None if sources.thermal is None else sources.thermal[[part]]
        sources = replace(sources, squeezing=sources.squeezing[[part]], thermal=thermal)
    return replace(circuit, given=given, means=circuit.means[[part]], sources=sources)
