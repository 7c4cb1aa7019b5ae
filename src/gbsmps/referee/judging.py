"""The referee: it measures a sampler in three passes over its shots, and runs the tests of each pass.

1. *Low orders*: the means, pairs and triples, the totals, and whatever a test gathers for itself.
2. *High orders*: cumulants up to order 6, on random subsets of the modes.
3. *Sectors*: TVD and XEB against exact probabilities, within the shots of each total.

`Referee.judge` makes all three. The workflow makes each in a job of its own, with the same methods.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from gbsmps.circuits.model import Model
from gbsmps.referee import registry
from gbsmps.referee.measurement import Measurement, SamplerData, measure_high_orders, measure_low_orders
from gbsmps.referee.protocol import Finding, Pass, Test
from gbsmps.referee.sectors.measurement import SectorMeasurement, measure_sectors
from gbsmps.referee.sectors.plan import SectorRequest, plan_sectors
from gbsmps.referee.sectors.probabilities import SectorProbabilities
from gbsmps.referee.sectors.tallies import tally_samplers
from gbsmps.referee.statistics import LOW_ORDERS, SUBSETS, Statistics
from gbsmps.referee.stream import ShotSource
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

    def judge(
        self, sources: Mapping[str, ShotSource], request: SectorRequest, highest_order: int
    ) -> dict[str, Judgement]:
        """Every test of every sampler. The sectors come first, so that too costly a request is refused at once."""
        circuit = self.circuit
        plan = plan_sectors(circuit, self.truth.totals, request, sources)
        sectors = measure_sectors(circuit, plan, tally_samplers(circuit, plan, sources), SectorProbabilities(circuit))
        has_high_orders = min(highest_order, circuit.modes) > LOW_ORDERS
        by_order = truth_by_order(circuit, highest_order, SUBSETS) if has_high_orders else None

        def judge_one(name: str) -> Judgement:
            measurement, findings = self.assess_low_orders(sources[name])
            statistics = measurement.statistics.without_noise()
            del measurement  # the next pass needs its memory
            findings += self.assess_high_orders(sources[name], by_order).findings
            findings += self.assess_sectors(name, sectors).findings
            return Judgement(statistics, findings)

        return {name: judge_one(name) for name in sources}

    def assess_low_orders(self, data: SamplerData) -> Assessment:
        tests = self._tests("low orders")
        return _assessed(measure_low_orders(self.truth, data, self.threads, [test.see for test in tests]), tests)

    def assess_high_orders(self, data: SamplerData, by_order: TruthByOrder | None) -> Assessment:
        """Without `by_order`, nothing is measured and the tests report no data."""
        measurement = measure_high_orders(self.truth, by_order, data, self.threads) if by_order else Measurement()
        return _assessed(measurement, self._tests("high orders"))

    def assess_sectors(self, name: str, sectors: Sequence[SectorMeasurement]) -> Assessment:
        """The sampler `name`, in those of the `sectors` where it has enough shots."""
        own = [sector.samplers[name] for sector in sectors if name in sector.samplers]
        return _assessed(Measurement(sectors=own), self._tests("sectors"))

    def _tests(self, of_pass: Pass) -> list[Test]:
        return [test(self.circuit, self.truth) for test in registry.TESTS if test.of_pass == of_pass]


def _assessed(measurement: Measurement, tests: Sequence[Test]) -> Assessment:
    return Assessment(measurement, [finding for test in tests for finding in test.findings(measurement)])
