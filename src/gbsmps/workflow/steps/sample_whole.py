"""Draw all the shots of a sampler that needs no preparing, in one job."""

from dataclasses import asdict
from pathlib import Path

from gbsmps.results.batches import BatchStore
from gbsmps.results.circuit import read_circuit, read_decomposition
from gbsmps.results.records import fingerprint, read_about
from gbsmps.results.samples import write_samples
from gbsmps.runtime.atomic import remove
from gbsmps.runtime.errors import blame
from gbsmps.samplers.protocol import stream
from gbsmps.samplers.registry import SAMPLERS, make_sampler


def run(
    *,
    circuit: Path,
    decomposition: list[Path],
    method: str,
    shots: int,
    seed: int,
    out: Path,
    hours: float | None = None,
    threads: int = 1,
) -> None:
    """Write samples.zarr, unless that would take more than `hours` of CPU time. A killed job resumes.

    `decomposition` is given only to a sampler that needs one.
    """
    state, limit = read_circuit(circuit), {"shots": shots, "hours": hours} if hours else {}
    split = [read_about(path)["decomposition"] for path in decomposition]
    identity = fingerprint(method, *state.identity, asdict(state.detector), split)
    finished = BatchStore(out.with_name("batches"), identity, seed)
    with blame(circuit):
        sampler = make_sampler(method, state, lambda: read_decomposition(*decomposition), **limit)
        finished.write(stream(sampler, seed, finished.missing(range(shots)), threads))
    about = {"baseline" if SAMPLERS[method].baseline else "sampler": method, "seed": seed, "checksums": state.checksums}
    write_samples(out, (counts for _, counts, _ in finished.read(range(shots))), (shots, state.modes), about)
    remove(finished.root)
