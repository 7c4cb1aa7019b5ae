"""From a decomposed circuit to its chain.

`sweep_orders` finds the normal modes of every cut, in one or two orders of the outputs. `chi_for` turns a target error
into a bond dimension, if one was asked for. `assemble` truncates the cuts, picks the better order, and writes each
site's recipe.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from gbsmps.circuits.model import Model
from gbsmps.decomposition.split import Decomposition
from gbsmps.gaussian.states import Covariance, Indices, Real, noise_root, quadratures, reduced
from gbsmps.gaussian.symplectic import generating_function, symplectic_inverse, williamson
from gbsmps.runtime import limits
from gbsmps.runtime.errors import InputError
from gbsmps.runtime.progress import progress
from gbsmps.runtime.threads import serial_blas
from gbsmps.samplers.mps.cuts.chain import Bond, Chain, Readout, Recipe
from gbsmps.samplers.mps.cuts.order import automatic_order
from gbsmps.samplers.mps.cuts.photons import photon_distribution

#: The order of the modes along the chain: annealed for little entanglement, or the detectors' own as in the paper.
ModeOrder = Literal["auto", "given"]

_ENTANGLED_ABOVE = 1 + 1e-10  # a normal mode with a smaller symplectic eigenvalue ν counts as the vacuum
_WEIGHTLESS = 1e-13  # single precision cannot resolve the amplitude of a lighter Schmidt state
_COMMON_FLOOR = 1e-3  # an easy cut sheds the states below this share of the lightest weight that a full bond keeps
_CLOSE_CHI = 1.1  # an order whose estimated χ is within this factor of the best has its χ found exactly
_LEAST_LOSS = 1e-9  # a site's typical loss is taken to be at least this, so that its cutoff stays finite
_CUTOFF_SHARE = 0.02  # of a site's typical loss, which its cutoff may add to it
_NOISELESS = 1e-6  # a variance of W below the decomposition's own accuracy is left out


@dataclass(frozen=True)
class Sweep:
    """The cuts of one distinguishable part, in one order of its modes. The lists go from the first site to the last."""

    order: Indices  #: the mode at each site
    spectra: list[Real]  #: the q of each site's left cut
    unitaries: list[Real]  #: each site's Gaussian unitary, as a symplectic matrix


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
        # The site joins its right bond's modes, which are thermal with the variances ν, as their new mode 0.
        own = quadratures([site], modes)
        places = [0, len(nu) + 1]
        cross = np.insert(cross, [0, len(nu)], cov[own], axis=0)
        joint = np.diag(np.tile(np.insert(nu, 0, 0.0), 2))
        joint[:, places] = cross[:, own]
        joint[places, :] = cross[:, own].T
        # Their normal modes are the left bond's. No more of them can be entangled than there are sites to the left.
        nu, symplectic = williamson(joint)
        entangled = min(site, int(np.count_nonzero(nu > _ENTANGLED_ABOVE)))
        cross = symplectic_inverse(symplectic)[quadratures(np.arange(entangled), len(nu))] @ cross
        nu = nu[:entangled]
        yield (nu - 1) / (nu + 1), symplectic


def spectra(pure: Covariance, order: Indices) -> list[Real]:
    """The q of the M - 1 cuts, from left to right."""
    left_cuts = [q for q, _ in sweep(pure, order)][::-1]
    return left_cuts[1:]  # nothing lies to the left of the first site


def sweep_orders(parts: Sequence[Decomposition], order: ModeOrder = "auto") -> list[dict[str, Sweep]]:
    """For each part, its sweeps by the name of their order: "given", and also "auto" if that is asked for."""
    modes = len(parts[0].pure) // 2
    names = ["given", "auto"] if order == "auto" else ["given"]
    with serial_blas(), progress("Sweeping the cuts", len(parts) * len(names) * modes) as advance:

        def swept(pure: Covariance, name: str) -> Sweep:
            result = Sweep(automatic_order(pure) if name == "auto" else np.arange(modes), spectra=[], unitaries=[])
            for q, unitary in sweep(pure, result.order):
                result.spectra.insert(0, q)
                result.unitaries.insert(0, unitary)
                advance(1)
            return result

        return [{name: swept(part.pure, name) for name in names} for part in parts]


def chi_for(sweeps: Sequence[dict[str, Sweep]], error: float) -> int:
    """The least χ at which every part, in its better order, has a truncation error of at most `error`."""
    from gbsmps.samplers.mps.cuts.counting import chain_chi_for_error

    chi = 1
    for orders in sweeps:
        estimates = {name: chain_chi_for_error(swept.spectra, error) for name, swept in orders.items()}
        least = min(estimates.values())
        if least > limits.CHI:
            raise InputError(f"A truncation error of {error:g} needs chi = {least:.3g}; the limit is {limits.CHI:,}.")
        close = [name for name, estimate in estimates.items() if estimate <= _CLOSE_CHI * least + 1]
        chi = max(chi, min(_exact_chi(orders[name].spectra, error, estimates[name]) for name in close))
    return chi


def _exact_chi(spectra: Sequence[Real], error: float, estimate: int) -> int:
    """The least χ at which no cut loses more than `error`, by listing the states. `estimate` only saves time."""
    chi = 1
    for q in spectra:
        size = estimate + estimate // 16 + 2  # a little more, so that one listing is nearly always enough
        while (kept := Bond.heaviest(q, size, _WEIGHTLESS).weights()).sum() < 1 - error:
            if len(kept) < size or size > limits.CHI:
                raise InputError(f"No chi up to {limits.CHI:,} gives a truncation error as small as {error:g}.")
            size *= 2
        chi = max(chi, _states_to_reach(kept, 1 - error))
    return chi


def _states_to_reach(weights: Real, total: float) -> int:
    """How many of the leading `weights` add up to `total`, or all of them if they fall short."""
    return min(len(weights), int(np.searchsorted(np.cumsum(weights), total)) + 1)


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
    orders, order_names, losses = [], set(), []
    with serial_blas():
        for part, candidates in zip(parts, sweeps, strict=True):
            bonds = {name: _truncate(swept.spectra, chi) for name, swept in candidates.items()}
            lost = {name: _lost_weights(kept) for name, kept in bonds.items()}
            better = _better_order(lost, error)
            recipes += _recipes(part.pure, candidates[better], bonds[better], lost[better].max(), cutoff)
            orders.append(candidates[better].order)
            order_names.add(better)
            losses.append(lost[better])
        readout = _readout(circuit, parts, orders)
    covs = [reduced(part.pure, [mode]) for part, order in zip(parts, orders, strict=True) for mode in order]
    below_cutoff = [photon_distribution(cov, recipe.cutoff).sum() for cov, recipe in zip(covs, recipes, strict=True)]
    return Chain(
        recipes=recipes,
        readout=readout,
        chi=chi,
        order="auto" if "auto" in order_names else "given",
        lost=np.concatenate(losses),
        cutoff_loss=max(0.0, 1 - float(np.prod(below_cutoff))),
    )


def _truncate(spectra: Sequence[Real], chi: int) -> list[Bond]:
    """Keep up to `chi` states at each cut.

    Accuracy follows the loss summed over the cuts, so an easy cut is not cut down to the worst one's error. It sheds
    only states a thousand times lighter than those that a full bond must lose, and never ends up as the worst cut.
    """
    bonds = [Bond.heaviest(q, chi, _WEIGHTLESS) for q in spectra]
    weights = [bond.weights() for bond in bonds]
    floor = _COMMON_FLOOR * max((kept[-1] for kept in weights if len(kept) == chi), default=0)
    kept_by_worst_cut = min((kept.sum() for kept in weights), default=1)
    trimmed = []
    for bond, kept in zip(bonds, weights, strict=True):
        size = max(int(np.count_nonzero(kept >= floor)), _states_to_reach(kept, kept_by_worst_cut))
        trimmed.append(replace(bond, size=min(bond.size, size)))
    return trimmed


def _lost_weights(bonds: Sequence[Bond]) -> Real:
    return np.array([max(0.0, 1 - bond.weights().sum()) for bond in bonds])


def _better_order(lost: Mapping[str, Real], error: float | None) -> str:
    """The name of the order to use, given the weight that each loses at every cut.

    The automatic order wins if the given one misses `error`, or if it loses less in sum and no more at its worst cut.
    """
    if "auto" not in lost:
        return "given"
    auto, given = lost["auto"], lost["given"]
    if error is not None and given.max(initial=0) > error:
        return "auto"
    return "auto" if auto.max(initial=0) <= given.max(initial=0) and auto.sum() < given.sum() else "given"


def _recipes(pure: Covariance, swept: Sweep, bonds: list[Bond], error: float, cutoff: int | None) -> list[Recipe]:
    """The recipe of each site of one part, whose truncation error is `error`."""
    typical_loss = max(_LEAST_LOSS, float(error) / len(bonds))
    # The first site's left bond is empty, so it also serves as the last site's right bond.
    right_bonds = bonds[1:] + bonds[:1]
    recipes = []
    for mode, unitary, left, right in zip(swept.order, swept.unitaries, bonds, right_bonds, strict=True):
        amplitude, generator = generating_function(unitary)
        # A normal mode that is empty in every kept state drops out of the generating function.
        outputs = np.arange(1 + right.modes_used())
        inputs = len(unitary) // 2 + np.arange(left.modes_used())
        used = np.concatenate([outputs, inputs])
        site_cutoff = cutoff or _cutoff(reduced(pure, [mode]), _CUTOFF_SHARE * typical_loss)
        recipes.append(Recipe(left, right, amplitude, generator[np.ix_(used, used)], site_cutoff, typical_loss))
    return recipes


def _cutoff(cov: Covariance, tail: float) -> int:
    """The fewest Fock states of a mode that leave out a weight of at most `tail`."""
    # Rounding can make a vanishing probability negative, and the search needs sums that never fall.
    held = np.maximum.accumulate(np.cumsum(photon_distribution(cov, limits.AUTOMATIC_CUTOFF)))
    return min(limits.AUTOMATIC_CUTOFF, int(np.searchsorted(held, 1 - tail)) + 1)


def _readout(circuit: Model, parts: Sequence[Decomposition], orders: Sequence[Indices]) -> Readout:
    """The sites' displacements β = (x + ip)/2, with (x, p) drawn from N(mean, W) in each part."""
    means, noise = [], np.empty((0, 0))
    for part, mean, order in zip(parts, circuit.means, orders, strict=True):
        rows = np.stack([order, order + circuit.modes], axis=1).ravel()  # x and p of each site in turn
        root = noise_root(part.noise, _NOISELESS)[rows]
        # The parts are displaced independently, so their roots of W are the blocks of a diagonal.
        top, left = noise.shape
        noise = np.pad(noise, [(0, root.shape[0]), (0, root.shape[1])])
        noise[top:, left:] = root
        means.append(mean[rows])
    return Readout(
        outputs=np.concatenate(orders),
        mean=(np.concatenate(means) / 2).astype(np.float32),
        noise=(noise / 2).astype(np.float32),
        detector=circuit.detector,
    )
