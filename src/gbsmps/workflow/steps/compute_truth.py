"""Work out what every sampler of a dataset is compared with."""

from pathlib import Path
from typing import Any

from gbsmps.results.circuit import read_circuit
from gbsmps.results.records import provenance
from gbsmps.results.scores import write_truth
from gbsmps.runtime.threads import serial_blas
from gbsmps.truth.reference import checked_splits, ground_truth


def run(*, circuit: Path, out: Path, splits: dict[str, Any] | None = None) -> None:
    """Compute a circuit's exact cumulants up to order 3, and the distributions of its totals and `splits`."""
    state = read_circuit(circuit)
    with serial_blas():
        write_truth(out, ground_truth(state, checked_splits(splits or {}, state.modes)), provenance(circuit))
