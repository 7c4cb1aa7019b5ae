"""Tilting a state, so that a rare total or herald becomes a common one.

Weight each pattern by λⁿ, where n is the number of photons in some of the modes. With t = 1 - λ, the excess covariance
N = (V - I)/2 and its block Nₛ on those modes, the result is another Gaussian state:

    N′ = D·(N - t·N[:, s]·(I + t·Nₛ)⁻¹·N[s, :])·D,        D = √λ on those modes, and 1 on the others.

Each constraint of a selection gets the λ that moves its mean photon number into its range. A shot of the tilted state
that passes the selection is then kept with the chance Π λ^(end - n), which undoes the weights. `end` is the range's
lower end if λ > 1, and its upper end if λ < 1, so the chance is at most 1.

A number of clicks limits the photons only from below, unless it is zero. So clicks allow no λ between 0 and 1.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gbsmps.circuits.model import Model
from gbsmps.gaussian.detectors import Counts, Detector
from gbsmps.gaussian.states import Indices, Real, quadratures
from gbsmps.runtime.errors import InputError
from gbsmps.runtime.limits import PHOTONS_PER_MODE
from gbsmps.runtime.threads import serial_blas
from gbsmps.samplers.chain_rule import Ceiling
from gbsmps.samplers.selection import UNLIMITED, Constraint, CountRange, Selection
from gbsmps.truth.totals.photons import PhotonSpectrum, photon_parity, photon_spectrum, photon_totals

_LEAST_GAIN = 3  # in the share of the shots that is kept. For less, the user's own state is sampled.
_MOST_SWEEPS, _SETTLED = 12, 0.02  # over the constraints, until one raises the logarithm of that gain by less
_LARGEST_FACTOR = 1e9  # λ magnifies the rounding of the covariance too
_SHORT_OF_POLE = 1 - 1e-9

_DARK = 1e-14  # fewer photons are the rounding of a covariance
_LEAST_ODD_SHARE = 1e-12  # of the shots with any light. A state with fewer odd totals has none.
_LEAST_SHARE = 1e-8  # of the shots. The exact distribution of a total cannot tell a smaller one from zero.
_MOST_MODES_FOR_TOTALS = 1024
_PATTERN_HOURS = 1 / 3600  # for the exact probability of a heralded pattern


class Sifted(NamedTuple):
    """Some shots as the user's detectors count them."""

    counts: Counts
    kept: NDArray[np.bool_]


