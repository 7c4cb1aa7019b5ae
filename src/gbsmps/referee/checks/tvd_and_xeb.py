"""TVD and XEB within the sectors of one total. Each is tested in every sector, and averaged with Pr(N)."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import ndtr, ndtri

from gbsmps.referee.checks.grouped_counts import distance_limits
from gbsmps.referee.protocol import ABOVE_LIMIT, Evidence, Finding, Test
from gbsmps.referee.sectors.evidence import SectorEvidence

_FEWEST_FOR_XEB = 100
_SURE = float(ndtri(1 - ABOVE_LIMIT / 2))


class SectorDistance(Test):
    stage = "sectors"

    def findings(self, evidence: Evidence) -> Iterator[Finding]:
        sectors = [sector for sector in evidence.sectors if sector.distance]
        if not sectors:
            yield Finding("tvd", "it needs raw shots in a sector whose patterns are all listed")
            return
        weights = _weights(sectors)
        tvds, errors, floors = np.array([sector.distance for sector in sectors]).T
        limits = [
            distance_limits(tvd, floor, sector.allowance, sector.shots)
            for tvd, floor, sector in zip(tvds, floors, sectors, strict=True)
        ]
        p_values, uppers = np.transpose(limits)
        values = weights @ tvds, np.linalg.norm(weights * errors), weights @ floors, _any(p_values), weights @ uppers
        yield _finding("tvd", sectors, "McDiarmid's bound", values)


class CrossEntropy(Test):
    """Two-sided: a sampler that favours likely patterns is as wrong as one that shuns them."""

    stage = "sectors"

    def findings(self, evidence: Evidence) -> Iterator[Finding]:
        sectors = [sector for sector in evidence.sectors if sector.shots >= _FEWEST_FOR_XEB and sector.ideal]
        if not sectors:
            yield Finding("xeb", f"it needs {_FEWEST_FOR_XEB} raw shots in a sector whose ideal value is known")
            return
        weights = _weights(sectors)
        values, errors, ideals, misses, spreads = np.transpose([_compared(sector) for sector in sectors])
        pooled = max(abs(weights @ (values - ideals)) - weights @ [sector.allowance for sector in sectors], 0)
        scores = np.append(misses / spreads, pooled / np.linalg.norm(weights * spreads))
        upper = weights @ (abs(values - ideals) + _SURE * spreads + [sector.allowance for sector in sectors])
        summary = weights @ values, np.linalg.norm(weights * errors), weights @ ideals, _any(2 * ndtr(-scores)), upper
        method = "two-sided z test" + ("" if all(sector.distance for sector in sectors) else " against a sampled ideal")
        yield _finding("xeb", sectors, method, summary)


def _compared(sector: SectorEvidence) -> tuple[float, ...]:
    """XEB, its error, the ideal, the miss beyond the probabilities' own error, and the miss's standard error."""
    assert sector.ideal
    (value, spread), (ideal, ideal_spread, ideal_error) = sector.xeb, sector.ideal
    error = max(spread, ideal_spread, 1e-9) / math.sqrt(sector.shots)
    return value, error, ideal, max(abs(value - ideal) - sector.allowance, 0), math.hypot(error, ideal_error)


def _weights(sectors: Sequence[SectorEvidence]) -> np.ndarray:
    weights = np.array([sector.probability for sector in sectors])
    return weights / weights.sum()


def _any(p_values: np.ndarray) -> float:
    return min(1.0, len(p_values) * p_values.min())


def _finding(
    test: str, sectors: Sequence[SectorEvidence], method: str, values: Sequence[float | np.floating]
) -> Finding:
    source = "estimated" if any(sector.estimated for sector in sectors) else "exact"
    basis = f"{source} probabilities in sectors {', '.join(str(sector.total) for sector in sectors)}; {method}"
    value, error, ideal, p_value, upper = map(float, values)
    return Finding(test, basis, sum(sector.shots for sector in sectors), value, error, ideal, p_value, upper)
