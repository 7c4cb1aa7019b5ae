"""`judge`'s `fit`: one value each of the efficiency, the squeezing and the thermal noise, from the means and totals.

It has the effects of `calibrate`, but never sees a pair of modes, so the tests of those stay independent of it.
"""

import itertools
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gbsmps.calibration.effects import Efficiency, Squeezing, Thermal, with_effects
from gbsmps.calibration.light import Light
from gbsmps.circuits.model import Model
from gbsmps.gaussian.states import Indices, Real
from gbsmps.referee.judging import Referee
from gbsmps.referee.measurement import SamplerData
from gbsmps.referee.protocol import Finding
from gbsmps.referee.statistics import Statistics
from gbsmps.runtime.errors import InputError
from gbsmps.runtime.limits import DENSE_MODES
from gbsmps.truth.cumulants import exact_cumulants, exact_variances
from gbsmps.truth.reference import ground_truth
from gbsmps.truth.subsets import all_subsets
from gbsmps.truth.totals.photons import photon_totals

_MODE_SLACK, _TOTAL_SLACK = 0.02, 0.002  # relative: three parameters cannot fit each mode's own efficiency
_PRIOR = 0.2  # the spread expected of each parameter, which settles what the data leave open
_MOST_TRIPLES = 600_000


class OverallFit(NamedTuple):
    transmission: float = 1.0  #: a factor on the power
    squeezing: float = 1.0  #: a factor on each r
    thermal: float = 0.0  #: the share by which each ⟨aa⟩ shrinks


def require_fittable(circuit: Model) -> None:
    if circuit.by_sources:
        raise InputError(
            f"a fit needs the whole covariance, and is for circuits of up to {DENSE_MODES:,} modes. Take a marginal."
        )


def calibrated(circuit: Model, fit: OverallFit) -> Model:
    """The circuit as it would be with these parameters."""
    require_fittable(circuit)
    light = Light.of(circuit)
    # This transmission dims everything that is detected, and so the dark counts too.
    light = replace(light, dark_counts=fit.transmission * light.dark_counts)
    values = {Efficiency.name: fit.transmission, Thermal.name: fit.thermal}
    if circuit.sources:
        values[Squeezing.name] = fit.squeezing
    return with_effects(light, {name: np.array([value]) for name, value in values.items()}).as_covariances()


def fit_calibration(circuit: Model, statistics: Statistics) -> OverallFit:
    """Least squares on each mode's mean and on the total's first cumulants. It never sees a pair of modes."""
    from scipy.optimize import least_squares

    if not statistics.cumulants or statistics.totals is None:
        raise InputError("a fit needs the sampler's means and the distribution of its total.")
    require_fittable(circuit)
    orders, singles = len(_total_cumulants(circuit)), np.arange(circuit.modes)[:, None]
    means, of_total = statistics.cumulants[0].values, _cumulants_of(statistics.totals)
    seen = np.concatenate([means, of_total[:orders]])
    # From one shot, the k-th cumulant of a normal variable with the variance σ² has the variance k!·σ^(2k).
    noise_of_total = of_total[1] ** np.arange(1, 4) * [1, 2, 6]
    noise = np.append(exact_variances(circuit), noise_of_total[:orders])
    slack = np.repeat([_MODE_SLACK, _TOTAL_SLACK], [len(means), orders])
    errors = np.sqrt(noise / statistics.shots + (slack * seen) ** 2) + 1 / statistics.shots

    def misfit(parameters: Real) -> Real:
        state = calibrated(circuit, OverallFit(*parameters))
        expected = np.concatenate([exact_cumulants(state, singles), _total_cumulants(state)])
        return np.append((expected - seen) / errors, (parameters - OverallFit()) / _PRIOR)

    # More transmission than this would need gain. Without the sources, only loss is known to keep a state physical.
    most = max(1 / np.linalg.norm(circuit.sources.transfer, 2) ** 2, 1.0) if circuit.sources else 1.0
    start = OverallFit(transmission=0.99, squeezing=1, thermal=0.01)
    lowest = OverallFit(transmission=0.1, squeezing=0.5, thermal=0)
    highest = OverallFit(transmission=float(most), squeezing=1.5, thermal=1)
    found = OverallFit(*least_squares(misfit, start, bounds=(lowest, highest), ftol=1e-4, diff_step=1e-4).x.tolist())
    return found if circuit.sources else found._replace(squeezing=1.0)


def fitted_findings(referee: Referee, fit: OverallFit, data: SamplerData) -> list[Finding]:
    """The tests of the low orders once more, against the fitted truth."""
    circuit = calibrated(referee.circuit, fit)
    truth = ground_truth(circuit, {name: split.groups for name, split in referee.truth.splits.items()})
    findings = Referee(circuit, truth, referee.threads).assess_low_orders(data).findings
    note = (
        f"the truth is fitted to these means and totals: transmission × {fit.transmission:.4f}, "
        f"squeezing × {fit.squeezing:.4f}, thermal {fit.thermal:.4f}"
    )
    return [finding._replace(basis=f"{finding.basis}; {note}") if finding.shots else finding for finding in findings]


def _cumulants_of(probabilities: Real) -> Real:
    """The first three of a distribution of counts."""
    counts = np.arange(len(probabilities))
    mean = probabilities @ counts
    return np.array([mean, *(probabilities @ (counts - mean) ** order for order in (2, 3))])


def _total_cumulants(circuit: Model) -> Real:
    """The first three cumulants of the total count, or two where the triples are too many or the counts saturate.

    The total of clicks is a sum of bits b, one for each threshold detector. Its cumulants are sums of joint cumulants
    of bits, in which a bit that repeats is reduced by b² = b.
    """
    if circuit.detector.saturation:
        mean, shared = (exact_cumulants(circuit, all_subsets(circuit.modes, order)).sum() for order in (1, 2))
        return np.array([mean, exact_variances(circuit).sum() + 2 * shared])
    if not circuit.detector.clicks:
        if not (totals := photon_totals(circuit)):
            raise InputError("a fit needs the distribution of the total, which is out of reach for such a state.")
        return _cumulants_of(totals.probabilities)
    fanout, modes = circuit.detector.fanout, circuit.modes

    def joint(order: int) -> tuple[Indices, Real]:
        """The multisets of modes, and the sum of the cumulants of their ordered choices of detectors."""
        choose = itertools.combinations if fanout == 1 else itertools.combinations_with_replacement
        rows = np.fromiter(itertools.chain.from_iterable(choose(range(modes), order)), np.int64).reshape(-1, order)
        # How often each place's mode has come before in its row, and so how many of its detectors are taken.
        earlier = np.tril(rows[:, :, None] == rows[:, None], -1).sum(axis=2)
        ways = math.factorial(order) * ((1 - earlier / fanout) / (earlier + 1)).prod(axis=1)
        rows = rows[ways > 0]
        return rows, ways[ways > 0] * exact_cumulants(circuit, rows)

    (_, means), (pairs, covariances) = joint(1), joint(2)
    p = means / fanout  # the chance that one detector clicks
    cumulants = [means.sum(), means @ (1 - p) + covariances.sum()]
    if math.comb(modes + 2, 3) <= _MOST_TRIPLES:
        _, of_three_detectors = joint(3)
        of_one_detector = means @ ((1 - p) * (1 - 2 * p))
        of_two_detectors = 3 * covariances @ (1 - p[pairs].sum(axis=1))
        cumulants.append(of_one_detector + of_two_detectors + of_three_detectors.sum())
    return np.array(cumulants)
