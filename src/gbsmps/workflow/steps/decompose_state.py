"""Split a circuit's state into its quantum and classical parts."""

from pathlib import Path

from gbsmps.decomposition.parameters import parameters
from gbsmps.decomposition.split import Method, decompose_circuit
from gbsmps.results.circuit import read_circuit, write_decomposition
from gbsmps.results.records import write_record


def run(*, circuit: Path, method: Method, out: Path, table_row: Path) -> None:
    """Write decomposition.npz and parameters.json."""
    loaded = read_circuit(circuit)
    parts = decompose_circuit(loaded, method)
    about = {"decomposition": method, "checksums": loaded.checksums}
    write_decomposition(out, parts, about)
    write_record(table_row, parameters(loaded, parts) | about)
