"""From every sampler's findings to the one table of verdicts and ranks."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from gbsmps.referee.condition import Condition
from gbsmps.referee.matching import FEWEST_PAIRS
from gbsmps.referee.protocol import FALSE_ALARMS, FEWEST_SHOTS, Finding

if TYPE_CHECKING:
    from pandas import DataFrame

COLUMNS = ["sampler", "test", "value", "error", "ideal", "shots", "p_value", "upper", "verdict", "rank", "basis"]
#: Follows the name of a sampler that is judged against a fitted truth.
FITTED = " (fitted truth)"

_FEWEST_TESTS = 3  # that must be decided for a sampler to be consistent
_FEWEST_LIMITS = 2  # upper limits that a sampler must have to be ranked
_AS_MANY_SHOTS = 0.9  # the share of another sampler's shots that counts as equally many

Verdict = Literal["consistent", "rejected", "undecided", "no data"]


@dataclass
class VerdictRow:
    finding: Finding  #: with its p-value adjusted for the number of tests
    verdict: Verdict
    rank: int | None = None


@dataclass
class SamplerVerdicts:
    overall: VerdictRow
    tests: list[VerdictRow]
    rankable: bool

    @property
    def limits(self) -> dict[str, float]:
        """The upper limits on its discrepancies, by test."""
        return {row.finding.test: row.finding.upper for row in self.tests if row.finding.upper is not None}


def verdict_table(
    findings: Mapping[str, Sequence[Finding]],
    fitted: Mapping[str, Sequence[Finding]] = {},
    given: Condition | None = None,
) -> "DataFrame":
    """A row for each sampler and test. Those of `fitted` are against another truth, and so have no rank."""
    import pandas as pd

    samplers = {name: _decide(own, given) for name, own in findings.items()}
    _rank([sampler for sampler in samplers.values() if sampler.rankable])
    samplers |= {name + FITTED: _decide(own) for name, own in fitted.items()}
    rows: list[dict[str, Any]] = [
        row.finding._asdict() | {"sampler": name, "verdict": row.verdict, "rank": row.rank}
        for name, sampler in samplers.items()
        for row in (sampler.overall, *sampler.tests)
    ]
    numbers = ["value", "error", "ideal", "p_value", "upper", "rank"]
    return pd.DataFrame(rows, columns=COLUMNS).astype(dict.fromkeys(numbers, float))


def _decide(findings: Sequence[Finding], given: Condition | None = None) -> SamplerVerdicts:
    """One sampler's verdict in each test, and overall."""
    findings = _holm_adjusted([_if_known(finding) for finding in findings])
    shots = max((finding.shots for finding in findings), default=0)
    # No test of selected shots rests on a normal approximation, so fewer of them are enough.
    enough_shots = shots >= (FEWEST_PAIRS if given else FEWEST_SHOTS)
    tests = [_row(finding, enough_shots) for finding in findings]
    p_values = [finding.p_value for finding in findings if finding.p_value is not None]
    failed = [row.finding for row in tests if row.verdict == "rejected"]
    undecided = [row.finding.test for row in tests if row.verdict == "undecided"]

    if shots < FEWEST_SHOTS:
        why_unranked = f"under {FEWEST_SHOTS:,} shots are too few to rank"
    elif premises := [finding.test for finding in failed if finding.premise]:
        why_unranked = f"not ranked, as the other tests' errors hold only for shots that pass {' and '.join(premises)}"
    elif sum(finding.upper is not None for finding in findings) < _FEWEST_LIMITS:
        why_unranked = "not ranked on a single statistic"
    else:
        why_unranked = ""
    remarks = [
        f"fails {', '.join(finding.test for finding in failed)}" if failed else "",
        *dict.fromkeys(finding.advice for finding in failed),
        f"given {given}" if given else "",
        f"undecided in {', '.join(undecided)}" if undecided and enough_shots else "",
        f"{len(p_values)} tests, which together reject a true sampler with a chance of at most {FALSE_ALARMS:g}",
        why_unranked,
    ]
    without_data = f"it has no shots with {given}" if given else "it has neither shots nor statistics"
    basis = "; ".join(filter(None, remarks)) if shots else without_data
    p_value = min(p_values, default=None)
    overall = Finding("overall", basis, shots, value=len(failed) if shots else None, ideal=0, p_value=p_value)
    verdict = _verdict(shots > 0, p_value, enough_shots and len(p_values) >= _FEWEST_TESTS)
    return SamplerVerdicts(VerdictRow(overall, verdict), tests, rankable=not why_unranked)


