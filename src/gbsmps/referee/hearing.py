"""The passes over one sampler's shots, each with the tests of its stage."""

from collections.abc import Iterable, Sequence

from gbsmps.circuits.model import Model
from gbsmps.gaussian.states import Indices, Real
from gbsmps.referee import registry
from gbsmps.referee.protocol import Evidence, Finding, Stage, Test
from gbsmps.referee.sectors.evidence import SectorEvidence
from gbsmps.referee.statistics import Cumulants, MeasuredCumulants, Statistics, estimate_by_order, measure
from gbsmps.referee.stream import Shots
from gbsmps.truth.reference import Truth, TruthByOrder


def hear_shots(
    circuit: Model, truth: Truth, shown: Iterable[Shots] | Statistics, threads: int = 1
) -> tuple[Statistics, list[Finding]]:
    """Orders 1 to 3, the totals, and whatever a test gathers itself. `shown` is the shots, or published statistics."""
    tests = _tests("shots", circuit, truth)
    if not isinstance(shown, Statistics):
        shown = measure(truth, shown, threads, [test.see for test in tests])
    cumulants = _paired(truth, truth.subsets, truth.cumulants, shown.cumulants, shown.shots)
    return shown, _findings(tests, Evidence(shown, cumulants))


def hear_orders(
    circuit: Model, truth: Truth, exact: TruthByOrder | None, chunks: Iterable[Shots] | None, threads: int = 1
) -> tuple[int, list[Real], list[Finding]]:
    """The number of shots, their cumulants of each order, and the findings."""
    shots, cumulants = 0, []
    if exact is not None and chunks is not None:
        shots, estimates = estimate_by_order(exact, chunks, threads)
        subsets = [exact.subsets.of_order(index + 1) for index in range(len(estimates))]
        cumulants = _paired(truth, subsets, exact.cumulants, estimates, shots)
    findings = _findings(_tests("orders", circuit, truth), Evidence(cumulants=cumulants))
    return shots, [each.measured.values for each in cumulants], findings


def hear_sectors(circuit: Model, truth: Truth, sectors: Sequence[SectorEvidence]) -> list[Finding]:
    return _findings(_tests("sectors", circuit, truth), Evidence(sectors=sectors))


def _tests(stage: Stage, circuit: Model, truth: Truth) -> list[Test]:
    return [test(circuit, truth) for test in registry.TESTS if test.stage == stage]


def _findings(tests: Sequence[Test], evidence: Evidence) -> list[Finding]:
    return [finding for test in tests for finding in test.findings(evidence)]


def _paired(
    truth: Truth, subsets: Sequence[Indices], exact: Sequence[Real], measured: Sequence[MeasuredCumulants], shots: int
) -> list[Cumulants]:
    return [
        Cumulants(rows.shape[1], shots, values, truth.variances[rows].prod(axis=1), estimate)
        for rows, values, estimate in zip(subsets, exact, measured, strict=False)
    ]
