"""From a decomposed circuit to its chain: sweep the cuts, truncate them, and count the photons lost."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from gbsmps.circuits.model import Model
from gbsmps.decomposition.split import Decomposition
from gbsmps.gaussian.states import Covariance, Indices, Real, quadratures, reduced
from gbsmps.gaussian.symplectic import generating_function, symplectic_inverse, williamson
from gbsmps.runtime import limits
from gbsmps.runtime.errors import InputError
from gbsmps.runtime.progress import progress
from gbsmps.runtime.threads import serial_blas
from gbsmps.samplers.mps.cuts.chain import Bond, Chain, Readout, Recipe
from gbsmps.samplers.mps.cuts.order import automatic_order

_ENTANGLED_ABOVE = 1 + 1e-10


def sweep(pure: Covariance, order: Indices) -> Iterator[tuple[Real, Real]]:
    """Yield (q, S) for each site, last first. Eqs. C1, D1 of the paper.

    q = (ν - 1)/(ν + 1), in descending order, belongs to the entangled normal modes of the site's left bond. The
    symplectic S takes those modes, followed by some in vacuum, to the site and its right bond's modes. It is
    fixed only up to phases and rotations within equal ν, so neighbouring sites must come from the same sweep.
    """
    cov, modes = reduced(pure, order), len(order)
    nu = np.empty(0)
    cross = np.empty((0, 2 * modes))  # the covariance of the bond's modes with the physical ones
    for site in reversed(range(modes)):
        own = quadratures([site], modes)
        places = [0, len(nu) + 1]
        cross = np.insert(cross, [0, len(nu)], cov[own], axis=0)
        local = np.diag(np.tile(np.insert(nu, 0, 0.0), 2))
        local[:, places] = cross[:, own]
        local[places, :] = cross[:, own].T
        nu, symplectic = williamson(local)
        entangled = min(site, int(np.count_nonzero(nu > _ENTANGLED_ABOVE)))
        cross = symplectic_inverse(symplectic)[quadratures(np.arange(entangled), len(nu))] @ cross
        nu = nu[:entangled]
        yield (nu - 1) / (nu + 1), symplectic


def spectra(pure: Covariance, order: Indices) -> list[Real]:
    """The q of the M - 1 cuts, from left to right."""
    return [q for q, _ in sweep(pure, order)][::-1][1:]


_WEIGHTLESS = 1e-13  # single precision cannot resolve the amplitude of a lighter state
_COMMON_FLOOR = 1e-3


def lost_weights(bonds: Sequence[Bond]) -> Real:
    return np.array([max(0.0, 1 - bond.weights().sum()) for bond in bonds])


def truncate(spectra: Sequence[Real], chi: int) -> list[Bond]:
    """Keep up to `chi` states at each cut.

    Accuracy follows the loss summed over the cuts, so an easy cut is not cut down to the worst one's error. It sheds
    only states a thousand times lighter than those that a full bond must lose.
    """
    bonds = [Bond.heaviest(q, chi, _WEIGHTLESS) for q in spectra]
    weights = [bond.weights() for bond in bonds]
    floor = _COMMON_FLOOR * max((kept[-1] for kept in weights if len(kept) == chi), default=0)
    least_kept = min((kept.sum() for kept in weights), default=1)
    sizes = (max(int(np.count_nonzero(kept >= floor)), _states_to_reach(kept, least_kept)) for kept in weights)
    return [replace(bond, size=min(bond.size, size)) for bond, size in zip(bonds, sizes, strict=True)]


def exact_chi(spectra: Sequence[Real], error: float, estimate: int) -> int:
    """The least χ at which no cut loses more than `error`, by listing the states. `estimate` only saves time."""
    chi = 1
    for q in spectra:
        size = estimate + estimate // 16 + 2
        while (kept := Bond.heaviest(q, size, _WEIGHTLESS).weights()).sum() < 1 - error:
            if len(kept) < size or size > limits.CHI:
                raise InputError(f"No chi up to {limits.CHI:,} gives a truncation error as small as {error:g}.")
            size *= 2
        chi = max(chi, _states_to_reach(kept, 1 - error))
    return chi


def better_order(lost: Mapping[str, Real], error: float | None = None) -> str:
    """`auto` if neither its worst nor its summed loss exceeds the given order's, or if only it meets `error`."""
    if "auto" not in lost:
        return "given"
    auto, given = lost["auto"], lost["given"]
    if error is not None and given.max(initial=0) > error:
        return "auto"
    return "auto" if auto.max(initial=0) <= given.max(initial=0) and auto.sum() < given.sum() else "given"


def _states_to_reach(weights: Real, total: float) -> int:
    return min(len(weights), int(np.searchsorted(np.cumsum(weights), total)) + 1)


ModeOrder = Literal["auto", "given"]

_LEAST_LOSS = 1e-9
_CUTOFF_SHARE = 0.02  # of a site's typical loss
_NOISELESS = 1e-6  # the decomposition's own accuracy


@dataclass(frozen=True)
class Sweep:
    """One part in one order: each site's left cut and unitary, from first to last."""

    order: Indices
    spectra: list[Real]
    unitaries: list[Real]


def sweep_orders(parts: Sequence[Decomposition], order: ModeOrder = "auto") -> list[dict[str, Sweep]]:
    """Each part in the given order and, unless that is asked for, in the automatic one."""
    modes = len(parts[0].pure) // 2
    names = ["given", "auto"] if order == "auto" else ["given"]
    with serial_blas(), progress("Sweeping the cuts", len(parts) * len(names) * modes) as advance:

        def run(pure: Covariance, permutation: Indices) -> Sweep:
            result = Sweep(permutation, [], [])
            for q, unitary in sweep(pure, permutation):
                result.spectra.insert(0, q)
                result.unitaries.insert(0, unitary)
                advance(1)
            return result

        return [
            {name: run(part.pure, automatic_order(part.pure) if name == "auto" else np.arange(modes)) for name in names}
            for part in parts
        ]


