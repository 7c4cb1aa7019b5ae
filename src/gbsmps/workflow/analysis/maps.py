"""The cost of larger experiments, in which every mode has a squeezer and the same loss."""

import itertools
import math
from statistics import geometric_mean
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betainc

from gbsmps.circuits.ensembles import random_transfer
from gbsmps.gaussian.states import Complex, Real
from gbsmps.runtime.progress import progress
from gbsmps.samplers.mps.cuts.counting import chi_for_error
from gbsmps.simulation.cost.estimate import estimate
from gbsmps.simulation.cost.machine import Machine
from gbsmps.simulation.cost.workload import SiteSize, Workload

#: Bytes.
FRONTIER_MEMORY, FRONTIER_STORAGE = 9.2e15, 700e15

_CUTOFF = 4


def worst_case(squeezers: int, s: float, error: float) -> tuple[int, int]:
    """χ and the most photons l in a kept state, for K = `squeezers`/2 two-mode squeezers across the cut.

    Whole photon sectors are kept, so χ = C(K + l, l), and the loss is I_R(l + 1, K) with R = tanh² s.

    Eqs. D2, D3 of the paper.
    """
    pairs, ratio = squeezers // 2, math.tanh(s) ** 2
    photons = next(most for most in itertools.count() if betainc(most + 1, pairs, ratio) <= error)
    return math.comb(pairs + photons, photons), photons


def paper_bytes(chi: float, modes: int) -> float:
    """8 bytes × χ² × M × d, with d = 4. Eqs. G1, G2 of the paper."""
    return 8.0 * chi * chi * modes * _CUTOFF


def paper_build_seconds(chi: float) -> float:
    """600 s × (χ / 10⁴)² × d, as the paper prints it. Its own build at χ = 10⁴ took a quarter of that.

    Eqs. G1, G2 of the paper.
    """
    return 600 * (chi / 1e4) * (chi / 1e4) * _CUTOFF


def actual_squeezing(r: ArrayLike, eta: ArrayLike) -> Real:
    """The squeezing s of the pure part: e^{-2s} = η·e^{-2r} + 1 - η. r may be infinite.

    Eqs. 4, 5, 16, 21, B1–B3 of the paper.
    """
    return -np.log1p(np.multiply(eta, np.expm1(np.multiply(-2, r)))) / 2


def williamson_squeezing(r: ArrayLike, eta: ArrayLike) -> Real:
    """The squeezing t of the Williamson split's pure part: e^{4t} = V_xx / V_pp. Eqs. B4–B8 of the paper."""
    return (actual_squeezing(r, eta) - actual_squeezing(np.negative(r), eta)) / 2


def centre_couplings(unitary: Complex) -> Real:
    """The singular values τ of the block of U·Uᵀ that joins the two halves of the outputs."""
    half = len(unitary) // 2
    return np.linalg.svdvals(unitary[:half] @ unitary[half:].T).astype(np.float64)


def cut_spectrum(couplings: Real, s: float) -> Real:
    """The q = (ν - 1)/(ν + 1) of a cut, where ν² = 1 + τ²·sinh² 2s. A two-mode squeezer across it has τ = 1."""
    excess = (couplings * np.sinh(2 * s)) ** 2
    return excess / (1 + np.sqrt(1 + excess)) ** 2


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
