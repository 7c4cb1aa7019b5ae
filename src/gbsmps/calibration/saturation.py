"""Saturation: a largest count, with a heap on it where larger ones should be."""

from typing import NamedTuple

import numpy as np

from gbsmps.calibration.data import Observed
from gbsmps.calibration.moments import BIN_EDGES
from gbsmps.calibration.search import THRESHOLD
from gbsmps.gaussian.states import Indices, Real

_ROUNDING = 1e-9  #: a smaller chance says nothing
_CLUMPS = 2  #: two outputs may see the same counts, so a pooled test takes only this share of the evidence


class Saturation(NamedTuple):
    ceilings: Indices  #: each output's largest count, or 0 if it does not saturate
    log_p: float


def likely_saturation(observed: Observed, histograms: Real, threshold: float = THRESHOLD) -> Saturation | None:
    """Of the shots that reach an output's largest count, the `histograms` of sound detectors say how many go beyond."""
    modes, bins = len(observed.moments.means), observed.bins
    shots = observed.shots * observed.exposure[: modes * bins]
    seen = (observed.moments.histograms * shots).reshape(modes, bins)
    chances = histograms.reshape(modes, bins).clip(min=0)
    reached = chances[:, ::-1].cumsum(axis=1)[:, ::-1]
    log_p = seen * np.log((chances + _ROUNDING) / (reached + _ROUNDING))  # that none goes beyond each bin
    log_p[:, 0] = 0  # a detector that never fires has no efficiency
    tops = np.max((seen > 0) * np.arange(bins), axis=1)
    # Counts that just end, as where bright shots were dropped, make no heap. At least half of one must be there.
    halfway = seen[:, :-1] * (chances + reached)[:, 1:] / (2 * chances[:, :-1] + _ROUNDING)
    log_p[:, 1:] *= np.sum((seen[:, 1:] - halfway) * (tops[:, None] == np.arange(1, bins)), axis=0) > 0
    alone, together = log_p[np.arange(modes), tops] + np.log(2 * modes), log_p[:, tops.max()] / _CLUMPS
    ceilings = np.where(alone < threshold, tops, 0)
    # All share the highest ceiling, unless a few stand out and the others have not shown one.
    if together[ceilings == 0].sum() + np.log(2) < threshold or np.sum(ceilings == tops.max()) > 1:
        ceilings[ceilings == 0] = tops.max()
    return Saturation(BIN_EDGES[ceilings], min(alone.min(), together.sum())) if ceilings.any() else None
