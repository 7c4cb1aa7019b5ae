"""The sampler of a run in the workflow: storing what the pilot chose, and making the sampler from the run's files."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from gbsmps.decomposition.mixture import mixtures_of
from gbsmps.decomposition.split import core_of, decompose_circuit
from gbsmps.results.circuit import read_circuit, read_decomposition, write_circuit, write_decomposition
from gbsmps.results.layout import Dataset, Run
from gbsmps.results.mps import MpsStore, StoredSites, chain_fingerprint, read_chain
from gbsmps.results.records import fingerprint, read_about, write_record
from gbsmps.results.runs import (
    cavity_identity,
    has_current_cavity,
    read_run,
    run_settings,
    sites_receipts,
    summary_path,
    withdrawn_on_damage,
)
from gbsmps.runtime.device import CPU, Device
from gbsmps.runtime.errors import DamagedError, InputError
from gbsmps.samplers.audit.bound import Audit, known_audit
from gbsmps.samplers.audit.selected import among_selected
from gbsmps.samplers.audit.target import Target
from gbsmps.samplers.audit.weights import Proposer
from gbsmps.samplers.mps.sampling.proposals import MpsProposer
from gbsmps.samplers.mps.sampling.sampler import MpsSampler
from gbsmps.samplers.protocol import Sampler
from gbsmps.samplers.selection import Selection
from gbsmps.samplers.tilt import Tilt
from gbsmps.simulation.cost.pilot import audit_shots_for
from gbsmps.simulation.mps import Accuracy, Backend
from gbsmps.simulation.request import Request
from gbsmps.simulation.state import settled_choice, target_sampler
from gbsmps.simulation.stored_mps import store_mps
from gbsmps.simulation.warnings import unless_piloted

_NOT_PILOTED = "This run samples the dataset's own state. A new run with a tvd would tilt it, and keep far more."


class _TiltedRun(Run):
    """A run that samples a tilted state. That state's circuit and decomposition lie in the run's own folder."""

    @property
    def dataset(self) -> Dataset:
        return self.tilted


def store_choice(run: Run, request: Request, selection: dict[str, Any] | None) -> None:
    """Run the pilot and write sampler.json. If the pilot chose an MPS, build that first."""
    circuit, about = read_circuit(run.dataset.circuit), read_about(run.dataset.decomposition)
    request = replace(request, selection=Selection.from_json(selection)).for_circuit(circuit)
    record: dict[str, Any] = {"selection": selection} if selection else {}
    if request.tilt and request.tilt.factors:
        run, circuit = _TiltedRun(run.folder), request.tilt.sampled
        write_circuit(run.dataset.circuit, circuit, {"tilted_towards": selection})
        write_decomposition(run.dataset.decomposition, decompose_circuit(circuit, about["decomposition"]), about)
        record["tilt"] = {"factors": request.tilt.factors, "log_gain": request.tilt.log_gain}
    parts = read_decomposition(run.dataset.decomposition)
    choice = settled_choice(circuit, lambda: parts, request)

    record |= {"method": choice.method, **choice.target._asdict(), "pilot": choice.audit and asdict(choice.audit)}
    record |= {"sampler": choice.name, "ladder": choice.ladder, "device": request.device.name}
    if request.tilt and choice.audit:
        record["kept_share"] = choice.audit.divided_by
    if choice.method != "mps":
        matrices = [*circuit.identity, *(core_of(part).pure for part in parts)]
        inputs = choice.method, choice.target, asdict(circuit.detector), *matrices
        record |= cavity_identity(*inputs) if choice.method == "cavity" else {"fingerprint": fingerprint(*inputs)}
        record |= {
            "modes": circuit.modes,
            "settings": run_settings(run.name) | {"decomposition": about["decomposition"]},
            "checksums": circuit.checksums,
            "workload": choice.load and asdict(choice.load),
        }
    else:
        accuracy = Accuracy(error=choice.error, order=request.mps.order, cutoff=request.mps.cutoff)
        with unless_piloted(request.tvd):
            record |= store_mps(run, accuracy, request.backend)
    write_record(run.choice, record)


@dataclass(frozen=True)
class StoredRun:
    """A run's sampler. An MPS is read from the run's folder, and any other is made afresh from the circuit."""

    run: Run
    device: Device = CPU
    threads: int = 1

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
        return Target.from_json(self.record)

    @property
    def pilot_audit(self) -> Audit:
        return Audit(**self.record["pilot"]) if self.record.get("pilot") else known_audit(0)

    def is_settled(self, audit_shots: int) -> bool:
        """Whether the pilot's own bound is the run's. Only an audit larger than usual is made afresh."""
        is_confirmed = self.record["tvd"] and "ladder" in self.record
        return self.record["method"] == "exact" or bool(is_confirmed and audit_shots <= audit_shots_for(None))

    @property
    def _sampled(self) -> Dataset:
        """The files of the state that is sampled."""
        return (_TiltedRun(self.run.folder) if self.record["tilt"] else self.run).dataset

    @property
    def lost_weight(self) -> float:
        """That an MPS has truncated, or another sampler's bound on all shots."""
        if not self.is_mps:
            return self.pilot_audit.bound * self.pilot_audit.divided_by
        return self.record.get("summed_truncation_error", 0.0) + self.record.get("cutoff_loss", 0.0)

    def tilt(self, selection: dict[str, Any] | None) -> Tilt | None:
        """How the run samples a selection. Only a pilot tilts the state, and then for its own selection alone."""
        wanted, stored = Selection.from_json(selection), self.record["tilt"]
        if stored and wanted != Selection.from_json(self.record["selection"]):
            raise DamagedError(f"{self.summary}: it was made for another total or herald. Delete it and run again.")
        if not wanted:
            return None
        circuit = read_circuit(self.run.dataset.circuit)
        if stored:
            sampled = read_circuit(self._sampled.circuit)
            return Tilt(wanted, circuit, sampled, tuple(stored["factors"]), stored["log_gain"])
        best = Tilt.towards(wanted, circuit)
        return Tilt.untilted(wanted, circuit, _NOT_PILOTED) if best.factors else best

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

    @property
    def backend(self) -> Backend:
        return Backend(self.device, self.record["engine"], self.threads)

    def mps_sampler(self, room: float) -> MpsSampler:
        """`room` is the bytes of memory that the sites may fill."""
        store = self.mps()
        return self.backend.sampler(store.chain, StoredSites(store, room))

    def sampler(self, tilt: Tilt | None = None) -> Sampler:
        """Any but an MPS. What the pilot found of the cavity sampler holds only for the version that it tried."""
        if self.record["method"] == "cavity" and not has_current_cavity(self.record):
            raise InputError(
                f"{self.summary}: this run was made by another version of the cavity sampler, so this gbsmps can "
                f"neither add to its shots nor audit them. To draw it afresh, move or delete {self.run.folder}."
            )
        circuit, decomposed = (
            read_circuit(self._sampled.circuit),
            partial(read_decomposition, self._sampled.decomposition),
        )
        return target_sampler(self.record["method"], circuit, decomposed, self.target, tilt, self.device)

    def proposer(self, room: float) -> Proposer | None:
        """What an audit weighs, or None for the exact sampler. `room` is the bytes that an MPS's sites may fill."""
        if self.is_mps:
            circuit, parts = read_circuit(self._sampled.circuit), read_decomposition(self._sampled.decomposition)
            return MpsProposer(circuit, self.mps_sampler(room), mixtures_of(circuit, parts))
        sampler = self.sampler()
        return among_selected(sampler, self.tilt(self.record["selection"])) if isinstance(sampler, Proposer) else None
