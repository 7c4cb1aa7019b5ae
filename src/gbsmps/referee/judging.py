"""The referee: it measures a sampler in three passes over its shots, and runs the tests of each pass.

1. *Low orders*: the means, pairs and triples, the totals, and whatever a test gathers for itself.
2. *High orders*: cumulants up to order 6, on random subsets of the modes.
3. *Sectors*: TVD and XEB against exact probabilities, within the shots of each total.

Selected shots have no exact cumulants, so the first two passes compare them with reference shots (matching.py).

`Referee.judge` makes all three. The workflow makes each in a job of its own, with the same methods.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

from gbsmps.circuits.model import Model
from gbsmps.referee import registry
from gbsmps.referee.condition import Condition
from gbsmps.referee.largest_count import LargestCount
from gbsmps.referee.matching import JudgedShots, ReferenceSupply
from gbsmps.referee.measurement import (
    Measurement,
    SamplerData,
    measure_high_orders,
    measure_low_orders,
    measure_selected,
)
from gbsmps.referee.protocol import Finding, Pass, Test, not_applicable
from gbsmps.referee.sectors.measurement import SectorMeasurement, measure_sectors
from gbsmps.referee.sectors.plan import SectorRequest, plan_sectors
from gbsmps.referee.sectors.probabilities import SectorProbabilities
from gbsmps.referee.sectors.tallies import tally_samplers
from gbsmps.referee.statistics import LOW_ORDERS, SUBSETS, PublishedStatistics, Statistics
from gbsmps.referee.stream import ShotSource
from gbsmps.runtime.device import CPU, Device
from gbsmps.truth.reference import Truth, TruthByOrder, truth_by_order


class Assessment(NamedTuple):
    """What one pass measured, and what its tests make of that."""

    measurement: Measurement
    findings: list[Finding]


class Judgement(NamedTuple):
    """What is kept of a sampler after all the passes."""

    statistics: Statistics  #: without their noise, which takes 16 times the memory
    findings: list[Finding]


@dataclass(frozen=True)
class Referee:
    """A circuit with its exact values, which every sampler is compared with."""

    circuit: Model
    truth: Truth
    threads: int = 1
    condition: Condition | None = None  #: how the shots were selected
    device: Device = CPU  #: where the products of counts are summed

    def judge(
        self, sources: Mapping[str, ShotSource], request: SectorRequest, highest_order: int
    ) -> dict[str, Judgement]:
        """Every test of every sampler. The sectors come first, so that too costly a request is refused at once."""
        circuit = self.circuit
        sectors = self._measure_sectors(sources, request)
        has_high_orders = min(highest_order, circuit.modes) > LOW_ORDERS
        by_order = truth_by_order(circuit, highest_order, SUBSETS) if has_high_orders else None

        def judge_one(name: str) -> Judgement:
            shots = self._judged(sources[name])  # both passes share its reference shots
            measurement, findings = self.assess_low_orders(shots)
            statistics = measurement.statistics.without_noise()
            del measurement  # the next pass needs its memory
            findings += self.assess_high_orders(shots, by_order).findings
            findings += self.assess_sectors(name, sectors).findings
            return Judgement(statistics, findings)

        return {name: judge_one(name) for name in sources}

    def assess_low_orders(self, data: SamplerData | JudgedShots) -> Assessment:
        tests, largest = self._tests("low orders"), LargestCount(self.circuit, self.truth)
        watchers, judged = [largest.see, *(test.see for test in tests)], None
        if isinstance(data, PublishedStatistics):  # these are of all the shots, and say nothing of a selection
            measurement = Measurement() if self.condition else measure_low_orders(self.truth, data)
        elif self.condition:
            judged = self._judged(data)
            measurement = measure_selected(self.truth, self.condition, judged.chunks(), watchers)
        else:
            judged = self._judged(data)
            measurement = measure_low_orders(self.truth, judged.source, self.threads, watchers, self.device)
        measurement, findings = self._assessed(replace(measurement, judged=judged), tests)
        if advice := largest.advice(self.condition):  # it explains more than any test's own
            findings = [finding if finding.premise else finding._replace(advice=advice) for finding in findings]
        return Assessment(measurement, findings)

    def assess_high_orders(self, data: SamplerData | JudgedShots, by_order: TruthByOrder | None) -> Assessment:
        """Without `by_order`, nothing is measured and the tests report no data."""
        judged = None if isinstance(data, PublishedStatistics) else self._judged(data)
        if by_order is None:
            measurement = Measurement()
        elif self.condition:
            measurement = Measurement(len(judged.held) if judged else 0)
        else:
            source = data.source if isinstance(data, JudgedShots) else data
            measurement = measure_high_orders(self.truth, by_order, source, self.threads, self.device)
        return self._assessed(replace(measurement, judged=judged, by_order=by_order), self._tests("high orders"))

    def assess_sectors(self, name: str, sectors: Sequence[SectorMeasurement]) -> Assessment:
        """The sampler `name`, in those of the `sectors` where it has enough shots."""
        own = [sector.samplers[name] for sector in sectors if name in sector.samplers]
        measurement, findings = self._assessed(Measurement(sectors=own), self._tests("sectors"))
        return Assessment(measurement, sector_findings_given(findings, self.condition))

    def _measure_sectors(self, sources: Mapping[str, ShotSource], request: SectorRequest) -> list[SectorMeasurement]:
        """A sector is conditional on its total already, so it serves under any condition that keeps it whole."""
        circuit = self.circuit
        plan = plan_sectors(circuit, self.truth.totals, request, sources, condition=self.condition)
        return measure_sectors(circuit, plan, tally_samplers(circuit, plan, sources), SectorProbabilities(circuit))

    @cached_property
    def _references(self) -> ReferenceSupply:
        return ReferenceSupply(self.circuit, self.threads)

    def _judged(self, shots: ShotSource | JudgedShots) -> JudgedShots:
        return shots if isinstance(shots, JudgedShots) else JudgedShots(shots, self._references, self.condition)

    def _tests(self, of_pass: Pass) -> list[Test]:
        return [test(self.circuit, self.truth) for test in registry.TESTS if test.of_pass == of_pass]

    def _assessed(self, measurement: Measurement, tests: Sequence[Test]) -> Assessment:
        measurement = replace(measurement, condition=self.condition)
        findings = [finding for test in tests for finding in test.findings(measurement)]
        return Assessment(replace(measurement, judged=None), findings)


def sector_findings_given(findings: Sequence[Finding], condition: Condition | None) -> list[Finding]:
    """A herald changes the distribution within every sector, so that none of their tests applies."""
    if condition and condition.heralded:
        return [not_applicable(finding.test, condition) for finding in findings]
    return list(findings)
