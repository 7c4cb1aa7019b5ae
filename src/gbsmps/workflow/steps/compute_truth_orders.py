"""Work out the exact cumulants of the higher orders."""

from pathlib import Path

from gbsmps.results.circuit import read_circuit
from gbsmps.results.records import provenance
from gbsmps.results.scores import write_truth_by_order
from gbsmps.truth.reference import truth_by_order


def run(*, circuit: Path, highest_order: int, subsets: int, out: Path) -> None:
    """Choose subsets of modes of each order, and compute their exact cumulants."""
    write_truth_by_order(out, truth_by_order(read_circuit(circuit), highest_order, subsets), provenance(circuit))
