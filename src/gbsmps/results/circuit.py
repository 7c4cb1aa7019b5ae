"""circuit.npz and decomposition.npz: a checked circuit in the project's convention, and its Vp and W."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from gbsmps.circuits.model import Model, Sources
from gbsmps.decomposition.split import Decomposition, OnSpan, core_of
from gbsmps.gaussian.detectors import Detector
from gbsmps.results.records import read_arrays, write_arrays


def write_circuit(path: Path, circuit: Model, settings: Mapping[str, Any]) -> None:
    """`settings` is the spec that it was made from. A large circuit is stored by its sources alone."""
    arrays: dict[str, Any] = {"means": circuit.means}
    if not circuit.by_sources:
        arrays["covs"] = circuit.covs
    about: dict[str, Any] = {"settings": settings, "detector": asdict(circuit.detector), "checksums": circuit.checksums}
    if circuit.sources:
        arrays |= {"transfer": circuit.sources.transfer, "squeezing": circuit.sources.squeezing}
        if circuit.sources.thermal is not None:
            arrays["thermal"] = circuit.sources.thermal
        about["paired"] = circuit.sources.paired
    write_arrays(path, arrays, about)


def read_circuit(path: Path) -> Model:
    arrays, about = read_arrays(path)
    sources = None
    if "paired" in about:
        sources = Sources(arrays["transfer"], arrays["squeezing"], about["paired"], arrays.get("thermal"))
    return Model(arrays.get("covs"), arrays["means"], Detector(**about["detector"]), sources, about["checksums"])


def write_decomposition(path: Path, parts: Sequence[Decomposition], about: Mapping[str, Any]) -> None:
    arrays: dict[str, Any] = {"frame": parts[0].frame} if isinstance(parts[0], OnSpan) else {}
    arrays["pure"] = np.stack([core_of(part).pure for part in parts])
    arrays["noise"] = np.stack([core_of(part).noise for part in parts])
    write_arrays(path, arrays, about)


def read_decomposition(path: Path) -> list[Decomposition]:
    arrays, _ = read_arrays(path)
    parts = [Decomposition(*pair) for pair in zip(arrays["pure"], arrays["noise"], strict=True)]
    return [OnSpan(arrays["frame"], part) for part in parts] if "frame" in arrays else parts
