"""Making the MPS of a run on disk: by many jobs that each build some sites, or all at once."""

from dataclasses import replace
from typing import Any

from gbsmps.results.circuit import read_circuit, read_decomposition
from gbsmps.results.layout import Run
from gbsmps.results.members import stored_bytes, write_root
from gbsmps.results.mps import MpsStore, chain_fingerprint, read_chain, write_chain
from gbsmps.results.records import read_about, read_record, write_record
from gbsmps.results.runs import write_mps_summary
from gbsmps.simulation.cost.estimate import estimate, require_fit
from gbsmps.simulation.cost.workload import Workload
from gbsmps.simulation.mpi.parallel import build_share
from gbsmps.simulation.mpi.ranks import ALONE, Ranks
from gbsmps.simulation.mps import Accuracy, Backend, machine_from, prepare_chain


def store_mps(run: Run, accuracy: Accuracy, backend: Backend) -> dict[str, Any]:
    """Make the whole MPS in this process. Return all that cuts.json and mps.json say of it."""
    cuts = store_cuts(run, accuracy)
    sites = range(cuts["sites"])
    store_sites(run, sites, backend)
    return cuts | write_mps_summary(run, [run.sites_receipt(sites.start, sites.stop)])


def store_cuts(run: Run, accuracy: Accuracy, machine: dict | None = None) -> dict[str, Any]:
    """Write cuts.npz, the root of mps.zarr and cuts.json, whose contents are returned."""
    circuit, decomposition = read_circuit(run.dataset.circuit), run.dataset.decomposition
    chain = prepare_chain(circuit, lambda: read_decomposition(decomposition), accuracy, machine_from(machine, run.cuts))
    about = {
        "settings": vars(accuracy) | {"decomposition": read_about(decomposition)["decomposition"]},
        "checksums": circuit.checksums,
        "chain": chain_fingerprint(chain),
        "modes": circuit.modes,
        "sites": len(chain.recipes),
        "chi": chain.chi,
        "largest_bond": chain.largest_bond,
        "order": chain.order,
        "truncation_error": chain.truncation_error,
        "centre_truncation_error": chain.centre_truncation_error,
        "summed_truncation_error": chain.lost.sum(),
        "cutoff": max(recipe.cutoff for recipe in chain.recipes),
        "cutoff_loss": chain.cutoff_loss,
    }
    summary = about | {"workload": Workload.of(chain).to_json()}
    write_chain(run.cuts, chain, about)
    write_record(run.cuts_summary, summary)
    write_root(run.mps, about | {"site_modes": chain.readout.outputs})
    return summary


def store_sites(
    run: Run, sites: range, backend: Backend, world: Ranks = ALONE, shots: int = 1, machine: dict | None = None
) -> None:
    """Build those of `sites` that mps.zarr lacks, and leave a receipt. If `shots` would not fit, refuse first."""
    node = machine_from(machine, run.mps)
    workload = Workload.from_json(read_record(run.cuts_summary)["workload"])
    # What earlier jobs have stored is part of the estimate, so it counts as room.
    room = replace(node, memory=node.memory / world.node.size, disk=node.disk + stored_bytes(run.mps))
    engine, device = backend.engine, backend.device.name
    require_fit(estimate(workload, room, shots=shots, engine=engine, device=device, threads=backend.builders), room)
    build_share(world, MpsStore(run.mps, read_chain(run.cuts), engine), sites, backend, workload)
    world.total(0)  # every rank has stored its share
    if world.rank == 0:
        write_record(
            run.sites_receipt(sites.start, sites.stop), {"start": sites.start, "stop": sites.stop, "engine": engine}
        )
