"""From a spec to its circuit."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from gbsmps.circuits.ensembles import brickwork_transfer, jiuzhang4_transfer, random_transfer
from gbsmps.circuits.from_arrays import (
    checked_marginal,
    circuit_from_sources,
    count_sources,
    with_dark_counts,
    with_thermal_photons,
)
from gbsmps.circuits.from_files import covariance_circuit, read_adjacency, read_each, transfer_circuit, with_mean
from gbsmps.circuits.graphs import circuit_from_graph
from gbsmps.circuits.jiuzhang3 import jiuzhang3_circuit
from gbsmps.circuits.model import Model
from gbsmps.circuits.published import PUBLISHED, Published, fetch_published, published_checksum
from gbsmps.circuits.spec import Spec, circuit_detector, circuit_files, circuit_spec
from gbsmps.readers.download import sha256
from gbsmps.runtime.errors import blame


def load_circuit(spec: Spec, mirror: str | Path | None = None) -> Model:
    """Read, download or generate a circuit, and check it. `mirror` replaces the downloads' base address."""
    spec = circuit_spec(spec)
    if "published" in spec:
        entry = PUBLISHED[spec["published"]]
        circuit = jiuzhang3_circuit(spec) if entry.machine == "jiuzhang3" else _downloaded(entry, mirror)
    elif "random" in spec:
        circuit = _generated(**spec["random"], paired=spec["sources"] == "two-mode")
    elif "graph" in spec:
        adjacency = read_adjacency(spec["graph"])
        circuit = circuit_from_graph(adjacency, spec["mean_photons"], read_each(spec["transmission"], len(adjacency)))
    elif "covariance" in spec:
        circuit = covariance_circuit(spec)
    else:
        circuit = transfer_circuit(spec)
    circuit = _with_changes(circuit, spec)
    checksums = circuit.checksums | _checksums(circuit_files(spec))
    return replace(circuit, detector=circuit_detector(spec), checksums=checksums)


def _checksums(files: list[str]) -> dict[str, str]:
    """Each file's SHA-256 by its name, however its path was typed. Different files of one name are numbered."""
    different = dict.fromkeys((Path(file).name, sha256(Path(file))) for file in files)
    found: dict[str, str] = {}
    for number, (name, digest) in enumerate(different, 1):
        found[f"{name} ({number})" if name in found else name] = digest
    return found


def _with_changes(circuit: Model, spec: Spec) -> Model:
    """`circuit` with the spec's mean and noise. Their lists are over all the modes, so the marginal is taken last."""
    if "mean" in spec:
        circuit = with_mean(circuit, spec)
    noises = [
        ("thermal_photons", count_sources(circuit), with_thermal_photons),
        ("dark_counts", circuit.modes, with_dark_counts),
    ]
    for key, count, add in noises:
        if given := spec.get(key):
            values = read_each(given, count)
            with blame(given if isinstance(given, str) else key):
                circuit = add(circuit, values)
    with blame("marginal"):
        return checked_marginal(circuit, spec["marginal"]) if "marginal" in spec else circuit


def _downloaded(entry: Published, mirror: str | Path | None) -> Model:
    """A published circuit from xqsim's files, in which each machine has a convention of its own."""
    files = (*entry.transfer, entry.squeezing)
    real, imaginary, listed = (np.loadtxt(fetch_published(entry, file, mirror), delimiter=",") for file in files)
    stored = real + 1j * imaginary
    if entry.machine == "borealis":
        circuit = circuit_from_sources(stored, listed[None])
    else:
        # Inputs × outputs, with two-mode sources.
        # Jiuzhang 1 lists r₁ … r₂₅ twice, and Jiuzhang 2 lists -r₁, r₁, -r₂, r₂, ….
        squeezing = listed[: len(listed) // 2] if entry.machine == "jiuzhang1" else listed[1::2]
        circuit = circuit_from_sources(stored.T, squeezing[None], paired=True)
    checksums = {Path(file).name: published_checksum(entry, file) for file in files}
    return replace(circuit, checksums=checksums, mirror=str(mirror) if mirror else None)


def _generated(
    *,
    ensemble: str,
    modes: int,
    squeezers: int,
    squeezing: float,
    transmission: float,
    seed: int,
    paired: bool,
    unevenness: float = 0,
    depth: int = 0,
    layer_loss: float = 0,
) -> Model:
    """Equal sources, spread evenly over the inputs of a random interferometer.

    A layer's loss is the same in every mode. So it commutes with the beam splitters, and joins the outputs' loss.
    """
    rng = np.random.default_rng(seed)
    if ensemble == "jiuzhang4":
        transfer = jiuzhang4_transfer(squeezers, rng)
    else:
        width = 2 if paired else 1  # the inputs of one source
        first_inputs = width * (np.arange(squeezers) * (modes // width) // squeezers)
        inputs = (first_inputs[:, None] + np.arange(width)).ravel()
        if ensemble == "brickwork":
            transfer = brickwork_transfer(modes, depth, inputs, rng)
        else:
            transfer = random_transfer(ensemble, modes, rng)[:, inputs]
    transmission *= (1 - layer_loss) ** depth
    transmissions = transmission * (1 + unevenness * rng.uniform(-1, 1, (modes, 1)))
    transfer *= np.sqrt(transmissions)
    return circuit_from_sources(transfer, np.full((1, squeezers), float(squeezing)), paired=paired)
