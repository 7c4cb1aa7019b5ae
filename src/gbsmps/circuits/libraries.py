"""Other libraries' Gaussian states, each read in its own convention. None of them is imported here."""

import sys
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from gbsmps.runtime.errors import InputError


class Moments(NamedTuple):
    """A state's covariance and mean in xxpp order, with the vacuum's covariance `hbar`/2 · I."""

    cov: Any
    mean: Any
    hbar: float


def library_of(state: object) -> str | None:
    """The library that defines the class of `state`, or one of its bases."""
    packages = (kind.__module__.partition(".")[0] for kind in type(state).__mro__)
    return next((package for package in packages if package in _READERS), None)


def moments_of(state: Any) -> Moments:
    """The moments of a library's Gaussian state, or of the one that a result holds."""
    library = library_of(state) or ("deepquantum" if _is_list_of_tensors(state) else None)
    if library is None:
        raise InputError(
            f"a {type(state).__name__} is no state of {', '.join(_READERS)}. "
            "Arrays do not tell their convention, so give them to Circuit.from_covariance with it."
        )
    held = getattr(state, "state", None)  # by a result, or by a circuit that has been run
    try:
        holds_a_state = library_of(held) or _is_list_of_tensors(held)
        cov, mean, hbar = _READERS[library](held if holds_a_state else state)
        cov, mean = _array(cov), _array(mean)
    except InputError:
        raise
    except (AttributeError, TypeError, ValueError) as error:
        raise InputError(
            f"this {type(state).__name__} of {library} holds no Gaussian state. "
            "Run it on the Gaussian backend, and measure no mode."
        ) from error
    if (batch := int(np.prod(cov.shape[:-2]))) != 1:
        raise InputError(f"it is a batch or a sum of {batch} Gaussian states. Pass one of them.")
    return Moments(cov.reshape(cov.shape[-2:]), mean.ravel(), float(hbar))


def _piquasso(state: Any) -> Moments:
    """Its covariance is ⟨{ΔR, ΔR}⟩, without the usual half, while its mean is the usual one."""
    return Moments(state.xxpp_covariance_matrix / 2, state.xxpp_mean_vector, state._config.hbar)


def _strawberryfields(state: Any) -> Moments:
    return Moments(state.cov(), state.means(), state.hbar)


def _deepquantum(state: Any) -> Moments:
    """x = √ħ·(a + a†)/(2κ), and both constants are global."""
    photonic = sys.modules["deepquantum.photonic"]
    cov, mean = state if _is_list_of_tensors(state) else (state.cov, state.mean)  # a bosonic state's list is longer
    if hasattr(state, "weight"):  # a weighted sum of Gaussians
        raise TypeError
    return Moments(cov, mean, photonic.hbar / (2 * photonic.kappa**2))


def _mrmustard(state: Any) -> Moments:
    """ħ is global. A state of the newer interface gives its Wigner function, as a weighted sum of Gaussians."""
    hbar = sys.modules["mrmustard"].settings.HBAR
    if hasattr(state, "phase_space"):
        cov, mean, _ = state.phase_space(0)
        if state.ansatz.num_derived_vars:  # a polynomial multiplies the Gaussian
            raise TypeError
        return Moments(np.real_if_close(cov, 1e-8), np.real_if_close(mean, 1e-8), hbar)
    if not state.is_gaussian:
        raise TypeError
    return Moments(state.cov, state.means, hbar)


#: A reader raises AttributeError, TypeError or ValueError if the object is not one Gaussian state.
_READERS: dict[str, Callable[[Any], Moments]] = {
    "piquasso": _piquasso,
    "deepquantum": _deepquantum,
    "mrmustard": _mrmustard,
    "strawberryfields": _strawberryfields,
}


def _is_list_of_tensors(state: object) -> bool:
    """Whether `state` is the list [cov, mean] that a circuit of deepquantum returns."""
    listed = isinstance(state, list | tuple) and len(state) > 1 and all(hasattr(each, "detach") for each in state)
    return listed and "deepquantum.photonic" in sys.modules


def _array(tensor: Any) -> np.ndarray:
    return np.asarray(tensor.detach().cpu() if hasattr(tensor, "detach") else tensor)
