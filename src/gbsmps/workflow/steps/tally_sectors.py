"""Sort each sampler's shots into the planned sectors."""

from pathlib import Path
from typing import Any

from gbsmps.api.sector_tests import tally_shots
from gbsmps.results.circuit import read_circuit
from gbsmps.results.sectors import read_plan, write_tallies


def run(*, circuit: Path, plan: Path, sources: dict[str, Any], out: Path) -> None:
    """Count the patterns of each sampler in `sources`, which maps its name to [file, layout] or to null."""
    state, sectors = read_circuit(circuit), read_plan(plan)
    write_tallies(out, {name: source and tally_shots(state, sectors, *source) for name, source in sources.items()})
