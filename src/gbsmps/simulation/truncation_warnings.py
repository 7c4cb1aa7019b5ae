"""Telling the user when an approximation loses enough to matter, and which setting mends it."""

import warnings
from collections.abc import Sequence

import numpy as np

from gbsmps.circuits.model import Circuit
from gbsmps.decomposition.split import Decomposition
from gbsmps.gaussian.states import Covariance, reduced
from gbsmps.runtime import limits
from gbsmps.samplers.mps.cuts.assemble import photon_distribution
from gbsmps.samplers.mps.cuts.chain import Chain
from gbsmps.samplers.mps.cuts.lost_photons import photons_lost_above, photons_lost_at
from gbsmps.samplers.registry import SAMPLERS
from gbsmps.simulation.bias_warnings import NOTABLE, Bias

_NOTABLE_TRUNCATION = 0.05
_NOTABLE_CUTOFF_LOSS = 1e-3
_NOTABLE_REDRAWS = 0.01
_NOTABLE_DISTANCE = 0.2
_AIM = 0.2  # the share of a threshold that advice aims at


class AccuracyWarning(UserWarning):
    """The shots may differ visibly from the exact distribution."""


def warn_of_truncation(circuit: Circuit, parts: Sequence[Decomposition], chain: Chain) -> None:
    """Before any shot is drawn. Lost photons say little of clicks, which are checked on the shots instead."""
    photons = np.inf if circuit.detector.clicks else max(circuit.photons().sum(), 1e-6)
    error, modes = chain.truncation_error, circuit.modes
    worst = chain.lost.argmax()
    if (share := photons_lost_at(chain.recipes[worst].left) / photons) > NOTABLE or error > _NOTABLE_TRUNCATION:
        lost = f", and the shots will lack about {share:.1%} of their photons or more" if share > NOTABLE else ""
        _warn(f"At chi = {chain.chi:,} the truncation error is {error:.3g}{lost}. {_raise_chi(error, share)}")
    sites = [reduced(parts[site // modes].pure, [mode]) for site, mode in enumerate(chain.readout.outputs)]
    clipped = sum(photons_lost_above(cov, recipe.cutoff) for cov, recipe in zip(sites, chain.recipes, strict=True))
    if chain.cutoff_loss > max(_NOTABLE_CUTOFF_LOSS, error / 10) or clipped / photons > max(NOTABLE, share):
        _warn(f"The local cutoff leaves out {chain.cutoff_loss:.2g} of the state's weight. {_raise_cutoff(sites)}")


def warn_of_bias(bias: Bias, method: str, error: float | None, cutoff: int | None) -> None:
    """`error` is an MPS's truncation error, and `cutoff` the one that the user set."""
    if method == "mps":
        advice = "Raise cutoff, or leave it unset. If that is not enough: " if cutoff else ""
        advice += _raise_chi(error or 0, abs(bias.share))
    elif SAMPLERS[method].baseline:
        advice = f"The method {method} is a classical stand-in. Leave method out for the state's own shots."
    else:
        advice = "Ask for method = mps, with a small error."
    _warn(f"{bias.finding} {advice}")


def warn_of_selection(rate: float, error: float | None, bound: float | None) -> None:
    """What an MPS of this `error` loses, or a sampler within this `bound` gets wrong, may all be in the kept shots."""
    kept = f"Only {100 * rate:.2g}% of the shots are kept, and among them"
    if error is not None and error <= _NOTABLE_TRUNCATION < error / rate:
        wanted = max(limits.LEAST_ERROR, _AIM * _NOTABLE_TRUNCATION * rate)
        _warn(f"{kept} the truncation error may be {min(1, error / rate):.2g}. {_ask_for(wanted)}")
    elif bound is not None and bound <= _NOTABLE_DISTANCE < bound / rate:
        _warn(f"{kept} the cavity sampler may be off by a TVD of {min(1, bound / rate):.2g}. Ask for a tvd instead.")


def warn_of_redraws(rate: float) -> None:
    if rate > _NOTABLE_REDRAWS:
        _warn(f"{rate:.1%} of the shots reached a truncated state and were drawn again. Raise chi or cutoff.")


def warn_of_distance(bound: float) -> None:
    if bound > _NOTABLE_DISTANCE:
        _warn(f"The cavity sampler may be a TVD of {bound:.2f} from this state's distribution. Ask for a tvd instead.")


def _raise_chi(error: float, share: float) -> str:
    """The share of the photons that is lost falls a little slower than the error."""
    return _ask_for(
        max(limits.LEAST_ERROR, min(_AIM * _NOTABLE_TRUNCATION, _AIM * error * NOTABLE / max(share, NOTABLE)))
    )


def _ask_for(error: float) -> str:
    return f"Raise chi, or ask for error = {error:.1g} in place of chi or tvd."


def _raise_cutoff(sites: Sequence[Covariance]) -> str:
    held = np.prod([np.cumsum(photon_distribution(cov, limits.CUTOFF)) for cov in sites], axis=0)
    if len(enough := np.flatnonzero(1 - held < _NOTABLE_CUTOFF_LOSS / 2)):
        return f"Set cutoff = {enough[0] + 1}. The time grows as its square."
    return (
        f"The state is too bright for an MPS: the largest cutoff, {limits.CUTOFF:,}, leaves out {1 - held[-1]:.2g}. "
        "Lower the squeezing."
    )


def _warn(message: str) -> None:
    warnings.warn(message, AccuracyWarning, stacklevel=3)
