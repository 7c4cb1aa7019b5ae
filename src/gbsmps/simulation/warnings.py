"""Telling the user when an approximation loses enough to matter, and which setting would mend it."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gbsmps.circuits.model import Model
from gbsmps.decomposition.split import Decomposition
from gbsmps.gaussian.detectors import DETECTORS
from gbsmps.gaussian.states import Covariance, Real, reduced
from gbsmps.runtime import limits
from gbsmps.samplers.mps.cuts.assemble import photon_distribution, photons_lost_above, photons_lost_at
from gbsmps.samplers.mps.cuts.chain import Chain
from gbsmps.samplers.registry import SAMPLERS
from gbsmps.truth.cumulants import exact_cumulants, exact_variances

#: The share of a mean from which a bias is reported.
NOTABLE = 0.01

_ERRORS = 6  # standard errors, which chance does not give even among thousands of modes
_LEAST_SHOTS, _MOST_SHOTS = 100, 2**20
_MODES_AT_ONCE = 64


class Bias(NamedTuple):
    share: float  #: of the exact mean, and negative for too few
    finding: str


@dataclass(frozen=True)
class ExactMeans:
    circuit: Model

    @cached_property
    def moments(self) -> Real:
        """Each mode's mean and variance, and last their sums. No large covariance is formed for them."""
        modes = self.circuit.modes
        groups = map(self.circuit.marginal, np.split(np.arange(modes), range(_MODES_AT_ONCE, modes, _MODES_AT_ONCE)))
        each = np.hstack(
            [(exact_cumulants(few, np.arange(few.modes)[:, None]), exact_variances(few)) for few in groups]
        )
        return np.column_stack([each, each.sum(axis=1)]).clip(min=0)


class MeanWatch:
    """Sums over the first million shots that it is shown. The last column is for the total."""

    def __init__(self, exact: ExactMeans) -> None:
        self._exact, self._circuit = exact, exact.circuit
        self._shots, self._sums = 0, np.zeros((2, exact.circuit.modes + 1))

    def add(self, counts: NDArray[np.integer]) -> None:
        if self._shots < _MOST_SHOTS:
            values = counts.astype(float)
            totals = np.einsum("sm->s", values)[:, None]
            for columns, block in (slice(-1), values), (slice(-1, None), totals):
                self._sums[:, columns] += np.einsum("sm->m", block), np.einsum("sm,sm->m", block, block)
            self._shots += len(counts)

    def bias(self) -> Bias | None:
        """That of the total, or else of the worst mode, if it is both notable and beyond chance."""
        if self._shots < _LEAST_SHOTS:
            return None
        (means, variances), (seen, squares) = self._exact.moments, self._sums / self._shots
        # Counts are skewed. The shots' own variance guards against a lucky high one, and the exact against its absence.
        errors = np.sqrt(np.maximum(variances, squares - seen**2) / self._shots) + 1 / self._shots
        scores = abs(seen - means) / errors * (abs(seen - means) > NOTABLE * means)
        if scores.max() < _ERRORS:
            return None
        at = self._circuit.modes if scores[-1] >= _ERRORS else int(scores.argmax())
        share, unit = float(seen[at] / max(means[at], 1e-300) - 1), DETECTORS[self._circuit.detector.kind].unit
        where = "in all" if at == self._circuit.modes else f"in mode {at}"
        size = f"{abs(share):.1%}" if share < 10 else "far"
        return Bias(
            share,
            f"The shots have {size} too {'few' if share < 0 else 'many'} {unit} {where}: "
            f"{seen[at]:.4g} ± {errors[at]:.2g} on average, where the exact mean is {means[at]:.4g}.",
        )


_NOTABLE_TRUNCATION = 0.05
_NOTABLE_CUTOFF_LOSS = 1e-3
_NOTABLE_REDRAWS = 0.01
_NOTABLE_DISTANCE = 0.2
_AIM = 0.2  # the share of a threshold that advice aims at


class AccuracyWarning(UserWarning):
    """The shots may differ visibly from the exact distribution."""


