"""The sampler of a run in the workflow, from its files."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from gbsmps.decomposition.mixture import mixtures_of
from gbsmps.results.circuit import read_circuit, read_decomposition
from gbsmps.results.mps import MpsStore, StoredSites, chain_fingerprint, read_chain
from gbsmps.results.runs import read_run, withdrawn_on_damage
from gbsmps.runtime.errors import DamagedError
from gbsmps.samplers.audit.bound import Target
from gbsmps.samplers.audit.weights import Proposer
from gbsmps.samplers.mps.sampling.proposals import MpsProposer
from gbsmps.samplers.protocol import Sampler
from gbsmps.simulation.mps import Backend
from gbsmps.simulation.state import target_sampler


@dataclass(frozen=True)
class StoredRun:
    """An MPS is in the files beside `summary`. Any other sampler is made afresh from the dataset's two."""

    summary: Path
    circuit: Path
    decomposition: Path

    @cached_property
    def record(self) -> dict[str, Any]:
        return read_run(self.summary)

    @property
    def is_mps(self) -> bool:
        return self.record["method"] == "mps"

    @property
    def target(self) -> Target:
        return Target(self.record["tvd"], self.record["cap"])

    @contextmanager
    def repaired_on_damage(self) -> Iterator[None]:
        with withdrawn_on_damage([self.summary, *self.summary.parent.glob("receipts/sites-*.json")]):
            yield

    def mps(self) -> MpsStore:
        chain = read_chain(cuts := self.summary.with_name("cuts.npz"))
        if self.record["chain"] != chain_fingerprint(chain):
            raise DamagedError(f"{self.summary}: it describes another sweep than {cuts}.")
        return MpsStore(self.summary.with_name("mps.zarr"), chain, self.record["engine"])

    def mps_sampler(self, backend: Backend, room: float) -> Sampler:
        store = self.mps()
        return backend.sampler(store.chain, StoredSites(store, room))

    def sampler(self) -> Sampler:
        """Unless it is an MPS."""
        circuit = read_circuit(self.circuit)
        return target_sampler(
            self.record["method"], circuit, lambda: read_decomposition(self.decomposition), self.target
        )

    def proposer(self, room: float) -> Proposer:
        """`room` is the bytes of memory that an MPS's sites may fill."""
        if self.is_mps:
            store, parts = self.mps(), read_decomposition(self.decomposition)
            return MpsProposer(store.chain, StoredSites(store, room), mixtures_of(read_circuit(self.circuit), parts))
        sampler = self.sampler()
        assert isinstance(sampler, Proposer)
        return sampler
