"""The steps that use a run's sampler: the pilot that chooses it, its audit, and the jobs that draw its shots."""

from dataclasses import asdict
from typing import Any, get_args

from gbsmps.results.audit import read_evidence, write_evidence
from gbsmps.results.batches import BatchStore
from gbsmps.results.layout import Run
from gbsmps.results.records import write_record
from gbsmps.results.runs import run_settings, shots_fingerprint
from gbsmps.runtime.device import DeviceName
from gbsmps.runtime.errors import DamagedError, require_one_of
from gbsmps.runtime.limits import RESIDENT_SHARE
from gbsmps.samplers.audit.bound import Findings, audit, audit_extent
from gbsmps.samplers.audit.evidence import Auditor, Blocks, by_part
from gbsmps.samplers.audit.selected import SelectedProposer
from gbsmps.samplers.mps.cuts.assemble import ModeOrder
from gbsmps.samplers.mps.tensors.sites import Engine
from gbsmps.samplers.registry import edition
from gbsmps.simulation.cost.machine import this_machine
from gbsmps.simulation.devices import device_named
from gbsmps.simulation.mpi.parallel import Pipeline, draw_share, sample_share
from gbsmps.simulation.mpi.ranks import running_on
from gbsmps.simulation.request import checked_request
from gbsmps.simulation.runs import StoredRun, store_choice
from gbsmps.simulation.selecting import MAX_HOURS, try_selection
from gbsmps.simulation.warnings import warn_of_refutation

_EVIDENCE_VERSION = 2  # of what an audit's jobs hand on. Those of one audit must agree.


def choose_sampler(
    *,
    run: Run,
    order: ModeOrder = "auto",
    cutoff: int | None = None,
    engine: Engine = "auto",
    device: DeviceName = "cpu",
    threads: int = 1,
    selection: dict | None = None,
    max_hours: float = MAX_HOURS,
    pilot_minutes: float | None = None,
) -> None:
    """Run the pilot of a run that is named cavity or tvdE, and write sampler.json. An MPS that it chooses is built."""
    asked: dict[str, Any] = run_settings(run.name)
    if "tvd" in asked:  # only then may the pilot choose an MPS
        asked |= {"order": order, "cutoff": cutoff, "engine": engine, "pilot_minutes": pilot_minutes}
    store_choice(run, checked_request(**asked, device=device, threads=threads, max_hours=max_hours), selection)


def gather_evidence(
    *, run: Run, shots: int, seed: int, job: int, jobs: int, device: DeviceName = "cpu", threads: int = 1
) -> None:
    """Gather one share of an audit's evidence. `job` counts from 1."""
    stored = StoredRun(run, device_named(device))
    blocks: Blocks = {}
    with stored.repaired_on_damage():
        proposer = None if stored.is_settled(shots) else stored.proposer(RESIDENT_SHARE * this_machine().memory)
        if proposer:
            extent = audit_extent(proposer, stored.target, shots)
            blocks = Auditor(proposer, stored.target).gather_share(extent, seed, threads, job - 1, jobs)
    write_evidence(run.audit_evidence(job, jobs), blocks, _origin(stored, shots, seed))


def _origin(stored: StoredRun, shots: int, seed: int) -> dict[str, Any]:
    sampler = shots_fingerprint(stored.record, stored.record["selection"])
    return {"sampler": sampler, "shots": shots, "seed": seed, "evidence": _EVIDENCE_VERSION}


def audit_run(*, run: Run, shots: int, seed: int, jobs: int = 1, device: DeviceName = "cpu", threads: int = 1) -> None:
    """Bound the run's distance from the truth, or take the bound that its pilot confirmed. Write audit.json.

    One job gathers its own evidence. Several have left theirs in the run's folder, and give the same bound. If the
    run's pilot was given a selection, the bound holds for the selected shots.
    """
    stored = StoredRun(run, device_named(device))
    with stored.repaired_on_damage():
        proposer = None if stored.is_settled(shots) else stored.proposer(RESIDENT_SHARE * this_machine().memory)
        if proposer is None:
            found = stored.pilot_audit
        elif jobs == 1:
            found = audit(proposer, stored.target, shots, seed, threads)
        else:
            blocks: Blocks = {}
            for job in range(1, jobs + 1):
                blocks |= read_evidence(
                    run.audit_evidence(job, jobs), len(proposer.mixtures), _origin(stored, shots, seed)
                )
            found = Findings.checked(proposer, by_part(blocks), seed).audit(stored.target)
    warn_of_refutation(found.refuted)
    if proposer and not isinstance(proposer, SelectedProposer):
        found = found.among(stored.record["kept_share"])
    about = {key: stored.record[key] for key in ("method", "chi", "tvd", "cap", "checksums")}
    write_record(run.audit, about | asdict(found) | {"estimate": found.estimate, "seed": seed})


def sample_batches(
    *,
    run: Run,
    seed: int,
    start: int,
    stop: int,
    shots: int = 0,
    device: DeviceName = "cpu",
    ranks: int = 1,
    threads: int = 1,
    pipeline: Pipeline = "auto",
    memory_mb: float | None = None,
    selection: dict | None = None,
    max_hours: float = MAX_HOURS,
) -> None:
    """Draw the shots from `start` to `stop` that batches/ lacks, and leave a receipt.

    They are of this release and device, unless batches/ has all the run's `shots` in another edition.
    Each rank keeps an MPS's sites in memory as far as `memory_mb` allows. With a `selection`, each rank draws whole
    shots until it has its share, so there is no pipeline.
    """
    require_one_of("pipeline", pipeline, get_args(Pipeline))
    with running_on(ranks) as world:
        stored = StoredRun(run, device_named(device, world), threads)
        tilt = stored.tilt(selection)
        own_edition = edition(stored.record["method"], device)
        finished = BatchStore(run.batches, shots_fingerprint(stored.record, selection), seed, own_edition)
        finished = finished.for_run(max(shots, stop))
        receipt: dict[str, Any] = {"mps": finished.sampler, "seed": seed, "start": start, "stop": stop}
        receipt["edition"] = finished.edition
        room = RESIDENT_SHARE * this_machine().memory / world.node.size if memory_mb is None else 1e6 * memory_mb
        with stored.repaired_on_damage():
            missing = world.broadcast_ranges(lambda: finished.missing(range(start, stop)))
            if missing and finished.edition != own_edition:  # its damaged files are gone now, so it is not chosen again
                raise DamagedError(f"{finished.folder}: some shots are damaged. Run again, to draw the run afresh.")
            if tilt:
                sampler = stored.mps_sampler(room) if stored.is_mps else stored.sampler(tilt)
                trial = try_selection(sampler, tilt, stored.record["method"], max_hours, stored.lost_weight)
                trial.require_affordable(sum(map(len, missing)), ranks * threads)
                finished.write(draw_share(world, trial.sampler, seed, missing, threads))
                receipt |= {"success_rate": trial.success_rate, "kept_share": trial.kept_share}
            elif stored.is_mps:
                finished.write(sample_share(world, stored.mps(), stored.backend, seed, missing, pipeline, room))
            elif missing:
                finished.write(draw_share(world, stored.sampler(), seed, missing, threads))
    if world.rank == 0:
        write_record(run.shots_receipt(start, stop), receipt)
