"""Run the pilot of a run that names no χ."""

from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from gbsmps.decomposition.split import core_of
from gbsmps.results.circuit import read_circuit, read_decomposition
from gbsmps.results.records import fingerprint, read_about, read_record, write_record
from gbsmps.results.runs import run_settings
from gbsmps.samplers.mps.cuts.assemble import ModeOrder
from gbsmps.samplers.mps.tensors.sites import Engine
from gbsmps.samplers.selection import Selection
from gbsmps.simulation.mps import Device
from gbsmps.simulation.request import Request, checked_request
from gbsmps.simulation.selecting import MAX_HOURS
from gbsmps.simulation.state import settled_choice
from gbsmps.workflow.steps import build_tensors, summarise_mps, sweep_cuts


def run(
    *,
    circuit: Path,
    decomposition: Path,
    name: str,
    out: Path,
    order: ModeOrder = "auto",
    cutoff: int | None = None,
    engine: Engine = "auto",
    device: Device = "cpu",
    threads: int = 1,
    selection: dict | None = None,
    max_hours: float = MAX_HOURS,
) -> None:
    """Write sampler.json for the run `name`, which is cavity or tvdE. An MPS that is chosen is built beside it."""
    wanted = run_settings(name)
    of_mps: dict[str, Any] = {"order": order, "cutoff": cutoff, "engine": engine, "device": device}
    request = checked_request(**wanted, **(of_mps if "tvd" in wanted else {}), threads=threads)
    request = replace(request, selection=Selection.from_json(selection), max_hours=max_hours)
    loaded, parts = read_circuit(circuit), read_decomposition(decomposition)
    choice = settled_choice(loaded, lambda: parts, request)
    record = {"method": choice.method, **choice.target._asdict(), "pilot": choice.audit and asdict(choice.audit)}
    if choice.load:
        matrices = [*loaded.identity, *(core_of(part).pure for part in parts)]
        record |= {
            "fingerprint": fingerprint(choice.method, choice.target, asdict(loaded.detector), *matrices),
            "modes": loaded.modes,
            "settings": wanted | {"decomposition": read_about(decomposition)["decomposition"]},
            "checksums": loaded.checksums,
            "workload": asdict(choice.load),
        }
    else:
        record |= _build_mps(circuit, decomposition, f"error{choice.error!r}", request, out.parent)
    write_record(out, record)


def _build_mps(circuit: Path, decomposition: Path, size: str, request: Request, folder: Path) -> dict[str, Any]:
    cuts, summary, store, built = (folder / name for name in ("cuts.npz", "cuts.json", "mps.zarr", "mps.json"))
    sweep_cuts.run(
        circuit=circuit,
        decomposition=decomposition,
        size=size,
        order=request.mps.order,
        cutoff=request.mps.cutoff,
        out=cuts,
        summary=summary,
        store=store,
    )
    swept = read_record(summary)
    receipt = folder / "receipts" / f"sites-0-{swept['sites']}.json"
    build_tensors.run(
        cuts=cuts,
        summary=summary,
        store=store,
        start=0,
        stop=swept["sites"],
        receipt=receipt,
        engine="dense" if request.device == "gpu" else request.engine,
        threads=request.threads,
    )
    summarise_mps.run(summary=summary, store=store, receipts=[receipt], out=built)
    return swept | read_record(built)
