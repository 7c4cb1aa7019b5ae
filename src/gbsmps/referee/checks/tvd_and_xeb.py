"""TVD and XEB within the sectors of one total. Each is tested in every sector, and averaged with Pr(N)."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from gbsmps.gaussian.states import Real
from gbsmps.referee.checks.grouped_counts import mcdiarmid_limits
from gbsmps.referee.measurement import Measurement
from gbsmps.referee.protocol import ABOVE_LIMIT, Finding, Test
from gbsmps.referee.sectors.measurement import SamplerInSector, Xeb

_FEWEST_FOR_XEB = 100  # shots in a listed sector, and in all the sectors together
_ERRORS_TO_LIMIT = float(ndtri(1 - ABOVE_LIMIT / 2))
_LEAST_SPREAD = 1e-9  # of log p, for a sector whose patterns are all equally likely

#: The share of a normal distribution that lies over one standard deviation below its mean.
_ONE_DEVIATION_TAIL = 0.16
#: In a sampler's error, no shot counts as farther from the ideal than this many standard deviations of true shots.
_FARTHEST = 5
#: Fewer reference shots say too little of that standard deviation.
_FEWEST_FOR_SPREAD = 20
#: The least room in log p that clipping leaves, so that it hides nothing where most shots are equally likely.
_NARROWEST = 0.01


class ClippedGap(NamedTuple):
    """By how much the sum of log p/𝒩 over some shots exceeds that of true shots, with each term clipped.

    The clipping is at about one standard deviation. It costs a tenth of the shots' information, and in return neither
    heavy tails nor impossible shots can move the sum far, or widen its error.
    """

    excess: float
    variance: float  #: of the excess, for a true sampler
    largest_term: float  #: the most that one shot can add; 0 where the terms are symmetric
    allowance: float  #: the most excess that errors of the ideal can explain

    @classmethod
    def of_all(cls, gaps: Sequence["ClippedGap"]) -> "ClippedGap":
        return cls(
            excess=sum(gap.excess for gap in gaps),
            variance=sum(gap.variance for gap in gaps),
            largest_term=max(gap.largest_term for gap in gaps),
            allowance=sum(gap.allowance for gap in gaps),
        )

    @property
    def p_value(self) -> float:
        """By Bernstein's inequality, which holds for any number of shots. For symmetric terms it is Hoeffding's."""
        unexplained = abs(self.excess) - self.allowance
        if unexplained <= 0:
            return 1.0
        return min(1.0, 2 * math.exp(-(unexplained**2) / (2 * (self.variance + self.largest_term * unexplained / 3))))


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
        if sum(map(_compared_shots, sectors)) < _FEWEST_FOR_XEB:
            yield finding._replace(basis=f"{finding.basis}; a verdict needs {_FEWEST_FOR_XEB} shots of each")
            return

        # Half of the false alarms go to all the sectors together, and half to the single ones.
        gaps = [_clipped_gap(own, ideal) for own, ideal in zip(sectors, ideals, strict=True)]
        together, alone = ClippedGap.of_all(gaps).p_value, _bonferroni([gap.p_value for gap in gaps])
        p_value = _bonferroni([together, alone]) if len(gaps) > 1 else alone
        # Impossible shots must not bring too high an XEB down to the ideal.
        distances = np.maximum(abs(xebs - ideal_xebs), abs([xeb.mean for xeb in trimmed] - ideal_xebs))
        margins = _ERRORS_TO_LIMIT * np.hypot(errors, [ideal.error for ideal in ideals])
        allowances = [gap.allowance / _compared_shots(own) for gap, own in zip(gaps, sectors, strict=True)]
        yield finding._replace(p_value=p_value, upper=float(weights @ (distances + margins + allowances)))


def _clipped_gap(own: SamplerInSector, ideal: Xeb) -> ClippedGap:
    if own.truth.logs is None:
        return _gap_from_reference(own)
    width = max(ideal.spread, _NARROWEST)
    chances = np.exp(own.truth.logs) / np.exp(own.truth.logs).sum()
    true, drawn = ((logs - ideal.mean).clip(-width, width) for logs in (own.truth.logs, own.ratios.logs))
    centre = chances @ true
    return ClippedGap(
        excess=float(own.counts @ (drawn - centre)),
        variance=own.shots * float(chances @ (true - centre) ** 2),
        largest_term=float(width + abs(centre)),
        allowance=own.shots * own.allowance * max(1, width),
    )


def _gap_from_reference(own: SamplerInSector) -> ClippedGap:
    """Each shot is paired with a reference shot at random. If both are true, their difference is as likely + as −.

    That holds whatever the noise or the bias of the probabilities. A reference at a TVD ε from the truth can move the
    mean difference by ε times the clipped range.
    """
    assert own.truth.reference_logs is not None
    pairs, rng = _compared_shots(own), np.random.default_rng(own.truth.sector.total)
    drawn = rng.permutation(np.repeat(own.ratios.logs, own.counts))[:pairs]
    true = own.truth.reference_logs[:pairs]
    low, high = np.quantile(np.concatenate([drawn, true]), [_ONE_DEVIATION_TAIL, 1 - _ONE_DEVIATION_TAIL])
    low, high = low - _NARROWEST, high + _NARROWEST
    differences = drawn.clip(low, high) - true.clip(low, high)
    allowance = pairs * (own.truth.reference_tvd * (high - low) + own.allowance)
    return ClippedGap(float(differences.sum()), float(differences @ differences), 0.0, float(allowance))


def _compared_shots(own: SamplerInSector) -> int:
    return own.shots if own.truth.reference_logs is None else min(own.shots, len(own.truth.reference_logs))


def _without_outliers(own: SamplerInSector, ideal: Xeb) -> Xeb:
    """Its XEB with the farthest shots drawn in. Shots that are all alike get the error of true ones."""
    spread_is_known = own.truth.reference_logs is None or len(own.truth.reference_logs) >= _FEWEST_FOR_SPREAD
    reach = _FARTHEST * max(ideal.spread, _LEAST_SPREAD) if spread_is_known else math.inf
    logs = own.ratios.logs.clip(ideal.mean - reach, ideal.mean + reach)
    mean = float(np.average(logs, weights=own.counts))
    spread = max(math.sqrt(np.average((logs - mean) ** 2, weights=own.counts)), ideal.spread, _LEAST_SPREAD)
    return Xeb(mean, spread, spread / math.sqrt(own.shots))


def _xeb_method(sectors: Sequence[SamplerInSector]) -> str:
    method = "two-sided Bernstein bound"
    if unlisted := [own for own in sectors if own.truth.reference_logs is not None]:
        bound = max(own.truth.reference_tvd for own in unlisted)
        kind = f"cavity shots within a TVD of {bound:.2g}" if bound else "exact shots"
        method += f", against {sum(map(_compared_shots, unlisted)):,} {kind}"
    return method


def _weights(sectors: Sequence[SamplerInSector]) -> Real:
    probabilities = np.array([own.truth.probability for own in sectors])
    return probabilities / probabilities.sum()


def _bonferroni(p_values: Sequence[float]) -> float:
    return min(1.0, len(p_values) * min(p_values))


def _basis(sectors: Sequence[SamplerInSector], method: str) -> str:
    source = "estimated" if any(own.truth.sector.estimated for own in sectors) else "exact"
    return f"{source} probabilities in sectors {', '.join(str(own.truth.sector.total) for own in sectors)}; {method}"
