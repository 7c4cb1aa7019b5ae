"""A dataset's first steps: from the user's files to the circuit, and its split V = Vp + W."""

from typing import Any

from gbsmps.decomposition.parameters import parameters
from gbsmps.decomposition.split import Method, decompose_circuit
from gbsmps.results import circuit as files
from gbsmps.results.layout import Dataset
from gbsmps.results.records import write_record


def read_circuit(*, dataset: Dataset, spec: dict[str, Any], mirror: str = "") -> None:
    """Read, download or generate the circuit of `spec`, check it, and write circuit.npz."""
    from gbsmps.circuits.load import load_circuit

    files.write_circuit(dataset.circuit, load_circuit(spec, mirror), spec)


def decompose_state(*, dataset: Dataset, method: Method) -> None:
    """Split the state into its quantum and classical parts. Write decomposition.npz and parameters.json."""
    circuit = files.read_circuit(dataset.circuit)
    parts = decompose_circuit(circuit, method)
    about = {"decomposition": method, "checksums": circuit.checksums}
    files.write_decomposition(dataset.decomposition, parts, about)
    write_record(dataset.parameters, parameters(circuit, parts) | about)
