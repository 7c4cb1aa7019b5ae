"""One run's steps, called as the rules call them but without Snakemake."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from gbsmps.circuits.from_arrays import circuit_from_arrays
from gbsmps.results.circuit import write_circuit
from gbsmps.results.records import read_record
from gbsmps.results.samples import SampleStore
from gbsmps.workflow.steps import (
    build_tensors,
    decompose_state,
    gather_samples,
    sample_batches,
    summarise_mps,
    sweep_cuts,
)


@dataclass
class Run:
    folder: Path

    def prepare(self, cov, size="chi20", order="auto"):
        at = self.folder
        write_circuit(at / "circuit.npz", circuit_from_arrays(cov), {})
        decompose_state.run(
            circuit=at / "circuit.npz", method="dual", out=at / "decomposition.npz", table_row=at / "parameters.json"
        )
        sweep_cuts.run(
            circuit=at / "circuit.npz",
            decomposition=at / "decomposition.npz",
            size=size,
            order=order,
            cutoff=None,
            out=at / "cuts.npz",
            summary=at / "cuts.json",
            store=at / "mps.zarr",
        )
        return self

    def build(self, engine="auto"):
        at, receipt = self.folder, self.folder / "receipts" / "sites-0-all.json"
        shared = {"summary": at / "cuts.json", "store": at / "mps.zarr"}
        sites = read_record(at / "cuts.json")["sites"]
        build_tensors.run(cuts=at / "cuts.npz", start=0, stop=sites, receipt=receipt, engine=engine, **shared)
        summarise_mps.run(receipts=[receipt], out=at / "mps.json", **shared)
        return self

    def draw(self, stop, seed=0, start=0):
        at = self.folder
        shared = {"summary": at / "mps.json", "batches": at / "batches", "seed": seed}
        receipt = at / "receipts" / "shots.json"
        files = {"circuit": at / "circuit.npz", "decomposition": at / "decomposition.npz"}
        sample_batches.run(start=start, stop=stop, receipt=receipt, **files, **shared)
        return self

    def gather(self, shots, seed=0):
        at = self.folder
        shared = {"summary": at / "mps.json", "batches": at / "batches", "seed": seed, "circuit": at / "circuit.npz"}
        gather_samples.run(shots=shots, receipts=[at / "receipts" / "shots.json"], out=at / "samples.zarr", **shared)
        return self.samples()

    def samples(self):
        return np.concatenate(list(SampleStore(self.folder / "samples.zarr").chunks()))

    def finished_work(self):
        """When each committed member and batch was written."""
        files = [*self.folder.glob("mps.zarr/[0-9]*/zarr.json"), *self.folder.glob("batches/*/[0-9]*.npz")]
        return {file: file.stat().st_mtime_ns for file in files}