def chi_for(sweeps: Sequence[dict[str, Sweep]], error: float) -> int:
    """The least χ at which every part, in its better order, has a truncation error of at most `error`."""
    from gbsmps.samplers.mps.cuts.counting import chain_chi_for_error

    chi = 1
    for orders in sweeps:
        counts = {name: chain_chi_for_error(swept.spectra, error) for name, swept in orders.items()}
        least = min(counts.values())
        if least > limits.CHI:
            raise InputError(f"A truncation error of {error:g} needs chi = {least:.3g}; the limit is {limits.CHI:,}.")
        close = (name for name, count in counts.items() if count <= 1.1 * least + 1)
        chi = max(chi, min(exact_chi(orders[name].spectra, error, counts[name]) for name in close))
    return chi


def assemble(
    circuit: Model,
    parts: Sequence[Decomposition],
    sweeps: Sequence[dict[str, Sweep]],
    chi: int,
    error: float | None = None,
    cutoff: int | None = None,
) -> Chain:
    """Truncate each part to `chi` in its better order. `error` is the target that `chi` came from, if any."""
    recipes: list[Recipe] = []
    orders, names, losses = [], set(), []
    with serial_blas():
        for part, candidates in zip(parts, sweeps, strict=True):
            bonds = {name: truncate(swept.spectra, chi) for name, swept in candidates.items()}
            lost = {name: lost_weights(kept) for name, kept in bonds.items()}
            name = better_order(lost, error)
            recipes += _recipes(part.pure, candidates[name], bonds[name], lost[name].max(), cutoff)
            orders.append(candidates[name].order)
            names.add(name)
            losses.append(lost[name])
        readout = _readout(circuit, parts, orders)
    sites = [reduced(part.pure, [mode]) for part, order in zip(parts, orders, strict=True) for mode in order]
    held = np.prod([photon_distribution(cov, recipe.cutoff).sum() for cov, recipe in zip(sites, recipes, strict=True)])
    name = "auto" if "auto" in names else "given"
    return Chain(recipes, readout, chi, name, np.concatenate(losses), max(0.0, 1 - float(held)))


def photon_distribution(cov: Covariance, length: int) -> Real:
    """P(n) of one undisplaced mode. Its generating function is Π (1 + (1 - z)·a)^{-1/2}, a = (variance - 1)/2."""
    n = np.arange(1, length)
    first, second = (
        np.cumprod([(1 + a) ** -0.5, *(a / (1 + a) * (2 * n - 1) / (2 * n))]) for a in (np.linalg.eigvalsh(cov) - 1) / 2
    )
    return np.convolve(first, second)[:length]


def _recipes(pure: Covariance, swept: Sweep, bonds: list[Bond], error: float, cutoff: int | None) -> list[Recipe]:
    typical_loss = max(_LEAST_LOSS, float(error) / len(bonds))
    recipes = []
    # The first site's left bond is empty, so it also serves as the last site's right bond.
    for mode, unitary, left, right in zip(swept.order, swept.unitaries, bonds, bonds[1:] + bonds[:1], strict=True):
        amplitude, generator = generating_function(unitary)
        used = np.r_[: 1 + right.modes_used(), len(unitary) // 2 + np.arange(left.modes_used())]
        local = cutoff or _cutoff(reduced(pure, [mode]), _CUTOFF_SHARE * typical_loss)
        recipes.append(Recipe(left, right, amplitude, generator[np.ix_(used, used)], local, typical_loss))
    return recipes


def _cutoff(cov: Covariance, tail: float) -> int:
    """The fewest Fock states of a mode that leave out at most `tail`."""
    held = np.maximum.accumulate(np.cumsum(photon_distribution(cov, limits.AUTOMATIC_CUTOFF)))
    return min(limits.AUTOMATIC_CUTOFF, int(np.searchsorted(held, 1 - tail)) + 1)


def _readout(circuit: Model, parts: Sequence[Decomposition], orders: Sequence[Indices]) -> Readout:
    """β = (x + ip)/2, with (x, p) drawn from N(mean, W)."""
    means, noise = [], np.empty((0, 0))
    for part, mean, order in zip(parts, circuit.means, orders, strict=True):
        rows = np.stack([order, order + circuit.modes], axis=1).ravel()
        variances, directions = np.linalg.eigh(part.noise)
        noisy = variances > _NOISELESS
        factor = directions[rows][:, noisy] * np.sqrt(variances[noisy])
        noise = np.pad(noise, [(0, factor.shape[0]), (0, factor.shape[1])])
        noise[noise.shape[0] - factor.shape[0] :, noise.shape[1] - factor.shape[1] :] = factor
        means.append(mean[rows])
    mean = np.concatenate(means)
    return Readout(
        np.concatenate(orders),
        (mean / 2).astype(np.float32),
        (noise / 2).astype(np.float32),
        circuit.detector,
    )


def photons_lost_at(bond: Bond) -> float:
    """At least so many: each photon of a normal mode is one or more on either side of the cut."""
    weights = bond.weights()
    kept = weights @ bond.occupations().sum(axis=1) / weights.sum()
    return 2 * float(np.sum(bond.q / (1 - bond.q)) - kept)


def photons_lost_above(cov: Covariance, cutoff: int) -> float:
    """By one undisplaced mode, when it is held to fewer than `cutoff`."""
    chances = photon_distribution(cov, cutoff)
    return float((np.trace(cov) - 2) / 4 - chances @ np.arange(cutoff) / chances.sum())
