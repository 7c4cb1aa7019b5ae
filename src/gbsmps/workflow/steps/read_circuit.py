"""The first step of a dataset."""

from pathlib import Path
from typing import Any

from gbsmps.circuits.load import load_circuit
from gbsmps.results.circuit import write_circuit


def run(*, spec: dict[str, Any], out: Path, mirror: str = "") -> None:
    """Read, download or generate the circuit of `spec`, check it and store it."""
    write_circuit(out, load_circuit(spec, mirror), spec)
