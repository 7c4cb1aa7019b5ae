"""The mean of a shot's photons N and of its coincidences N(N - 1), which a small TVD alone does not keep right.

Bright shots have the widest weights, so a cap drops more of them. A `Thinning` makes up for that, and a `Drift` says
how far the kept shots still are from the exact values.
"""

from typing import NamedTuple

import numpy as np

from gbsmps.circuits.model import Model
from gbsmps.gaussian.states import Real
from gbsmps.samplers.audit.evidence import Weighed
from gbsmps.samplers.audit.target import Thinning, keeping
from gbsmps.samplers.audit.witnesses import on_span, one_part

_KNOTS, _WIDTH = 7, 3  # h is given at so many totals, within so many standard deviations of the mean
_SURE = 3  # standard errors


class Moments(NamedTuple):
    """Of the photons that reach the detectors."""

    photons: float
    coincidences: float

    @classmethod
    def exact(cls, circuit: Model, part: int) -> "Moments":
        state = on_span(one_part(circuit, part))
        excess, mean = (state.covs[0] - np.eye(2 * state.modes)) / 2, state.means[0]
        photons = float(state.photons().sum())
        return cls(photons, photons**2 + float(np.sum(excess**2) + mean @ excess @ mean) / 2)


class Drift(NamedTuple):
    """As shares of the exact moments, for the worse of the two."""

    proven: float  #: the part of the gap that chance does not explain
    error: float  #: the standard error of the gap

    @classmethod
    def of(cls, weighed: Weighed, exact: Moments, cap: float | None, thinning: Thinning | None) -> "Drift":
        kept, photons = keeping(weighed.weights, weighed.photons, cap, thinning), weighed.photons.astype(float)
        shares, values = kept / max(kept.sum(), 1e-300), np.stack([photons, photons * (photons - 1)])
        seen, right = values @ shares, np.clip(exact, 1e-300, None)
        # Rare pairs that happened not to come leave no scatter, so it is at least that of counting them.
        by_counting = (2 * right + 1 / len(kept)) / len(kept)
        errors = np.sqrt(np.maximum((values - seen[:, None]) ** 2 @ shares**2, by_counting))
        return cls(max(0.0, float(((abs(seen - right) - _SURE * errors) / right).max())), float((errors / right).max()))


def fitted_thinning(weighed: Weighed, cap: float) -> Thinning:
    """The quadratic h(N) with which g·h has the proposals' own moments. It shrinks to 1 as far as it is only noise."""
    photons, kept = weighed.photons.astype(float), weighed.weights.clip(1e-300, cap)
    kept, mean, reach = kept / kept.mean(), photons.mean(), max(_WIDTH * photons.std(), _KNOTS / 2)
    knots = np.linspace(max(0, mean - reach), mean + reach, _KNOTS)
    powers: Real = np.vander((knots - mean) / reach, 3).T
    basis = np.array([np.interp(photons, knots, power) for power in powers])
    fit = np.linalg.lstsq((basis * kept) @ basis.T, basis @ (1 - kept), rcond=1e-9)[0]
    signal, noise = np.var(fit @ basis), 2 * kept.var() / len(kept)
    chances = (1 + (1 - noise / signal if signal > noise else 0) * fit @ powers).clip(0.5, 2)
    return Thinning(tuple(knots.round(4).tolist()), tuple((chances / chances.max()).round(4).tolist()))
