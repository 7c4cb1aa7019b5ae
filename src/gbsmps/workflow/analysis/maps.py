"""The cost of larger experiments, in which every mode has a squeezer and the loss is uniform."""

from statistics import geometric_mean
from typing import Any

import numpy as np

from gbsmps.circuits.ensembles import random_transfer
from gbsmps.gaussian.states import Real
from gbsmps.runtime.progress import progress
from gbsmps.samplers.mps.cuts.counting import chi_for_error
from gbsmps.simulation.cost.estimate import estimate
from gbsmps.simulation.cost.machine import Machine
from gbsmps.simulation.cost.workload import SiteSize, Workload
from gbsmps.workflow.analysis.paper import paper_build_seconds, paper_bytes, worst_case
from gbsmps.workflow.analysis.uniform import actual_squeezing, centre_couplings, cut_spectrum

ERROR, DRAWS, SHOTS = 0.01, 10, 10**6

_TRANSMISSIONS = tuple(np.linspace(0.1, 0.7, 25))
_SQUEEZERS = {
    "worst": tuple(range(4, 201, 4)),
    "ustc": tuple(side**2 for side in range(3, 15)),
    "xanadu": tuple(side**3 for side in range(2, 11)),
}
_UNLIMITED = Machine(1, np.inf)


def cost_map(
    ensemble: str,
    squeezing: float,
    squeezers: tuple[int, ...] = (),
    transmissions: tuple[float, ...] = _TRANSMISSIONS,
) -> dict[str, Any]:
    """Each cost as a table of squeezers × transmissions, for the ensemble `worst` or one of the random ones."""
    squeezers = squeezers or _SQUEEZERS[ensemble]
    actual = actual_squeezing(squeezing, transmissions).tolist()
    rows = []
    with progress(f"Mapping the cost of {ensemble} circuits", len(squeezers)) as advance:
        for modes in squeezers:
            rows.append(_worst_row(modes, actual) if ensemble == "worst" else _random_row(ensemble, modes, actual))
            advance(1)
    tables = {key: [[cell[key] for cell in row] for row in rows] for key in rows[0][0]}
    about = {"ensemble": ensemble, "squeezing": squeezing, "error": ERROR, "shots": SHOTS}
    return about | {"squeezers": squeezers, "transmissions": transmissions} | tables


def _worst_row(modes: int, actual: list[float]) -> list[dict[str, float]]:
    couplings = np.ones(modes // 2)
    return [_costs(modes, s, cut_spectrum(couplings, s), worst_case(modes, s, ERROR)[0]) for s in actual]


def _random_row(ensemble: str, modes: int, actual: list[float]) -> list[dict[str, float]]:
    rng = np.random.default_rng(modes)
    circuits = [centre_couplings(random_transfer(ensemble, modes, rng)) for _ in range(DRAWS)]
    row = []
    for s in actual:
        spectra = (cut_spectrum(couplings, s) for couplings in circuits)
        draws = [_costs(modes, s, q, chi_for_error(q, ERROR)) for q in spectra]
        row.append({key: _typical([draw[key] for draw in draws]) for key in draws[0]})
    return row


def _costs(modes: int, s: float, q: Real, chi: int) -> dict[str, float]:
    """Like the paper, take every bond to be as large as the centre's, and give each mode a processor."""
    site = SiteSize.of(q, float(chi), float(chi))._replace(copies=modes)
    ours = estimate(Workload(modes, chi, (site,)), _UNLIMITED, shots=SHOTS, engine="factored")
    return {
        "squeezed_photons": modes * np.sinh(s) ** 2,
        "chi": float(chi),
        "hafnian_size": 2 * site.most_photons,
        "paper_bytes": paper_bytes(chi, modes),
        "paper_build_seconds": paper_build_seconds(chi),
        "bytes": ours.mps_memory,
        "build_seconds": ours.build_seconds / modes,
        "sample_seconds": ours.sample_seconds / modes,
    }


def _typical(values: list[float]) -> float:
    return geometric_mean(values) if all(values) else 0.0