def warn_of_truncation(circuit: Model, parts: Sequence[Decomposition], chain: Chain) -> None:
    """Before any shot is drawn. Lost photons say little of clicks, which are checked on the shots instead."""
    photons = np.inf if circuit.detector.clicks else max(circuit.photons().sum(), 1e-6)
    error, modes = chain.truncation_error, circuit.modes
    worst = chain.lost.argmax()
    if (share := photons_lost_at(chain.recipes[worst].left) / photons) > NOTABLE or error > _NOTABLE_TRUNCATION:
        lost = f", and the shots will lack about {share:.1%} of their photons or more" if share > NOTABLE else ""
        _warn(f"At chi = {chain.chi:,} the truncation error is {error:.3g}{lost}. {_raise_chi(error, share)}")
    sites = [reduced(parts[site // modes].pure, [mode]) for site, mode in enumerate(chain.readout.outputs)]
    clipped = sum(photons_lost_above(cov, recipe.cutoff) for cov, recipe in zip(sites, chain.recipes, strict=True))
    if chain.cutoff_loss > max(_NOTABLE_CUTOFF_LOSS, error / 10) or clipped / photons > max(NOTABLE, share):
        _warn(f"The local cutoff leaves out {chain.cutoff_loss:.2g} of the state's weight. {_raise_cutoff(sites)}")


def warn_of_bias(bias: Bias, method: str, error: float | None, cutoff: int | None) -> None:
    """`error` is an MPS's truncation error, and `cutoff` the one that the user set."""
    if method == "mps":
        advice = "Raise cutoff, or leave it unset. If that is not enough: " if cutoff else ""
        advice += _raise_chi(error or 0, abs(bias.share))
    elif SAMPLERS[method].baseline:
        advice = f"The method {method} is a classical stand-in. Leave method out for the state's own shots."
    else:
        advice = "Ask for method = mps, with a small error."
    _warn(f"{bias.finding} {advice}")


def warn_of_selection(rate: float, error: float | None, bound: float | None) -> None:
    """What an MPS of this `error` loses, or a sampler within this `bound` gets wrong, may all be in the kept shots."""
    kept = f"Only {100 * rate:.2g}% of the shots are kept, and among them"
    if error is not None and error <= _NOTABLE_TRUNCATION < error / rate:
        wanted = max(limits.LEAST_ERROR, _AIM * _NOTABLE_TRUNCATION * rate)
        _warn(f"{kept} the truncation error may be {min(1, error / rate):.2g}. {_ask_for(wanted)}")
    elif bound is not None and bound <= _NOTABLE_DISTANCE < bound / rate:
        _warn(f"{kept} the cavity sampler may be off by a TVD of {min(1, bound / rate):.2g}. Ask for a tvd instead.")


def warn_of_redraws(rate: float) -> None:
    if rate > _NOTABLE_REDRAWS:
        _warn(f"{rate:.1%} of the shots reached a truncated state and were drawn again. Raise chi or cutoff.")


def warn_of_distance(bound: float) -> None:
    if bound > _NOTABLE_DISTANCE:
        _warn(f"The cavity sampler may be a TVD of {bound:.2f} from this state's distribution. Ask for a tvd instead.")


def _raise_chi(error: float, share: float) -> str:
    """The share of the photons that is lost falls a little slower than the error."""
    return _ask_for(
        max(limits.LEAST_ERROR, min(_AIM * _NOTABLE_TRUNCATION, _AIM * error * NOTABLE / max(share, NOTABLE)))
    )


def _ask_for(error: float) -> str:
    return f"Raise chi, or ask for error = {error:.1g} in place of chi or tvd."


def _raise_cutoff(sites: Sequence[Covariance]) -> str:
    held = np.prod([np.cumsum(photon_distribution(cov, limits.CUTOFF)) for cov in sites], axis=0)
    if len(enough := np.flatnonzero(1 - held < _NOTABLE_CUTOFF_LOSS / 2)):
        return f"Set cutoff = {enough[0] + 1}. The time grows as its square."
    return (
        f"The state is too bright for an MPS: the largest cutoff, {limits.CUTOFF:,}, leaves out {1 - held[-1]:.2g}. "
        "Lower the squeezing."
    )


def _warn(message: str) -> None:
    warnings.warn(message, AccuracyWarning, stacklevel=3)
