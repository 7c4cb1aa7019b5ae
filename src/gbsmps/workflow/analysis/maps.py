"""The cost of larger experiments, in which every mode has a squeezer r and the same transmission η.

Uniform loss commutes with the interferometer, so the pure part is the same circuit with a weaker squeezing s. The
sections follow that argument: from r and η to s, from s to the centre cut's χ, and from χ to memory and time.
"""

import itertools
import math
from statistics import geometric_mean
from typing import Any, NamedTuple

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

#: The Frontier supercomputer's, in bytes.
FRONTIER_MEMORY, FRONTIER_STORAGE = 9.2e15, 700e15

_ERROR = 0.01  # the centre cut's truncation error
_SHOTS = 10**6
_DRAWS = 10  # the circuits of a random ensemble that a cell averages over

_TRANSMISSIONS = tuple(np.linspace(0.1, 0.7, 25))
_SQUEEZERS = {
    "worst": tuple(range(4, 201, 4)),
    "ustc": tuple(side**2 for side in range(3, 15)),
    "xanadu": tuple(side**3 for side in range(2, 11)),
}

_PAPER_CUTOFF = 4  # the Fock states d of a mode


# One lossy squeezer


def actual_squeezing(r: ArrayLike, eta: ArrayLike) -> Real:
    """The squeezing s of the pure part: e^{-2s} = η·e^{-2r} + 1 - η. r may be infinite.

    Eqs. 4, 5, 16, 21, B1–B3 of the paper.
    """
    r, eta = np.asarray(r), np.asarray(eta)
    return -np.log1p(eta * np.expm1(-2 * r)) / 2


def williamson_squeezing(r: ArrayLike, eta: ArrayLike) -> Real:
    """The squeezing t of the Williamson split's pure part: e^{4t} = V_xx / V_pp. Eqs. B4–B8 of the paper."""
    return (actual_squeezing(r, eta) - actual_squeezing(np.negative(r), eta)) / 2


# The centre cut


def centre_couplings(unitary: Complex) -> Real:
    """The singular values τ of the block of U·Uᵀ that joins the two halves of the outputs."""
    half = len(unitary) // 2
    return np.linalg.svdvals(unitary[:half] @ unitary[half:].T).astype(np.float64)


def cut_spectrum(couplings: Real, s: float) -> Real:
    """The q = (ν - 1)/(ν + 1) of a cut, where ν² = 1 + τ²·sinh² 2s. A two-mode squeezer across it has τ = 1."""
    nu_squared_less_one = (couplings * np.sinh(2 * s)) ** 2
    nu = np.sqrt(1 + nu_squared_less_one)
    return nu_squared_less_one / (1 + nu) ** 2  # ν - 1 itself would lose its digits for a weak coupling


class WorstCut(NamedTuple):
    chi: int
    most_photons: int  #: l, the most that a kept state has


def worst_case(squeezers: int, s: float, error: float) -> WorstCut:
    """The bond that K = `squeezers`/2 two-mode squeezers across the cut need, to lose at most `error`.

    Whole photon sectors are kept, so χ = C(K + l, l), and the loss is I_R(l + 1, K) with R = tanh² s.

    Eqs. D2, D3 of the paper.
    """
    pairs, ratio = squeezers // 2, math.tanh(s) ** 2
    photons = next(most for most in itertools.count() if betainc(most + 1, pairs, ratio) <= error)
    return WorstCut(chi=math.comb(pairs + photons, photons), most_photons=photons)


# The cost of one circuit


def paper_bytes(chi: float, modes: int) -> float:
    """8 bytes × χ² × M × d, with d = 4. Eqs. G1, G2 of the paper."""
    return 8.0 * chi * chi * modes * _PAPER_CUTOFF


def paper_build_seconds(chi: float) -> float:
    """600 s × (χ / 10⁴)² × d, as the paper prints it. Its own build at χ = 10⁴ took a quarter of that.

    Eqs. G1, G2 of the paper.
    """
    return 600 * (chi / 1e4) * (chi / 1e4) * _PAPER_CUTOFF


class _Costs(NamedTuple):
    """One cell of a map. The fields are the names of the tables."""

    squeezed_photons: float
    chi: float
    hafnian_size: float  #: of the largest hafnian in the paper's tensors
    paper_bytes: float
    paper_build_seconds: float
    bytes: float  #: this and the times below are estimates for the factored engine
    build_seconds: float
    sample_seconds: float


def _costs(modes: int, s: float, q: Real, chi: int) -> _Costs:
    """Like the paper, take every bond to be as large as the centre's, and give each mode a processor."""
    site = SiteSize.of(q, float(chi), float(chi))._replace(copies=modes)
    one_core = Machine(cores=1, memory=np.inf)
    factored = estimate(Workload(modes, chi, (site,)), one_core, shots=_SHOTS, engine="factored")
    return _Costs(
        squeezed_photons=modes * np.sinh(s) ** 2,
        chi=float(chi),
        hafnian_size=2 * site.most_photons,
        paper_bytes=paper_bytes(chi, modes),
        paper_build_seconds=paper_build_seconds(chi),
        bytes=factored.mps_memory,
        build_seconds=factored.build_seconds / modes,
        sample_seconds=factored.sample_seconds / modes,
    )


# The map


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
    tables = {name: [[getattr(cell, name) for cell in row] for row in rows] for name in _Costs._fields}
    about = {"ensemble": ensemble, "squeezing": squeezing, "error": _ERROR, "shots": _SHOTS}
    return about | {"squeezers": squeezers, "transmissions": transmissions} | tables


def _worst_row(modes: int, actual: list[float]) -> list[_Costs]:
    """A cell for each `actual` squeezing, when every mode is half of a two-mode squeezer across the cut."""
    couplings = np.ones(modes // 2)
    return [_costs(modes, s, cut_spectrum(couplings, s), worst_case(modes, s, _ERROR).chi) for s in actual]


def _random_row(ensemble: str, modes: int, actual: list[float]) -> list[_Costs]:
    """A cell for each `actual` squeezing, as the geometric mean over the same few interferometers."""
    rng = np.random.default_rng(modes)
    circuits = [centre_couplings(random_transfer(ensemble, modes, rng)) for _ in range(_DRAWS)]
    row = []
    for s in actual:
        spectra = (cut_spectrum(couplings, s) for couplings in circuits)
        draws = [_costs(modes, s, q, chi_for_error(q, _ERROR)) for q in spectra]
        means = [geometric_mean(values) if all(values) else 0.0 for values in zip(*draws, strict=True)]
        row.append(_Costs(*means))
    return row
