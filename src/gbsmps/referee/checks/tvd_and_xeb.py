"""TVD and XEB within the sectors of one total. Each is tested in every sector, and averaged with Pr(N)."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import ndtri

from gbsmps.gaussian.states import Real
from gbsmps.referee.checks.grouped_counts import mcdiarmid_limits
from gbsmps.referee.measurement import Measurement
from gbsmps.referee.protocol import ABOVE_LIMIT, Finding, Test
from gbsmps.referee.sectors.measurement import SamplerInSector, Xeb
from gbsmps.referee.sectors.score_sums import ScoreSum, score_sum

_FEWEST_FOR_XEB = 100  # shots in a listed sector, and in all the sectors together
_ERRORS_TO_LIMIT = float(ndtri(1 - ABOVE_LIMIT / 2))
_LEAST_SPREAD = 1e-9  # of log p, for a sector whose patterns are all equally likely

#: In a sampler's error, no shot counts as farther from the ideal than this many standard deviations of true shots.
_FARTHEST = 5
#: Fewer reference shots say too little of that standard deviation.
_FEWEST_FOR_SPREAD = 20
#: A small TVD ε shifts the mean of a normal distribution by this many times ε of its standard deviations.
_SHIFT_PER_TVD = math.sqrt(2 * math.pi)


class SectorDistance(Test):
    of_pass = "sectors"

    def findings(self, measurement: Measurement) -> Iterator[Finding]:
        sectors = [own for own in measurement.sectors if own.distance]
        if not sectors:
            yield Finding("tvd", "it needs raw shots in a sector whose patterns are all listed")
            return
        weights, distances = _weights(sectors), [own.distance for own in sectors if own.distance]
        limits = [mcdiarmid_limits(distance, own.allowance) for distance, own in zip(distances, sectors, strict=True)]
        yield Finding(
            "tvd",
            _basis(sectors, "McDiarmid's bound"),
            sum(own.shots for own in sectors),
            value=float(weights @ [distance.tvd for distance in distances]),
            error=float(np.linalg.norm(weights * np.array([distance.error for distance in distances]))),
            ideal=float(weights @ [distance.floor for distance in distances]),
            p_value=_bonferroni([own.p_value for own in limits]),
            upper=float(weights @ [own.upper for own in limits]),
        )


class CrossEntropy(Test):
    """Two-sided: a sampler that favours likely patterns is as wrong as one that shuns them."""

    of_pass = "sectors"

    def findings(self, measurement: Measurement) -> Iterator[Finding]:
        sectors = [
            own
            for own in measurement.sectors
            if own.truth.ideal and (own.shots >= _FEWEST_FOR_XEB or not own.truth.sector.listed)
        ]
        if not sectors:
            yield Finding("xeb", f"it needs {_FEWEST_FOR_XEB} raw shots in a sector whose ideal value is known")
            return
        weights, ideals = _weights(sectors), [own.truth.ideal for own in sectors if own.truth.ideal]
        xebs, ideal_xebs = np.array([own.xeb.mean for own in sectors]), np.array([ideal.mean for ideal in ideals])
        trimmed = [_without_outliers(own, ideal) for own, ideal in zip(sectors, ideals, strict=True)]
        errors = np.array([xeb.error for xeb in trimmed])
        finding = Finding(
            "xeb",
            _basis(sectors, _xeb_method(sectors)),
            sum(own.shots for own in sectors),
            value=float(weights @ xebs),
            error=float(np.linalg.norm(weights * errors)),
            ideal=float(weights @ ideal_xebs),
        )
        if sum(own.compared_shots for own in sectors) < _FEWEST_FOR_XEB:
            yield finding._replace(basis=f"{finding.basis}; a verdict needs {_FEWEST_FOR_XEB} shots of each")
            return

        # Half of the false alarms go to all the sectors together, and half to the single ones.
        sums = [score_sum(own) for own in sectors]
        p_value = _bonferroni([own.p_value for own in sums])
        if len(sums) > 1:
            p_value = _bonferroni([p_value, ScoreSum.of_all(sums).p_value])
        # Impossible shots must not bring too high an XEB down to the ideal.
        distances = np.maximum(abs(xebs - ideal_xebs), abs([xeb.mean for xeb in trimmed] - ideal_xebs))
        margins = _ERRORS_TO_LIMIT * np.hypot(errors, [ideal.error for ideal in ideals])
        allowances = [
            own.allowance + _SHIFT_PER_TVD * own.truth.reference_tvd * ideal.spread
            for own, ideal in zip(sectors, ideals, strict=True)
        ]
        yield finding._replace(p_value=p_value, upper=float(weights @ (distances + margins + allowances)))


def _without_outliers(own: SamplerInSector, ideal: Xeb) -> Xeb:
    """Its XEB with the farthest shots drawn in. Shots that are all alike get the error of true ones."""
    spread_is_known = own.truth.reference_logs is None or len(own.truth.reference_logs) >= _FEWEST_FOR_SPREAD
    reach = _FARTHEST * max(ideal.spread, _LEAST_SPREAD) if spread_is_known else math.inf
    logs = own.ratios.logs.clip(ideal.mean - reach, ideal.mean + reach)
    mean = float(np.average(logs, weights=own.counts))
    spread = max(math.sqrt(np.average((logs - mean) ** 2, weights=own.counts)), ideal.spread, _LEAST_SPREAD)
    return Xeb(mean, spread, spread / math.sqrt(own.shots))


def _xeb_method(sectors: Sequence[SamplerInSector]) -> str:
    method = "exact two-sided test of clipped scores"
    if unlisted := [own for own in sectors if own.truth.reference_logs is not None]:
        bound = max(own.truth.reference_tvd for own in unlisted)
        kind = f"cavity shots within a TVD of {bound:.2g}" if bound else "exact shots"
        method += f", against {sum(own.compared_shots for own in unlisted):,} {kind}"
    return method


def _weights(sectors: Sequence[SamplerInSector]) -> Real:
    probabilities = np.array([own.truth.probability for own in sectors])
    return probabilities / probabilities.sum()


def _bonferroni(p_values: Sequence[float]) -> float:
    return min(1.0, len(p_values) * min(p_values))


def _basis(sectors: Sequence[SamplerInSector], method: str) -> str:
    source = "estimated" if any(own.truth.sector.estimated for own in sectors) else "exact"
    return f"{source} probabilities in sectors {', '.join(str(own.truth.sector.total) for own in sectors)}; {method}"
