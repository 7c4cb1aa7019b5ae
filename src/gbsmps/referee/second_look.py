"""A second look at a test that rests on a normal approximation.

With few sources the counts have heavy tails, and a few shots can decide a statistic. That fails in two ways. True
shots that happen to lack the rare bright ones have a low value and too small an error, and are rejected. And a few wild
shots can widen the error until a real fault passes. In either case the paired test of matching.py decides instead.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from gbsmps.gaussian.states import Real
from gbsmps.referee.matching import JudgedShots, MatchedShots, PairedDifference
from gbsmps.referee.measurement import UNCHECKED_MARGIN
from gbsmps.referee.protocol import FALSE_ALARMS, SUSPICIOUS, Comparison, Finding
from gbsmps.referee.stream import Shots

_ENOUGH_TO_REJECT = 200  # effective shots, from which the normal approximation is trusted
_ENOUGH_TO_PASS = 50  # effective shots, from which an error above the modelled one is believed
_RESOLVED_TAIL = 25  # effective shots, from which their number grows in proportion to all the shots
_MOST_WIDENING = 1.5


class SumShape(NamedTuple):
    """How evenly the shots contribute to a statistic."""

    #: 1/L² for Lyapunov's ratio L = Σ|s|³/(Σs²)^(3/2), which governs the error of the normal approximation.
    effective_shots: float
    widened: bool  #: whether the error is far above what the shots that were looked at would give

    @classmethod
    def of(cls, sizes: Real, shots: int, error: float, unseen: float = 0.0) -> "SumShape":
        """For a mean over so many `shots` with this `error`, of which some contribute terms of these `sizes`.

        `unseen` is the size of a term that may be too rare to be among them. It counts as one more shot.
        """
        sizes = np.append(sizes, unseen)
        if not (largest := float(np.abs(sizes).max())) > 0:
            return cls(0.0, widened=True)
        scaled = np.abs(sizes) / largest
        effective = float((scaled @ scaled) ** 3 / (scaled**3).sum() ** 2)
        if effective >= _RESOLVED_TAIL:
            effective *= shots / len(sizes)
        expected_error = largest * math.sqrt(scaled @ scaled / len(sizes) / shots)
        return cls(effective, widened=error > _MOST_WIDENING * expected_error)


def second_look(
    finding: Finding, modelled_p_value: float, shape: Callable[[], SumShape], judged: JudgedShots, compare: Comparison
) -> Finding:
    """The finding as it stands, or as the reference shots confirm it, or undecided.

    Args:
        finding: The test against the exact value, with an error that comes from the shots.
        modelled_p_value: That of the same test with the truth's model of the error, which no shot can widen.
        shape: Looks at the single shots. It is called only if one of the two p-values is suspicious.
        judged: The shots.
        compare: The paired test of the same statistic.
    """
    if finding.p_value is None or min(finding.p_value, modelled_p_value) >= SUSPICIOUS:
        return finding
    would_reject, found = finding.p_value < SUSPICIOUS, shape()
    if would_reject and found.effective_shots >= _ENOUGH_TO_REJECT:
        return finding
    if not would_reject and found.effective_shots >= _ENOUGH_TO_PASS and not found.widened:
        return finding

    if (matched := judged.matched) is None:
        basis = "a few shots decide it, and no reference shots are in reach to check it by"
        return finding._replace(basis=f"{finding.basis}; {basis}", p_value=None)
    # Both tests must reject: the paired one guards against heavy tails, and the other against the references' bias.
    p_value = max(min(finding.p_value, modelled_p_value), compare(matched).p_value)
    if p_value <= FALSE_ALARMS:
        return finding._replace(basis=f"{finding.basis}; a few shots decide it, so {matched.basis}", p_value=p_value)
    if would_reject:
        basis = f"a few shots decide it, and {len(matched.own):,} {matched.source} do not confirm a fault"
        return finding._replace(basis=f"{finding.basis}; {basis}", p_value=None)
    return finding


def second_look_at_score(
    finding: Finding, score: Callable[[Shots], Real], modelled_error: float, judged: JudgedShots | None
) -> Finding:
    """`second_look` for a finding whose value is the mean of a `score` of each shot."""
    if judged is None or finding.value is None or finding.ideal is None:
        return finding
    z = abs(finding.value - finding.ideal) / (UNCHECKED_MARGIN * modelled_error)

    def shape() -> SumShape:
        scores = score(judged.held)
        return SumShape.of(scores - scores.mean(), finding.shots, finding.error or 0)

    def compare(matched: MatchedShots) -> PairedDifference:
        return matched.compare(score(matched.own), score(matched.reference))

    return second_look(finding, float(2 * ndtr(-z)), shape, judged, compare)
