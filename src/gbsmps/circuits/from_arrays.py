"""Checked circuits from arrays."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gbsmps.circuits.libraries import library_of
from gbsmps.circuits.model import Model, ModelHolder, Sources
from gbsmps.circuits.spec import check_detector
from gbsmps.gaussian.checks import (
    check_convention,
    check_photons,
    checked_covariance,
    checked_each,
    checked_mean,
    checked_squeezing,
    shape_of,
)
from gbsmps.gaussian.detectors import Detector
from gbsmps.gaussian.states import Complex, Covariance, Real
from gbsmps.runtime import limits
from gbsmps.runtime.errors import InputError, blame


def circuit_from_arrays(
    cov: ArrayLike | ModelHolder,
    *,
    mean: ArrayLike | None = None,
    hbar: float = 2,
    detector: str | None = None,
    fanout: int | None = None,
    quadratures: str = "xxpp",
) -> Model:
    """The circuit of a covariance and a mean in the caller's own convention. A Circuit keeps what is not given."""
    check_convention(hbar, quadratures)
    own = cov._circuit.detector if isinstance(cov, ModelHolder) else Detector()
    if detector in (None, own.kind):
        detector, fanout = own.kind, own.fanout if fanout is None else fanout
    check_detector(str(detector), fanout)
    with blame("cov"):
        if isinstance(cov, ModelHolder):
            circuit = cov._circuit
        elif library := library_of(cov):
            raise InputError(f"it is an object of {library}. Pass gbsmps.Circuit.from_state(state) instead.")
        else:
            circuit = circuit_from_covariances(checked_covariance(cov, hbar, quadratures))
    if mean is not None:
        with blame("mean"):
            circuit = displaced(circuit, checked_mean(mean, circuit.modes, hbar, quadratures))
    return replace(circuit, detector=Detector(str(detector), int(fanout or 1)))


def circuit_from_covariances(*covs: Covariance) -> Model:
    """Mutually distinguishable states of zero mean."""
    return _not_too_bright(Model(np.array(covs), np.zeros((len(covs), len(covs[0])))))


def circuit_from_sources(transfer: Complex, squeezing: NDArray[Any], *, paired: bool = False) -> Model:
    """Squeezers (parts × sources) in front of a circuit (outputs × inputs).

    A two-mode squeezer on a pair of inputs is single-mode squeezing (-r, +r) behind a balanced beam splitter.
    """
    if np.iscomplexobj(squeezing):
        transfer, squeezing = _without_phases(transfer, squeezing)
    if paired:
        transfer = transfer @ np.kron(np.eye(squeezing.shape[1]), [[1, 1], [-1, 1]]) / np.sqrt(2)
        squeezing = (squeezing[:, :, None] * [-1, 1]).reshape(len(squeezing), -1)
    means = np.zeros((len(squeezing), 2 * len(transfer)))
    return _not_too_bright(Model(None, means, sources=Sources(transfer, squeezing, paired)))


def listed_squeezing(squeezing: ArrayLike, inputs: int) -> NDArray[Any]:
    """Each input's r, from a list of them or from one for all."""
    given = np.squeeze(checked_squeezing(squeezing))
    if given.shape not in ((), (inputs,)):
        raise InputError(f"it is {shape_of(given)}, but the transfer matrix, outputs × inputs, has {inputs} inputs.")
    return np.broadcast_to(given, inputs).copy()


def displaced(circuit: Model, mean: Real) -> Model:
    """`circuit` with the output of its first part displaced to `mean`."""
    return _not_too_bright(replace(circuit, means=np.vstack([mean, circuit.means[1:]])))


def with_thermal_photons(circuit: Model, photons: ArrayLike) -> Model:
    """`circuit` with thermal light, in place of the vacuum, entering each squeezer of its first part."""
    sources = circuit.sources
    assert sources
    width, thermal = 1 + sources.paired, np.zeros(sources.squeezing.shape)
    thermal[0] = checked_each(photons, circuit.inputs // width, "sources", limits.PHOTONS_PER_MODE).repeat(width)
    return _not_too_bright(replace(circuit, sources=replace(sources, thermal=thermal))) if thermal.any() else circuit


def with_dark_counts(circuit: Model, rates: ArrayLike) -> Model:
    """Dark counts are Poissonian and independent of the light: one more part, which is a coherent state."""
    counts = checked_each(rates, circuit.modes, "outputs", limits.PHOTONS_PER_MODE)
    given, sources, one_more = circuit.given, circuit.sources, ((0, 1), (0, 0))
    if given is not None:
        given = np.concatenate([given, [np.eye(2 * circuit.modes)]])
    if sources:
        thermal = None if sources.thermal is None else np.pad(sources.thermal, one_more)
        sources = replace(sources, squeezing=np.pad(sources.squeezing, one_more), thermal=thermal)
    means = np.vstack([circuit.means, np.pad(2 * np.sqrt(counts), (0, circuit.modes))])
    return replace(circuit, given=given, means=means, sources=sources)


def checked_marginal(circuit: Model, modes: ArrayLike) -> Model:
    chosen = np.atleast_1d(modes)
    listed = chosen.ndim == 1 and chosen.dtype.kind in "iu" and 0 < len(chosen) == len(set(chosen.tolist()))
    if not listed or chosen.min() < 0 or chosen.max() >= circuit.modes:
        raise InputError(f"modes must be distinct whole numbers from 0 to {circuit.modes - 1}, not {modes!r}.")
    return circuit.marginal(chosen)


def _without_phases(transfer: Complex, squeezing: Complex) -> tuple[Complex, Real]:
    """Squeezing r·e^{iφ} is squeezing r, and then a phase φ/2 on each input that the source feeds."""
    angles = np.angle(squeezing[abs(squeezing).argmax(axis=0), np.arange(squeezing.shape[1])])
    turned = squeezing * np.exp(-1j * angles)
    if abs(turned.imag).max() > 1e-6:
        raise InputError("the distinguishable parts of a source must have the same phase.")
    return transfer * np.exp(0.5j * angles).repeat(transfer.shape[1] // len(angles)), turned.real


def _not_too_bright(circuit: Model) -> Model:
    check_photons(circuit.photons().max())
    return circuit
