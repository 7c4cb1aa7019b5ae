"""The ground truth's probabilities in a sector: which patterns need one, and how it is computed."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property

import numpy as np

from gbsmps.circuits.model import Model
from gbsmps.referee.sectors.plan import EMPTY, Sector
from gbsmps.referee.sectors.references import SectorReferences
from gbsmps.referee.sectors.tallies import Tallies, populated
from gbsmps.runtime.errors import InputError
from gbsmps.truth.accuracy import Values
from gbsmps.truth.probabilities.exact import pattern_probabilities
from gbsmps.truth.probabilities.importance import ProbabilityEstimator
from gbsmps.truth.probabilities.patterns import Patterns, all_patterns

#: Gives the probabilities of some patterns of a sector: `SectorProbabilities`, or the workflow's store of them.
Probabilities = Callable[[Sector, Patterns], Values]

# The errors of one probability that no test would feel, as shares of the sector's mean probability.
_NEGLIGIBLE_IF_LISTED, _NEGLIGIBLE_FOR_XEB = 1e-7, 1e-3
_MOST_LISTING_ERROR = 0.05  # the most that a listed sector's errors may add up to, as a share of its probability


class SectorProbabilities:
    """Computes them, as accurately as the sector's tests need."""

    def __init__(self, circuit: Model) -> None:
        self.circuit = circuit

    def __call__(self, sector: Sector, patterns: Patterns) -> Values:
        if sector.estimated:
            return self._estimator(patterns)
        probability = sector.probability or EMPTY
        if sector.listed:
            return pattern_probabilities(self.circuit, patterns, _NEGLIGIBLE_IF_LISTED * probability / sector.size)
        # More digits may at most double the time that the plan allowed.
        spare_seconds = len(patterns) * sector.seconds(self.circuit)
        negligible = _NEGLIGIBLE_FOR_XEB * probability / sector.size
        found = pattern_probabilities(self.circuit, patterns, negligible, spare_seconds)
        if not np.isfinite(found.errors).all():
            raise InputError(f"some probabilities of sector {sector.total} are out of reach. Leave it out of sectors.")
        return found

    @cached_property
    def _estimator(self) -> ProbabilityEstimator:
        return ProbabilityEstimator(self.circuit)


def needed_patterns(
    circuit: Model, sectors: Sequence[Sector], tallies: Tallies, references: SectorReferences
) -> Iterator[tuple[Sector, Patterns]]:
    """The arrays whose probabilities `measure_sectors` will ask for, so that jobs can compute them beforehand."""
    for sector in sectors:
        if sector.listed:
            yield sector, all_patterns(circuit.modes, sector.total, circuit.detector)
        elif present := populated(tallies, sector):
            if sector.total in references.patterns:
                yield sector, references.patterns[sector.total]
            yield from ((sector, tally.patterns) for tally in present.values())


def check_sum(sector: Sector, found: Values) -> None:
    """Refuse a listed sector's probabilities unless they add up to Pr(N)."""
    total, error = found.values.sum(), found.errors.sum()
    if not error <= _MOST_LISTING_ERROR * total + EMPTY:
        raise InputError(f"the probabilities of sector {sector.total} are lost in rounding. Leave it out of sectors.")
    if sector.probability is not None and not abs(total - sector.probability) <= error + sector.error + EMPTY:
        raise InputError(
            f"the probabilities of sector {sector.total} add up to {total:.6g}, but Pr(N) is {sector.probability:.6g}. "
            "One of them is wrong, so leave it out of sectors."
        )
