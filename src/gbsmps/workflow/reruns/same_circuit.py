"""Whether a result is of the dataset's present circuit, and not left over from before its settings were changed.

The results name only the circuit's files. So their numbers are held against the circuit's.
"""

from dataclasses import asdict
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gbsmps.decomposition.split import OnSpan, core_of
from gbsmps.gaussian.states import reduced
from gbsmps.gaussian.symplectic import williamson
from gbsmps.results.batches import BatchStore
from gbsmps.results.circuit import read_circuit, read_decomposition
from gbsmps.results.layout import Dataset, Run, SamplerFolder
from gbsmps.results.mps import read_chain
from gbsmps.results.records import fingerprint, read_about, read_record
from gbsmps.results.samples import SampleStore
from gbsmps.truth.cumulants import exact_cumulants

Record = dict[str, Any]

_TOLERANCE = 1e-5  # above single precision, and the accuracy of a decomposition
_MOST_MODES_COMPARED = 512  # of a large circuit
_SECONDS_TO_COPY = 60


def decomposition_fits(dataset: Dataset) -> bool:
    """V = Vp + W, and parameters.json has the circuit's detector and photons."""
    circuit, parts = read_circuit(dataset.circuit), read_decomposition(dataset.decomposition)
    if dataset.parameters.exists():
        row = read_record(dataset.parameters)
        if row["detector"] != circuit.detector.kind or not _agree(row["output_photons"], circuit.photons().sum()):
            return False
    has_files = read_about(dataset.decomposition)["checksums"] == circuit.checksums
    if any(isinstance(part, OnSpan) and len(part.frame) == circuit.modes for part in parts):
        modes = np.arange(0, circuit.modes, 1 + circuit.modes // _MOST_MODES_COMPARED)
        circuit = circuit.marginal(modes)
        parts = [OnSpan(part.frame[modes], part.core) for part in parts if isinstance(part, OnSpan)]
    return has_files and _agree([part.pure + part.noise for part in parts], circuit.covs)


def cuts_fit(run: Run, summary: Record, state: Dataset) -> bool:
    """The chain of the `summary` has the `state`'s detector, displacement and W, and the centre cut of its Vp."""
    chain, circuit = read_chain(run.cuts), read_circuit(state.circuit)
    readout, modes = chain.readout, circuit.modes
    is_alike = (readout.detector, len(chain.recipes)) == (circuit.detector, circuit.parts * modes)
    if not is_alike or (summary["chain"], summary["checksums"]) != (read_about(run.cuts)["chain"], circuit.checksums):
        return False
    for index, (part, mean) in enumerate(zip(read_decomposition(state.decomposition), circuit.means, strict=True)):
        first, own = index * modes, slice(2 * index * modes, 2 * (index + 1) * modes)
        order, root = readout.outputs[first : first + modes], 2.0 * readout.noise[own]
        rows = np.stack([order, order + modes], axis=1).ravel()
        if not (_agree(root @ root.T, part.noise[np.ix_(rows, rows)]) and _agree(2 * readout.mean[own], mean[rows])):
            return False
        nu, _ = williamson(reduced(part.pure, order[modes // 2 :]))
        q = chain.recipes[first + modes // 2].left.q
        if not _agree(np.pad(q, (0, len(nu) - len(q))), (nu - 1) / (nu + 1)):
            return False
    return True


def choice_fits(run: Run, summary: Record) -> bool:
    """The pilot's sampler is of the circuit, or of the circuit tilted by the recorded factors."""
    state = run.tilted if summary.get("tilt") else run.dataset
    if summary.get("tilt") and not tilt_fits(run, summary):
        return False
    if summary["method"] == "mps":
        return cuts_fit(run, summary, state)
    # The fingerprint as the releases without made-from/ took it.
    circuit, parts = read_circuit(state.circuit), read_decomposition(state.decomposition)
    target = [summary[key] for key in ("tvd", "cap", "points", "proposals_per_chain") if key in summary]
    version = [summary["cavity_version"]] if "cavity_version" in summary else []
    matrices = [*circuit.identity, *(core_of(part).pure for part in parts)]
    return summary["fingerprint"] == fingerprint(
        summary["method"], target, asdict(circuit.detector), *matrices, *version
    )


def tilt_fits(run: Run, summary: Record) -> bool:
    from gbsmps.samplers.selection import Selection
    from gbsmps.samplers.tilt import tilted

    circuit, stored = read_circuit(run.dataset.circuit), read_circuit(run.tilted.circuit)
    selection = Selection.from_json(summary["selection"])
    if not selection or circuit.modes != stored.modes:
        return False
    for constraint, factor in zip(selection.constraints(circuit.modes), summary["tilt"]["factors"], strict=True):
        circuit = tilted(circuit, constraint.modes, factor)
    return _agree(circuit.covs, stored.covs) and _agree(circuit.means, stored.means)


def were_drawn_by(run: Run, summary: Record, about: Record) -> bool:
    """Whether batches/ or a receipt has shots of the `summary`'s sampler, with the seed and selection in `about`."""
    sampler, tilt = summary["fingerprint"], [summary["tilt"]] if summary["tilt"] else []
    if selection := about.get("selection"):
        sampler = fingerprint(sampler, selection, *tilt)
    receipts = map(read_record, run.receipts.glob(run.shots_receipt("*", "*").name))
    has_receipt = any((receipt["mps"], receipt["seed"]) == (sampler, about["seed"]) for receipt in receipts)
    return has_receipt or BatchStore(run.batches, sampler, about["seed"], about.get("edition", "")).folder.is_dir()


def shots_fit(folder: SamplerFolder, store: SampleStore, *, known: bool = False) -> bool:
    """The store is whole, and unless its shots are `known` to be of the circuit, their scores show that.

    Shots that were never scored leave no such trace. They are kept unless they are clearly older than the circuit.
    """
    circuit = read_circuit(folder.dataset.circuit)
    means = sum(chunk.sum(axis=0, dtype=np.int64) for chunk in store.chunks()) / store.shots
    if store.modes != circuit.modes or store.about["checksums"] != circuit.checksums:
        return False
    if known:
        return True
    if folder.scores.exists() and (scored := read_record(folder.scores)["one_point"]):
        exact = exact_cumulants(circuit, np.arange(circuit.modes)[:, None])
        return _agree(np.linalg.norm(means - exact), scored["distance"], tolerance=1e-7)
    return (store.path / "zarr.json").stat().st_mtime > folder.dataset.circuit.stat().st_mtime - _SECONDS_TO_COPY


def _agree(found: ArrayLike, expected: ArrayLike, tolerance: float = _TOLERANCE) -> bool:
    return np.shape(found) == np.shape(expected) and np.allclose(found, expected, rtol=tolerance, atol=tolerance)
