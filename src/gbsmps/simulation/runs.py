"""The sampler of a run in the workflow: storing what the pilot chose, and making the sampler from the run's files."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from gbsmps.circuits.model import Model
from gbsmps.decomposition.mixture import mixtures_of
from gbsmps.decomposition.split import Decomposition, core_of
from gbsmps.results.circuit import read_circuit, read_decomposition
from gbsmps.results.layout import Run
from gbsmps.results.mps import MpsStore, StoredSites, chain_fingerprint, read_chain
from gbsmps.results.records import read_about, write_record
from gbsmps.results.runs import (
    cavity_identity,
    has_current_cavity,
    read_run,
    run_settings,
    sites_receipts,
    summary_path,
    withdrawn_on_damage,
)
from gbsmps.runtime.errors import DamagedError, InputError
from gbsmps.samplers.audit.target import Target
from gbsmps.samplers.audit.weights import Proposer
from gbsmps.samplers.mps.sampling.proposals import MpsProposer
from gbsmps.samplers.protocol import Sampler
from gbsmps.simulation.mps import Accuracy, Backend
from gbsmps.simulation.pilot import Choice
from gbsmps.simulation.request import Request
from gbsmps.simulation.state import target_sampler
from gbsmps.simulation.stored_mps import store_mps


def store_choice(run: Run, circuit: Model, parts: list[Decomposition], request: Request, choice: Choice) -> None:
    """Write sampler.json. If the pilot chose an MPS, build that first."""
    record = {"method": choice.method, **choice.target._asdict(), "pilot": choice.audit and asdict(choice.audit)}
    if choice.load:
        matrices = [*circuit.identity, *(core_of(part).pure for part in parts)]
        decomposition = read_about(run.dataset.decomposition)["decomposition"]
        record |= cavity_identity(choice.method, choice.target, asdict(circuit.detector), *matrices)
        record |= {
            "modes": circuit.modes,
            "settings": run_settings(run.name) | {"decomposition": decomposition},
            "checksums": circuit.checksums,
            "workload": asdict(choice.load),
        }
    else:
        accuracy = Accuracy(error=choice.error, order=request.mps.order, cutoff=request.mps.cutoff)
        engine = "dense" if request.device == "gpu" else request.engine  # a GPU samples no other
        record |= store_mps(run, accuracy, engine, request.threads)
    write_record(run.choice, record)


@dataclass(frozen=True)
class StoredRun:
    """A run's sampler. An MPS is read from the run's folder, and the cavity sampler is made afresh from the dataset."""

    run: Run

    @property
    def summary(self) -> Path:
        return summary_path(self.run)

    @cached_property
    def record(self) -> dict[str, Any]:
        return read_run(self.summary)

    @property
    def is_mps(self) -> bool:
        return self.record["method"] == "mps"

    @property
    def target(self) -> Target:
        return Target(*(self.record[key] for key in Target._fields))

    @contextmanager
    def repaired_on_damage(self) -> Iterator[None]:
        """If the MPS proves damaged, withdraw the files that vouch for it, so that the next run rebuilds that part."""
        with withdrawn_on_damage([self.summary, *sites_receipts(self.run)]):
            yield

    def mps(self) -> MpsStore:
        chain = read_chain(self.run.cuts)
        if self.record["chain"] != chain_fingerprint(chain):
            raise DamagedError(f"{self.summary}: it describes another sweep than {self.run.cuts}.")
        return MpsStore(self.run.mps, chain, self.record["engine"])

    def mps_sampler(self, backend: Backend, room: float) -> Sampler:
        """`room` is the bytes of memory that the sites may fill."""
        store = self.mps()
        return backend.sampler(store.chain, StoredSites(store, room))

    def sampler(self) -> Sampler:
        """The cavity sampler. What the pilot found holds only for the version of it that the pilot tried."""
        if not has_current_cavity(self.record):
            raise InputError(
                f"{self.summary}: this run was made by another version of the cavity sampler, so this gbsmps can "
                f"neither add to its shots nor audit them. To draw it afresh, move or delete {self.run.folder}."
            )
        circuit = read_circuit(self.run.dataset.circuit)
        return target_sampler(
            self.record["method"], circuit, lambda: read_decomposition(self.run.dataset.decomposition), self.target
        )

    def proposer(self, room: float) -> Proposer:
        """`room` is the bytes of memory that an MPS's sites may fill."""
        if self.is_mps:
            store, parts = self.mps(), read_decomposition(self.run.dataset.decomposition)
            circuit = read_circuit(self.run.dataset.circuit)
            return MpsProposer(circuit, store.chain, StoredSites(store, room), mixtures_of(circuit, parts))
        sampler = self.sampler()
        assert isinstance(sampler, Proposer)
        return sampler