def _row(finding: Finding, enough_shots: bool) -> VerdictRow:
    """The verdict of one test. A rejection comes with any advice."""
    verdict = _verdict(finding.value is not None, finding.p_value, enough_shots)
    if verdict == "rejected" and finding.advice:
        finding = finding._replace(basis=f"{finding.basis}; {finding.advice}")
    return VerdictRow(finding, verdict)


def _if_known(finding: Finding) -> Finding:
    """The finding, which has no p-value and no limit unless its numbers are finite.

    A test that is only undecided keeps its limit, or a sampler could shed a bad limit by making the test undecided.
    """
    numbers = finding.value, finding.error, finding.p_value or 0
    known = all(number is not None and math.isfinite(number) for number in numbers)
    return finding if known else finding._replace(p_value=None, upper=None)


def _holm_adjusted(findings: Sequence[Finding]) -> list[Finding]:
    """Holm's method: the k-th smallest of n p-values is multiplied by n − k + 1, and they stay in order."""
    tested = sorted((own.p_value, index) for index, own in enumerate(findings) if own.p_value is not None)
    adjusted, running = list(findings), 0.0
    for place, (p_value, index) in enumerate(tested):
        running = min(1.0, max(running, (len(tested) - place) * p_value))
        adjusted[index] = findings[index]._replace(p_value=running)
    return adjusted


def _verdict(measured: bool, p_value: float | None, enough: bool) -> Verdict:
    """A rejection needs only its p-value, but "consistent" also needs `enough` evidence."""
    if not measured:
        return "no data"
    if p_value is not None and p_value <= FALSE_ALARMS:
        return "rejected"
    return "consistent" if p_value is not None and enough else "undecided"


def _rank(samplers: Sequence[SamplerVerdicts]) -> None:
    """In a test, by the upper limit. Overall, by how many samplers beat each one, and then by its mean rank."""
    limits = [sampler.limits for sampler in samplers]
    standings = []
    for sampler in samplers:
        percentiles = []
        for row in sampler.tests:
            if row.finding.upper is not None:
                entries = [own[row.finding.test] for own in limits if row.finding.test in own]
                row.rank = 1 + sum(upper < row.finding.upper for upper in entries)
                percentiles.append((row.rank - 0.5) / len(entries))
        defeats = sum(_beats(other, sampler) for other in samplers)
        standings.append((defeats, np.mean(percentiles)))
    for sampler, standing in zip(samplers, standings, strict=True):
        sampler.overall.rank = 1 + sum(other < standing for other in standings)


def _beats(one: SamplerVerdicts, other: SamplerVerdicts) -> bool:
    """Whether its limits are lower in geometric mean over their common tests, even without its best one.

    With as many shots, a consistent sampler always beats a rejected one.
    """
    for first, second in ((one.overall, other.overall), (other.overall, one.overall)):
        as_many_shots = first.finding.shots >= _AS_MANY_SHOTS * second.finding.shots
        if first.verdict == "consistent" and second.verdict == "rejected" and as_many_shots:
            return first is one.overall
    ours, theirs = one.limits, other.limits
    leads = np.sort([math.log(theirs[test] / ours[test]) for test in ours.keys() & theirs.keys()])
    return bool(leads[:-1].sum() > 0)