@dataclass(frozen=True)
class Tilt:
    """The state to sample for a selection, and the rejection that turns its shots into the selected ones."""

    selection: Selection
    circuit: Model  #: the user's
    sampled: Model  #: the tilted state, with photon counters. Without `factors` it is the user's circuit.
    factors: tuple[float, ...] = ()  #: λ of each of the selection's constraints
    log_gain: float = 0.0  #: the logarithm of the share of the shots that is kept, over the selection's probability
    obstacle: str = ""  #: why the state could not be tilted towards the selection, as a sentence

    @classmethod
    def untilted(cls, selection: Selection, circuit: Model, obstacle: str) -> "Tilt":
        """Plain rejection of the user's own shots. A selection that needs light where there is none is refused."""
        selection.require_possible(circuit)
        _require_light(selection, circuit)
        return cls(selection, circuit, circuit, obstacle=obstacle)

    @classmethod
    def towards(cls, selection: Selection, circuit: Model) -> "Tilt":
        """The tilt that keeps the most shots, if it is worth having. An impossible selection is refused."""
        tilt = cls.untilted(selection, circuit, "A circuit of so many modes is not tilted.")
        with serial_blas():
            if not circuit.by_sources:
                _require_parity(selection, circuit)
                tilt = _best_tilt(selection, circuit)
            if tilt.exact_share is not None and tilt.exact_share < _LEAST_SHARE:
                most = tilt.probability(_LEAST_SHARE)
                cause = f"Its probability is zero, or below {most:.1g}. {tilt.obstacle}".strip()
                raise InputError(f"No shot with {selection} can be drawn. {cause} Ask for a likelier outcome.")
        return tilt

    @property
    def ceiling(self) -> Ceiling:
        """Where the exact sampler may give up a shot."""
        return Ceiling(self.selection.possible_totals(self.circuit).most, on_lit_modes=self.circuit.detector.clicks)

    def probability(self, share: float) -> float:
        """Of the selection in the user's state, if this `share` of the sampled state's shots is kept."""
        return share * math.exp(-self.log_gain)

    def sift(self, drawn: Counts, rng: np.random.Generator) -> Sifted:
        """For shots of the `sampled` circuit."""
        return self.sift_photons(drawn, rng) if self.factors else Sifted(drawn, self.selection.holds(drawn))

    def sift_photons(self, photons: Counts, rng: np.random.Generator) -> Sifted:
        """For the photons of the sampled state, before any detector."""
        counts = self.circuit.detector.count_at_quantiles(photons, lambda: rng.random(photons.shape))
        kept = self.selection.holds(counts)
        passing, chances = photons[kept], np.ones(np.count_nonzero(kept))
        for constraint, factor in zip(self._constraints, self.factors, strict=False):
            chances *= _keeping_chance(factor, constraint.counts, constraint.sums(passing))
        kept[kept] = rng.random(len(chances)) < chances
        return Sifted(counts, kept)

    @cached_property
    def _constraints(self) -> list[Constraint]:
        return self.selection.constraints(self.circuit.modes)

    @cached_property
    def exact_share(self) -> float | None:
        """The share of the sampled state's true shots that is kept, where a formula gives it quickly."""
        if len(self._constraints) == 1 and not self.circuit.detector.clicks:
            return self._share_by_totals()
        total_follows = not self.selection.total or len(self.selection.herald) == self.circuit.modes
        if total_follows and all(wanted.least == wanted.most for _, wanted in self.selection.herald):
            return self._share_by_pattern()
        return None

    def _share_by_totals(self) -> float | None:
        ((modes, wanted),) = self._constraints
        rank = min(len(modes), self.sampled.inputs) if self.sampled.by_sources else len(modes)
        totals = photon_totals(self.sampled.marginal(modes)) if rank <= _MOST_MODES_FOR_TOTALS else None
        if totals is None:
            return None
        photons = np.flatnonzero(wanted.holds(np.arange(len(totals.probabilities))))
        chances = _keeping_chance(self.factors[0] if self.factors else 1.0, wanted, photons)
        return min(1.0, float(totals.probabilities[photons] @ chances))

    def _share_by_pattern(self) -> float | None:
        from gbsmps.truth.probabilities.exact import count_probabilities

        modes, counts = np.array([(mode, wanted.least) for mode, wanted in self.selection.herald]).T
        try:
            (value,), (error,) = count_probabilities(self.circuit.marginal(modes), counts[None], _PATTERN_HOURS)
        except InputError:
            return None
        with np.errstate(all="ignore"):
            share, share_error = np.exp(self.log_gain) * np.array([value, error])
        return min(1.0, float(share)) if share_error < _LEAST_SHARE / 10 else None


def tilted(circuit: Model, modes: Indices, factor: float) -> Model:
    """The state in which each pattern is weighted by `factor` to the number of photons in `modes`."""
    rows, identity, t = quadratures(modes, circuit.modes), np.eye(2 * circuit.modes), 1 - factor
    scale = np.ones(len(identity))
    scale[rows] = math.sqrt(factor)
    covs, means = [], []
    for cov, mean in zip(circuit.covs, circuit.means, strict=True):
        excess = (cov - identity) / 2
        response = np.linalg.solve(np.eye(len(rows)) + t * excess[np.ix_(rows, rows)], t * excess[rows]).T
        excess = scale[:, None] * (excess - response @ excess[rows]) * scale
        covs.append(identity + excess + excess.T)
        means.append(scale * (mean - response @ mean[rows]))
    return replace(circuit, given=np.array(covs), means=np.array(means), sources=None)


def _keeping_chance(factor: float, wanted: CountRange, photons: Indices) -> Real:
    end = wanted.least if factor >= 1 else wanted.most
    return factor ** (end - photons).astype(float)


