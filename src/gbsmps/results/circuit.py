"""circuit.npz: a checked circuit, in the project's convention. A large one is kept by its sources alone."""

from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

from gbsmps.circuits.model import Circuit, Sources
from gbsmps.gaussian.detectors import Detector
from gbsmps.results.records import read_arrays, write_arrays


def write_circuit(path: Path, circuit: Circuit, settings: Mapping[str, Any]) -> None:
    arrays: dict[str, Any] = {"means": circuit.means} | ({} if circuit.by_sources else {"covs": circuit.covs})
    about: dict[str, Any] = {"settings": settings, "detector": asdict(circuit.detector), "checksums": circuit.checksums}
    if circuit.sources:
        arrays |= {"transfer": circuit.sources.transfer, "squeezing": circuit.sources.squeezing}
        arrays |= {} if circuit.sources.thermal is None else {"thermal": circuit.sources.thermal}
        about["paired"] = circuit.sources.paired
    write_arrays(path, arrays, about)


def read_circuit(path: Path) -> Circuit:
    arrays, about = read_arrays(path)
    sources = None
    if "paired" in about:
        sources = Sources(arrays["transfer"], arrays["squeezing"], about["paired"], arrays.get("thermal"))
    return Circuit(arrays.get("covs"), arrays["means"], Detector(**about["detector"]), sources, about["checksums"])
