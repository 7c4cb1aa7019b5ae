"""One run's steps, called as the rules call them but without Snakemake."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from gbsmps.circuits.from_arrays import circuit_from_arrays
from gbsmps.results import layout
from gbsmps.results.circuit import write_circuit
from gbsmps.results.records import read_record
from gbsmps.results.samples import SampleStore
from gbsmps.workflow.steps.circuits import decompose_state
from gbsmps.workflow.steps.gathering import gather_samples, summarise_mps
from gbsmps.workflow.steps.mps import build_tensors, sweep_cuts
from gbsmps.workflow.steps.sampling import sample_batches


def decomposed(folder, cov):
    """A dataset of the state `cov`."""
    dataset = layout.Dataset(folder)
    write_circuit(dataset.circuit, circuit_from_arrays(cov), {})
    decompose_state(dataset=dataset, method="dual")
    return dataset


def swept(folder, cov, name="chi20", **options):
    """A run that is ready to build, in a new dataset."""
    run = decomposed(folder, cov).run(name)
    sweep_cuts(run=run, **options)
    return Run(run.folder)


@dataclass
class Run:
    folder: Path

    @property
    def files(self):
        return layout.Run(self.folder)

    def build(self, engine="auto"):
        sites = read_record(self.files.cuts_summary)["sites"]
        build_tensors(run=self.files, start=0, stop=sites, engine=engine)
        summarise_mps(run=self.files, receipts=[self.files.sites_receipt(0, sites)])
        return self

    def draw(self, stop, seed=0, start=0, **options):
        sample_batches(run=self.files, seed=seed, start=start, stop=stop, **options)
        return self

    def gather(self, shots, seed=0):
        gather_samples(run=self.files, seed=seed, shots=shots, receipts=self._receipts())
        return self.samples()

    def _receipts(self):
        """The newest is last."""
        return sorted(self.files.receipts.glob("shots-*"), key=lambda path: path.stat().st_mtime_ns)

    def samples(self):
        return np.concatenate(list(SampleStore(self.files.samples).chunks()))

    def finished_work(self):
        """When each committed member and batch was written."""
        files = [*self.folder.glob("mps.zarr/[0-9]*/zarr.json"), *self.folder.glob("batches/*/[0-9]*.npz")]
        return {file: file.stat().st_mtime_ns for file in files}