def _best_tilt(selection: Selection, circuit: Model) -> Tilt:
    """The constraints take turns at their best λ. The gain's logarithm is concave in log λ, so that converges."""
    constraints = selection.constraints(circuit.modes)
    state, factors, log_norm, log_gain = replace(circuit, detector=Detector()), np.ones(len(constraints)), 0.0, 0.0
    ranges = [_photon_range(each.counts, circuit.detector) for each in constraints]
    for _ in range(_MOST_SWEEPS if len(constraints) > 1 else 1):
        for index, (constraint, wanted) in enumerate(zip(constraints, ranges, strict=True)):
            if factors[index]:  # modes that have been emptied stay so
                spectrum = photon_spectrum(state, constraint.modes)
                step = _best_step(spectrum, wanted, factors[index])
                if step != 1:
                    state = tilted(state, constraint.modes, step)
                    factors[index] = 1 if step == 1 / factors[index] else factors[index] * step
                    log_norm += spectrum.log_generating(np.array([1 - step]))[0]
                if not step:
                    _require_light(selection, state)
        ends = [wanted.least if factor >= 1 else wanted.most for factor, wanted in zip(factors, ranges, strict=True)]
        before = log_gain
        log_gain = sum(end * math.log(factor) for end, factor in zip(ends, factors, strict=True) if end) - log_norm
        if log_gain - before < _SETTLED:
            break
    if (brightest := state.photons().max()) > PHOTONS_PER_MODE:
        raise InputError(
            f"For {selection}, a mode would hold {brightest:.2g} photons on average, but the limit is "
            f"{PHOTONS_PER_MODE:,}."
        )
    obstacle = ""
    if circuit.detector.clicks:
        obstacle = (
            "Clicks limit the photons only from below, so a state can be tilted towards more clicks than it has "
            "photons, or towards none, but not towards few."
        )
    if log_gain < math.log(_LEAST_GAIN):
        return Tilt(selection, circuit, circuit, obstacle=obstacle)
    return Tilt(selection, circuit, state, tuple(factors.tolist()), float(log_gain), obstacle)


def _photon_range(counts: CountRange, detector: Detector) -> CountRange:
    """The photon numbers that can give these counts."""
    return CountRange(counts.least, UNLIMITED) if detector.clicks and counts.most else counts


def _best_step(spectrum: PhotonSpectrum, wanted: CountRange, factor: float) -> float:
    """What to multiply a constraint's present `factor` by. The `spectrum` is that of the state with this factor.

    The best λ is 1 if that leaves the mean photon number within the range, and else puts it at the nearer end.
    """
    from scipy.optimize import brentq

    if not wanted.most:
        return 0.0
    values, displacements = spectrum

    def mean_photons(step: float) -> float:
        """λ·d(log G)/dλ."""
        widths = 1 + (1 - step) * values
        return step * float(np.sum(values / (2 * widths) + displacements / (4 * widths**2)))

    pole = 1 + 1 / values.max() if values.max() > 0 else math.inf  # where the photon number diverges
    lowest, highest = 1 / _LARGEST_FACTOR / factor, min(_SHORT_OF_POLE * pole, _LARGEST_FACTOR / factor)
    untilted = max(0.0, mean_photons(1 / factor)) if 1 / factor <= highest else math.inf
    if wanted.least <= untilted <= wanted.most:
        return 1 / factor
    aim = wanted.least if untilted < wanted.least else wanted.most
    if aim <= mean_photons(lowest):
        return lowest
    if aim >= mean_photons(highest):
        return highest if highest < _SHORT_OF_POLE * pole and aim < UNLIMITED else 1.0
    return math.exp(brentq(lambda log_step: mean_photons(math.exp(log_step)) - aim, *np.log([lowest, highest])))


def _require_light(selection: Selection, state: Model) -> None:
    photons = state.photons().sum(axis=0)
    for modes, wanted in selection.constraints(state.modes):
        if wanted.least and photons[modes].sum() < _DARK:
            where = f"mode {modes[0]}" if len(modes) == 1 else "the detectors"
            raise InputError(f"No shot has {selection}: its probability is zero, since no light would reach {where}.")


def _require_parity(selection: Selection, circuit: Model) -> None:
    """Squeezers emit pairs, so without loss or displacement there is no odd total."""
    least, most = selection.possible_totals(circuit)
    if least == most and least % 2 and not circuit.detector.clicks:
        odd_share = (1 - photon_parity(circuit)) / 2
        if odd_share < _LEAST_ODD_SHARE * min(1, circuit.photons().sum()):
            raise InputError(f"No shot has {selection}: its probability is zero, since all the photons come in pairs.")
