"""How entangled one circuit is: along its chain, in both orders, and behind a Haar-random interferometer."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gbsmps.circuits.ensembles import random_transfer
from gbsmps.decomposition.split import OnSpan, decompose
from gbsmps.gaussian.states import Covariance, Real, mean_photons, passive, reduced
from gbsmps.gaussian.symplectic import williamson
from gbsmps.samplers.mps.cuts.assemble import spectra
from gbsmps.samplers.mps.cuts.counting import chi_for_errors, renyi_entropy
from gbsmps.samplers.mps.cuts.order import automatic_order
from gbsmps.simulation.cost.centre import centre_spectrum

#: The truncation errors at which χ is counted.
ERRORS = np.geomspace(1e-3, 0.1, 21)
RENYI_ORDER = 0.5

_HAAR_SEED = 0


def survey(cov: Covariance, pure: Covariance) -> dict[str, Any]:
    """χ at each of `errors`, entropies in bits, and the photons of the pure part under both splits."""
    modes = len(pure) // 2
    return {
        "errors": ERRORS,
        "renyi_order": RENYI_ORDER,
        "given": _along_chain(spectra(pure, np.arange(modes))),
        "automatic": _along_chain(spectra(pure, automatic_order(pure))),
        "haar": {"centre_chi": chi_for_errors(_haar_centre_spectrum(pure), ERRORS)},
        "squeezed_photons": mean_photons(pure).sum(),
        "williamson_photons": mean_photons(decompose(cov, "williamson").pure).sum(),
    }


def survey_centre(part: OnSpan) -> dict[str, Any]:
    """The centre cut in the given order alone, for a circuit that is too large to sweep."""
    return {"errors": ERRORS, "given": {"centre_chi": chi_for_errors(centre_spectrum(part), ERRORS)}}


def centre_chi_at(surveyed: Mapping[str, Any], error: float) -> float:
    """χ of the centre cut in the given order, with log χ interpolated between a survey's errors."""
    log_chi = np.log(np.array(surveyed["given"]["centre_chi"], float))
    return float(np.exp(np.interp(error, surveyed["errors"], log_chi)))


def _along_chain(cuts: Sequence[Real]) -> dict[str, Any]:
    """`cuts` has each cut's spectrum q. A single mode has no cut, and needs the χ of an empty spectrum."""
    chis = np.array([chi_for_errors(q, ERRORS) for q in cuts or [np.empty(0)]])  # cuts × errors
    return {
        "centre_chi": chis[(len(chis) - 1) // 2],
        "chi": chis.max(axis=0),
        "entropy": [renyi_entropy(q) for q in cuts],
        "renyi_entropy": [renyi_entropy(q, RENYI_ORDER) for q in cuts],
    }


def _haar_centre_spectrum(pure: Covariance) -> Real:
    """A Haar-random unitary after the circuit makes it Haar-random, with the same pure squeezers."""
    modes = len(pure) // 2
    if modes == 1:
        return np.empty(0)
    optics = passive(random_transfer("haar", modes, np.random.default_rng(_HAAR_SEED)))
    nu, _ = williamson(reduced(optics @ pure @ optics.T, np.arange(modes // 2)))
    return (nu - 1) / (nu + 1)
