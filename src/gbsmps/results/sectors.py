"""results/D/sectors/: the plan, the tallies with their reference shots, and the probabilities."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path

import numpy as np

from gbsmps.circuits.model import Model
from gbsmps.referee.sectors.plan import Sector
from gbsmps.referee.sectors.probabilities import SectorProbabilities
from gbsmps.referee.sectors.references import SectorReferences
from gbsmps.referee.sectors.tallies import Tallies, Tally
from gbsmps.results.records import fingerprint, read_arrays, read_record, write_arrays, write_record
from gbsmps.runtime.errors import DamagedError
from gbsmps.truth.accuracy import Values
from gbsmps.truth.probabilities.importance import ESTIMATOR_VERSION
from gbsmps.truth.probabilities.patterns import Patterns

_SECONDS_PER_BATCH = 5


def write_plan(path: Path, sectors: Sequence[Sector]) -> None:
    write_record(path, {"sectors": [asdict(sector) for sector in sectors]})


def read_plan(path: Path) -> list[Sector]:
    return [Sector(**fields) for fields in read_record(path)["sectors"]]


def write_tallies(path: Path, tallies: Tallies, references: SectorReferences) -> None:
    arrays = {
        f"{name}/{total}/{field}": array
        for name, own in tallies.items()
        for total, tally in (own or {}).items()
        for field, array in tally._asdict().items()
    }
    arrays |= {f"reference-{total}": patterns for total, patterns in references.patterns.items()}
    about = {
        "totals": {name: None if own is None else list(own) for name, own in tallies.items()},
        "references": {"totals": list(references.patterns), "tvd_bound": references.tvd_bound},
    }
    write_arrays(path, arrays, about)


def read_tallies(path: Path) -> Tallies:
    arrays, about = read_arrays(path)

    def tally(name: str, total: int) -> Tally:
        return Tally(*(arrays[f"{name}/{total}/{field}"] for field in Tally._fields))

    return {
        name: None if totals is None else {total: tally(name, total) for total in totals}
        for name, totals in about["totals"].items()
    }


def read_references(path: Path) -> SectorReferences:
    """Those in a file of tallies."""
    arrays, about = read_arrays(path)
    patterns = {total: arrays[f"reference-{total}"] for total in about["references"]["totals"]}
    return SectorReferences(patterns, about["references"]["tvd_bound"])


class ProbabilityStore:
    """Probabilities in batches of a few seconds' work, in files named after circuit and patterns.

    So a killed job keeps its finished batches, and a new sampler or sector costs only its own.
    """

    def __init__(self, folder: Path, circuit: Model) -> None:
        self._folder, self._compute = folder, SectorProbabilities(circuit)
        self._key = fingerprint(*circuit.identity, asdict(circuit.detector))

    def seconds(self, sector: Sector, patterns: Patterns) -> float:
        """About how long computing `patterns` takes."""
        return len(patterns) * sector.seconds(self._compute.circuit)

    def batches(self, sector: Sector, patterns: Patterns) -> list[Patterns]:
        pieces = int(self.seconds(sector, patterns) / _SECONDS_PER_BATCH) + 1
        return np.array_split(patterns, min(pieces, len(patterns)))

    def fetch(self, sector: Sector, batch: Patterns) -> Values:
        """A batch's probabilities, which are computed and kept if they are missing or damaged."""
        key = fingerprint(self._key, batch, ESTIMATOR_VERSION if sector.estimated else False)
        path = self._folder / f"{key}.npz"
        with suppress(DamagedError):
            arrays, about = read_arrays(path)
            if about.get("key") == key:
                return Values(arrays["probabilities"], arrays["errors"])
        found = self._compute(sector, batch)
        write_arrays(path, {"patterns": batch, "probabilities": found.values, "errors": found.errors}, {"key": key})
        return found

    def __call__(self, sector: Sector, patterns: Patterns) -> Values:
        return Values(*np.hstack([self.fetch(sector, batch) for batch in self.batches(sector, patterns)]))
