"""Order the modes, sweep the cuts and truncate them."""

from pathlib import Path

from gbsmps.results.circuit import read_circuit, read_decomposition
from gbsmps.results.members import write_root
from gbsmps.results.mps import chain_fingerprint, write_chain
from gbsmps.results.records import read_about, write_record
from gbsmps.results.runs import run_settings
from gbsmps.samplers.mps.cuts.assemble import ModeOrder
from gbsmps.simulation.cost.workload import Workload
from gbsmps.simulation.mps import Accuracy, machine_from, prepare_chain


def run(
    *,
    circuit: Path,
    decomposition: Path,
    size: str,
    order: ModeOrder,
    cutoff: int | None,
    out: Path,
    summary: Path,
    store: Path,
    machine: dict | None = None,
) -> None:
    """Write cuts.npz, cuts.json and the root of mps.zarr. `size` is chiN or errorE."""
    accuracy, loaded = Accuracy(**run_settings(size), order=order, cutoff=cutoff), read_circuit(circuit)
    chain = prepare_chain(loaded, lambda: read_decomposition(decomposition), accuracy, machine_from(machine, out))
    method = read_about(decomposition)["decomposition"]
    about = {
        "settings": vars(accuracy) | {"decomposition": method},
        "checksums": loaded.checksums,
        "chain": chain_fingerprint(chain),
        "modes": loaded.modes,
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
    write_chain(out, chain, about)
    write_record(summary, about | {"workload": Workload.of(chain).to_json()})
    write_root(store, about | {"site_modes": chain.readout.outputs})
