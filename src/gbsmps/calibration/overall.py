"""A ground truth fitted to an experiment: overall transmission, squeezing and thermal noise.

Thermal noise keeps every ⟨a†a⟩ and shrinks every ⟨aa⟩, as if that share of each source's photons were thermal.
"""

import itertools
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gbsmps.circuits.model import Model
from gbsmps.gaussian.states import Real, omega, transmit
from gbsmps.runtime.errors import InputError
from gbsmps.runtime.limits import DENSE_MODES
from gbsmps.truth.cumulants import exact_cumulants, exact_variances
from gbsmps.truth.totals.photons import photon_totals

_MODE_SLACK, _TOTAL_SLACK = 0.02, 0.002  # relative: three parameters cannot fit each mode's own efficiency
_PRIOR = 0.2  # the spread expected of each parameter, which settles what the data leave open
_MOST_TRIPLES = 600_000


class OverallFit(NamedTuple):
    transmission: float = 1.0  #: a factor on the power
    squeezing: float = 1.0  #: a factor on each r
    thermal: float = 0.0


def calibrated(circuit: Model, calibration: OverallFit) -> Model:
    if circuit.by_sources:
        raise InputError(f"a fit is for circuits of up to {DENSE_MODES:,} modes. Take a marginal.")
    transmission, squeezing, thermal = calibration
    covs, identity, turn = circuit.covs, np.eye(2 * circuit.modes), omega(circuit.modes)
    if circuit.sources:
        covs = np.array([transmit(circuit.sources.transfer, *part**squeezing) for part in circuit.sources.variances])
    covs = covs + thermal / 2 * (turn @ covs @ turn.T - covs)
    means = circuit.means * math.sqrt(transmission)
    return replace(circuit, given=identity + transmission * (covs - identity), means=means, sources=None)


def fit_calibration(circuit: Model, shots: int, means: Real, totals: Real) -> OverallFit:
    """Least squares on each mode's mean and on the total's first cumulants. It never sees a pair of modes."""
    from scipy.optimize import least_squares

    if circuit.by_sources:
        raise InputError(f"a fit needs the whole covariance, and {circuit.modes:,} modes are too many for that.")
    orders, singles = len(_total_cumulants(circuit)), np.arange(circuit.modes)[:, None]
    seen = np.concatenate([means, _cumulants_of(totals)[:orders]])
    noise = np.append(exact_variances(circuit), (_cumulants_of(totals)[1] ** np.arange(1, 4) * [1, 2, 6])[:orders])
    slack = np.repeat([_MODE_SLACK, _TOTAL_SLACK], [len(means), orders])
    errors = np.sqrt(noise / shots + (slack * seen) ** 2) + 1 / shots

    def misfit(parameters: Real) -> Real:
        state = calibrated(circuit, OverallFit(*parameters))
        expected = np.concatenate([exact_cumulants(state, singles), _total_cumulants(state)])
        return np.append((expected - seen) / errors, (parameters - OverallFit()) / _PRIOR)

    # More transmission than this would need gain. Without the sources, only loss is known to keep a state physical.
    most = max(1 / np.linalg.norm(circuit.sources.transfer, 2) ** 2, 1.0) if circuit.sources else 1.0
    bounds = [0.1, 0.5, 0], [most, 1.5, 1]
    found = least_squares(misfit, [0.99, 1, 0.01], bounds=bounds, ftol=1e-4, diff_step=1e-4).x
    return OverallFit(float(found[0]), float(found[1]) if circuit.sources else 1.0, float(found[2]))


def _cumulants_of(probabilities: Real) -> Real:
    counts = np.arange(len(probabilities))
    mean = probabilities @ counts
    return np.array([mean, *(probabilities @ (counts - mean) ** order for order in (2, 3))])


def _total_cumulants(circuit: Model) -> Real:
    """The first three, or two where the triples are too many.

    Clicks are sums of bits. With Sₖ the sum of the joint cumulants over k different detectors, a bit's repeats reduce
    by b² = b.
    """
    if not circuit.detector.clicks:
        if not (totals := photon_totals(circuit)):
            raise InputError("a fit needs the distribution of the total, which is out of reach for such a state.")
        return _cumulants_of(totals.probabilities)
    fanout, modes = circuit.detector.fanout, circuit.modes

    def joint(order: int) -> tuple[np.ndarray, Real]:
        """The multisets of modes, and the sum of the cumulants of their ordered choices of detectors."""
        choose = itertools.combinations if fanout == 1 else itertools.combinations_with_replacement
        rows = np.fromiter(itertools.chain.from_iterable(choose(range(modes), order)), np.int64).reshape(-1, order)
        earlier = np.tril(rows[:, :, None] == rows[:, None], -1).sum(axis=2)
        ways = math.factorial(order) * ((1 - earlier / fanout) / (earlier + 1)).prod(axis=1)
        rows = rows[ways > 0]
        return rows, ways[ways > 0] * exact_cumulants(circuit, rows)

    (_, means), (pairs, covariances) = joint(1), joint(2)
    p = means / fanout
    cumulants = [means.sum(), means @ (1 - p) + covariances.sum()]
    if math.comb(modes + 2, 3) <= _MOST_TRIPLES:
        cumulants.append(
            means @ ((1 - p) * (1 - 2 * p)) + 3 * covariances @ (1 - p[pairs].sum(axis=1)) + joint(3)[1].sum()
        )
    return np.array(cumulants)
