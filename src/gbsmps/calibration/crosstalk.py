"""Crosstalk: a count at one output sets off a false one at another. It is taken to first order in its chance."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from gbsmps.calibration.data import Observed
from gbsmps.calibration.effects import Effect
from gbsmps.calibration.moments import BIN_EDGES, Moments
from gbsmps.gaussian.detectors import Detector
from gbsmps.gaussian.states import Indices


class Crosstalk(Effect):
    """Along some arrows, each from a sender to a receiver. A link's two arrows share a parameter."""

    cause = "crosstalk"
    lowest, highest, spread = 0.0, 0.5, 0.1

    def __init__(self, name: str, where: str, senders: Indices, receivers: Indices, per_link: bool = False) -> None:
        self.name, self.quantity = name, f"the chance that a count sets off another {where}"
        self.per, self.is_rare = "link" if per_link else "device", not per_link
        self.senders, self.receivers = senders, receivers
        self.parameters = np.minimum(senders, receivers) * per_link  #: of each arrow


def between_neighbours(modes: int) -> list[Crosstalk]:
    lower, upper = np.arange(modes - 1), np.arange(1, modes)
    return [
        Crosstalk("crosstalk", "at a neighbouring output", np.r_[lower, upper], np.r_[upper, lower], per_link=True),
        Crosstalk("crosstalk_up", "at the output with the next number", lower, upper),
        Crosstalk("crosstalk_down", "at the output with the number before", upper, lower),
    ]


def between(i: int, j: int) -> Crosstalk:
    return Crosstalk(f"crosstalk_{i}_{j}", f"between outputs {i} and {j}", np.array([i, j]), np.array([j, i]))


def leaks(effects: Sequence[Crosstalk], moments: Moments, detector: Detector, observed: Observed) -> Moments:
    """The derivatives of the `moments` by the effects' parameters, as sparse matrices.

    The receiver r gains nₛ·(1 - nᵣ/k) from the sender s, where k is its number of threshold detectors, or is infinite.
    Third cumulants are left out, but for the one that a click has with itself.
    """
    edges = np.cumsum([0, *(own.parameters.max() + 1 for own in effects)])
    s, r = np.concatenate([[own.senders, own.receivers] for own in effects], axis=1)
    columns = np.concatenate([own.parameters + edge for own, edge in zip(effects, edges, strict=False)])

    def sparse(values: Any, rows: Indices, size: int) -> Any:
        where = rows.ravel(), columns.repeat(rows.size // len(columns))
        return csr_array((values.ravel(), where), shape=(size + 1, edges[-1]))[:-1]  # the last row is for waste

    means, modes, are_clicks = moments.means, len(moments.means), observed.ceilings is not None
    (i, j), places = np.triu_indices(modes, 1), np.full((modes, modes), len(moments.pairs))
    places[i, j] = places[j, i] = np.arange(len(i))
    covariance = np.append(moments.pairs, 0)[places] + np.diag(moments.variances)
    crowding = 1 / detector.fanout if detector.clicks and not detector.saturation else 0.0  # 1/k
    share = 1.0 if are_clicks else crowding
    idle, busy, shared = 1 - share * means[r], share * means[s], covariance[s, r]
    of_means = idle * means[s] - share * shared
    of_variances = of_means + 2 * (idle * shared - busy * moments.variances[r])
    of_pairs = idle[:, None] * covariance[s] - busy[:, None] * covariance[r]
    of_pairs[np.arange(len(s)), s] -= share * shared * (1 - 2 * busy)

    # A receiver's chance flows from each bin to the next, in step with the sender's mean there.
    bins, counts = observed.bins, BIN_EDGES[: observed.bins]
    slopes = shared / moments.variances[r].clip(min=1e-12)
    sent = means[s, None] + slopes[:, None] * ((counts.clip(max=1) if are_clicks else counts) - means[r, None])
    flows = moments.histograms.reshape(modes, bins)[r] * sent * (1 - crowding * counts)
    flows /= np.diff(counts, append=np.inf)[:bins]
    if observed.ceilings is not None:
        flows *= counts < observed.ceilings[r, None]
    return Moments(
        sparse(-np.diff(flows, prepend=0), r[:, None] * bins + np.arange(bins), modes * bins),
        sparse(of_means, r, modes),
        sparse(of_variances, r, modes),
        sparse(of_pairs, places[r], len(i)),
    )
