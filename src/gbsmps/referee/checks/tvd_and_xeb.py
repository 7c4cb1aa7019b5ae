"""TVD and XEB within the sectors of one total. Each is tested in every sector, and averaged with Pr(N)."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import ndtr, ndtri

from gbsmps.gaussian.states import Real
from gbsmps.referee.checks.grouped_counts import mcdiarmid_limits
from gbsmps.referee.measurement import Measurement
from gbsmps.referee.protocol import ABOVE_LIMIT, Finding, Test
from gbsmps.referee.sectors.measurement import SamplerInSector

_FEWEST_FOR_XEB = 100
_ERRORS_TO_LIMIT = float(ndtri(1 - ABOVE_LIMIT / 2))
_LEAST_SPREAD = 1e-9  # of log p, for a sector whose patterns are all equally likely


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
        sectors = [own for own in measurement.sectors if own.shots >= _FEWEST_FOR_XEB and own.truth.ideal]
        if not sectors:
            yield Finding("xeb", f"it needs {_FEWEST_FOR_XEB} raw shots in a sector whose ideal value is known")
            return
        weights, ideals = _weights(sectors), [own.truth.ideal for own in sectors if own.truth.ideal]
        xebs, ideal_xebs = np.array([own.xeb.mean for own in sectors]), np.array([ideal.mean for ideal in ideals])
        allowances = np.array([own.allowance for own in sectors])
        # Shots that are all alike have no spread of their own, so none is taken as less than that of true shots.
        spreads = np.maximum([own.xeb.spread for own in sectors], [ideal.spread for ideal in ideals])
        errors = spreads.clip(min=_LEAST_SPREAD) / np.sqrt([own.shots for own in sectors])
        gaps, gap_errors = xebs - ideal_xebs, np.hypot(errors, [ideal.error for ideal in ideals])

        # Only the part of a gap that the probabilities' own errors cannot explain counts against a sampler.
        z_of_each = (abs(gaps) - allowances).clip(min=0) / gap_errors
        z_of_average = max(abs(weights @ gaps) - weights @ allowances, 0) / np.linalg.norm(weights * gap_errors)
        all_listed = all(own.truth.sector.listed for own in sectors)
        yield Finding(
            "xeb",
            _basis(sectors, "two-sided z test" if all_listed else "two-sided z test against a sampled ideal"),
            sum(own.shots for own in sectors),
            value=float(weights @ xebs),
            error=float(np.linalg.norm(weights * errors)),
            ideal=float(weights @ ideal_xebs),
            p_value=_bonferroni((2 * ndtr(-np.append(z_of_each, z_of_average))).tolist()),
            upper=float(weights @ (abs(gaps) + _ERRORS_TO_LIMIT * gap_errors + allowances)),
        )


def _weights(sectors: Sequence[SamplerInSector]) -> Real:
    probabilities = np.array([own.truth.probability for own in sectors])
    return probabilities / probabilities.sum()


def _bonferroni(p_values: Sequence[float]) -> float:
    return min(1.0, len(p_values) * min(p_values))


def _basis(sectors: Sequence[SamplerInSector], method: str) -> str:
    source = "estimated" if any(own.truth.sector.estimated for own in sectors) else "exact"
    return f"{source} probabilities in sectors {', '.join(str(own.truth.sector.total) for own in sectors)}; {method}"
