"""How many Schmidt states each cut keeps, and in which order of the modes."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from gbsmps.gaussian.states import Real
from gbsmps.runtime import limits
from gbsmps.runtime.errors import InputError
from gbsmps.samplers.mps.cuts.bonds import Bond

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
