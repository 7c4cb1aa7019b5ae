"""The steps of the samplers that need no preparing, and so draw all their shots in one job."""

from dataclasses import asdict
from typing import Any

from gbsmps.results.batches import BatchStore
from gbsmps.results.circuit import read_circuit, read_decomposition
from gbsmps.results.layout import SamplerFolder
from gbsmps.results.records import fingerprint, read_about
from gbsmps.results.samples import write_samples
from gbsmps.runtime.atomic import remove
from gbsmps.runtime.errors import blame
from gbsmps.samplers.protocol import stream
from gbsmps.samplers.registry import SAMPLERS, edition, make_sampler


def sample_baseline(*, sampler: SamplerFolder, shots: int, seed: int) -> None:
    """Write samples.zarr, with the classical sampler that has the folder's name."""
    _sample_whole(sampler, shots, seed, threads=1, options={})


def sample_exact(*, sampler: SamplerFolder, shots: int, seed: int, hours: float, threads: int = 1) -> None:
    """Write the samples.zarr of the folder `exact`, unless that would take more than `hours` of CPU time."""
    _sample_whole(sampler, shots, seed, threads, options={"shots": shots, "hours": hours} if hours else {})


def _sample_whole(folder: SamplerFolder, shots: int, seed: int, threads: int, options: dict[str, Any]) -> None:
    """The batches are kept until samples.zarr is written, so that a killed job resumes."""
    method, dataset = folder.name, folder.dataset
    circuit = read_circuit(dataset.circuit)
    decomposition = [read_about(dataset.decomposition)["decomposition"]] if SAMPLERS[method].decomposes else []
    identity = fingerprint(method, *circuit.identity, asdict(circuit.detector), decomposition)
    finished = BatchStore(folder.batches, identity, seed, edition(method))
    with blame(dataset.circuit):
        sampler = make_sampler(method, circuit, lambda: read_decomposition(dataset.decomposition), **options)
        finished.write(stream(sampler, seed, finished.missing(range(shots)), threads))
    role = "baseline" if SAMPLERS[method].baseline else "sampler"
    about = {role: method, "seed": seed, "edition": finished.edition, "checksums": circuit.checksums}
    batches = (counts for _, counts, _ in finished.read(range(shots)))
    write_samples(folder.samples, batches, (shots, circuit.modes), about)
    remove(folder.batches)
