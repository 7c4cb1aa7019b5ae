"""A sector's probabilities, exact or estimated as its plan says."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from gbsmps.circuits.model import Circuit
from gbsmps.referee.sectors.plan import Sector
from gbsmps.runtime.errors import InputError
from gbsmps.truth.accuracy import Values
from gbsmps.truth.probabilities.exact import pattern_probabilities
from gbsmps.truth.probabilities.patterns import Patterns

if TYPE_CHECKING:
    from gbsmps.truth.probabilities.importance import ProbabilityEstimator


class SectorProbabilities:
    def __init__(self, circuit: Circuit) -> None:
        self.circuit = circuit

    def __call__(self, sector: Sector, patterns: Patterns) -> Values:
        if sector.estimated:
            return self._estimator(patterns)
        if sector.listed:
            return pattern_probabilities(self.circuit, patterns, sector.negligible)
        # More digits may at most double the time that the plan allowed.
        spare = len(patterns) * sector.seconds(self.circuit)
        found = pattern_probabilities(self.circuit, patterns, sector.negligible, spare)
        if not np.isfinite(found.errors).all():
            raise InputError(f"some probabilities of sector {sector.total} are out of reach. Leave it out of sectors.")
        return found

    @cached_property
    def _estimator(self) -> "ProbabilityEstimator":
        from gbsmps.truth.probabilities.importance import ProbabilityEstimator

        return ProbabilityEstimator(self.circuit)
