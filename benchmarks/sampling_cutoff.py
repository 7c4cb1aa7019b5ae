"""What the paper's cutoff of the displacement does to B-M72's two-point slope.

    python benchmarks/sampling_cutoff.py --chi 120 240

gbsmps displaces a site exactly. The paper holds the displaced site in the same d = 6 Fock states that it builds with,
and its authors' code takes D(β) as the exponential of the generator in those states. This is that sampler, in plain
NumPy, on gbsmps's tensors. Both samplers use the same random numbers, so the gap between their slopes is far less noisy
than either slope.
"""

import argparse
import csv
import sys
from pathlib import Path
from types import SimpleNamespace

sys.path.append(str(Path(__file__).parents[1] / "tests"))

import numpy as np
from chains import chain_of, product

from gbsmps.circuits.load import load_circuit
from gbsmps.runtime.threads import serial_blas
from gbsmps.samplers.mps.sampling.draws import Draws
from gbsmps.samplers.mps.sampling.measure import DEAD_END
from gbsmps.samplers.mps.sampling.sampler import MpsSampler
from gbsmps.samplers.mps.tensors.sites import build_site
from gbsmps.samplers.protocol import stream
from gbsmps.truth.cumulants import exact_cumulants
from gbsmps.truth.subsets import all_subsets

CUTOFF, GROUPS = 6, 50
COLUMNS = ["chi", "shots", "slope", "slope_error", "slope_with_cutoff", "shift", "shift_error", "changed_share"]


def displacement(beta: np.ndarray, cutoff: int) -> np.ndarray:
    """shots × m × n: exp(β·a† - β̄·a), with a and a† cut to so many Fock states."""
    lowering = np.diag(np.sqrt(np.arange(1.0, cutoff)), 1)
    values, vectors = np.linalg.eigh(1j * (lowering.T - lowering))
    projectors = np.einsum("mk,nk->kmn", vectors, vectors.conj()).reshape(cutoff, -1)
    along_x = (np.exp(-1j * np.outer(abs(beta), values)) @ projectors).real.reshape(-1, cutoff, cutoff)
    turns = np.exp(1j * np.outer(np.angle(beta), np.arange(cutoff))).astype(np.complex64)
    return turns[:, :, None] * along_x.astype(np.float32) * turns.conj()[:, None, :]


def photons_with_cutoff(tensors: list[np.ndarray], draws: Draws, cutoff: int) -> np.ndarray:
    """shots × sites, by Eqs. 12–15 of the paper. A tensor is left bond × photons × right bond."""
    shots = np.arange(len(draws.shots))
    vectors, photons = np.ones((len(shots), 1), np.complex64), []
    for tensor, beta, thresholds in zip(tensors, draws.displacements().T, draws.thresholds().T, strict=True):
        site = (vectors @ tensor.reshape(len(tensor), -1)).reshape(len(shots), *tensor.shape[1:])
        displaced = displacement(beta, cutoff)[:, :, : tensor.shape[1]] @ site
        weights = np.vecdot(displaced.view(np.float32), displaced.view(np.float32))
        cumulative = weights.cumsum(axis=1, dtype=float)
        counts = (cumulative < thresholds[:, None] * cumulative[:, -1:]).sum(axis=1)
        vectors = displaced[shots, counts] * (weights[shots, counts, None] + 1e-30) ** -0.5
        photons.append(np.where(cumulative[:, -1] < 1e-10, DEAD_END, counts))
    return np.transpose(photons)


def compare(chi: int, shots: int, cutoff: int) -> list[float]:
    circuit = load_circuit({"published": "B-M72"})
    chain = chain_of(circuit, chi, "given", CUTOFF)
    sites = [build_site(recipe)[0] for recipe in chain.recipes]
    tensors = []
    for site, recipe in zip(sites, chain.recipes, strict=True):
        tensor = product(site, np.eye(recipe.left.size, dtype=np.complex64))
        tensors.append(np.pad(tensor, [(0, 0), (0, 0), (0, recipe.right.size - tensor.shape[2])]))

    class WithCutoff(MpsSampler):
        def carried(self, draws: Draws, advance: object = None) -> SimpleNamespace:
            return SimpleNamespace(photons=lambda: photons_with_cutoff(tensors, draws, cutoff))

    own = MpsSampler(chain, sites)
    counts = [
        np.concatenate([drawn.counts.astype(np.int8) for drawn in stream(sampler, 0, [range(shots)])])
        for sampler in (own, WithCutoff(chain, sites))
    ]
    pairs = all_subsets(circuit.modes, 2)
    exact = exact_cumulants(circuit, pairs)
    slopes, with_cutoff = (
        np.array([np.polyfit(exact, np.cov(group.T)[*pairs.T], 1)[0] for group in np.array_split(each, GROUPS)])
        for each in counts
    )
    shifts, changed = with_cutoff - slopes, (counts[0] != counts[1]).any(axis=1).mean()
    errors = [each.std(ddof=1) / np.sqrt(GROUPS) for each in (slopes, shifts)]
    return [slopes.mean(), errors[0], with_cutoff.mean(), shifts.mean(), errors[1], changed]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--chi", type=int, nargs="+", default=[120])
    parser.add_argument("--shots", type=int, default=100_000)
    parser.add_argument("--cutoff", type=int, default=CUTOFF, help="at 30, the two samplers give the same shots")
    arguments = parser.parse_args()
    table = csv.writer(sys.stdout, lineterminator="\n")
    table.writerow(COLUMNS)
    with serial_blas():
        for chi in arguments.chi:
            figures = compare(chi, arguments.shots, arguments.cutoff)
            table.writerow([chi, arguments.shots, *(f"{figure:.4f}" for figure in figures)])


if __name__ == "__main__":
    main()
