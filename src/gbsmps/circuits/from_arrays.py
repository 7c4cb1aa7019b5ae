"""Models from arrays, and the changes that can be made to one: a mean, thermal light, dark counts and a marginal."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gbsmps.circuits.libraries import library_of
from gbsmps.circuits.model import PAIR_SPLITTER, Model, ModelHolder, Sources
from gbsmps.circuits.spec import check_detector
from gbsmps.gaussian.checks import (
    check_convention,
    check_photons,
    checked_covariance,
    checked_each,
    checked_mean,
    checked_squeezing,
    checked_transfer,
    shape_of,
)
from gbsmps.gaussian.detectors import Detector
from gbsmps.gaussian.states import Complex, Covariance, Real
from gbsmps.runtime import limits
from gbsmps.runtime.errors import InputError, blame, require_one_of

_INPUTS_PER_SOURCE = {"single-mode": 1, "two-mode": 2}
_MOST_PARTS = 16  #: mutually distinguishable, of one source

#: The parts of a source may differ in phase by so little that their squeezing has this imaginary part.
_PHASE_TOLERANCE = 1e-6


def circuit_from_arrays(
    cov: ArrayLike | ModelHolder,
    *,
    mean: ArrayLike | None = None,
    hbar: float = 2,
    detector: str | None = None,
    fanout: int | None = None,
    quadratures: str = "xxpp",
) -> Model:
    """The model of a covariance and a mean in the caller's own convention.

    `cov` may be a Circuit instead. It then keeps its own mean and detector, unless others are given.
    """
    check_convention(hbar, quadratures)
    own = cov._circuit.detector if isinstance(cov, ModelHolder) else Detector()
    if detector is None:
        detector = own.kind
    if detector == own.kind and fanout is None:
        fanout = own.fanout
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
    named = Detector(str(detector), int(fanout or 1))
    return replace(circuit, detector=own if (named.kind, named.fanout) == (own.kind, own.fanout) else named)


def with_detector(circuit: Model, detector: str | None, fanout: int | None) -> Model:
    """`circuit` in front of the named detector. What is not named stays as it was."""
    return circuit_from_arrays(ModelHolder(circuit), detector=detector, fanout=fanout)


def with_saturation(circuit: Model, saturation: int) -> Model:
    """`circuit` with detectors that report min(count, `saturation`)."""
    return replace(circuit, detector=circuit.detector.with_saturation(saturation))


def only_part(arrays: Real) -> Real:
    """The covariance or the mean of a model that is one Gaussian state, from its `covs` or `means`."""
    if len(arrays) > 1:
        raise InputError("This circuit has dark counts or distinguishable parts, so it is not one Gaussian state.")
    return arrays[0].copy()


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
        transfer = transfer @ np.kron(np.eye(squeezing.shape[1]), PAIR_SPLITTER) / np.sqrt(2)
        squeezing = (squeezing[:, :, None] * [-1, 1]).reshape(len(squeezing), -1)
    means = np.zeros((len(squeezing), 2 * len(transfer)))
    return _not_too_bright(Model(None, means, sources=Sources(transfer, squeezing, paired)))


def checked_sources(
    transfer: ArrayLike, squeezing: ArrayLike, sources: str, distinguishable: bool, thermal_photons: ArrayLike
) -> Model:
    """The model of the arguments of `Circuit.from_sources`."""
    require_one_of("sources", sources, tuple(_INPUTS_PER_SOURCE))
    if not isinstance(distinguishable, bool | np.bool_):
        raise InputError(f"distinguishable must be True or False, not {distinguishable!r}.")
    with blame("transfer"):
        matrix = checked_transfer(transfer)
        count = sources_feeding(matrix, sources)
    with blame("squeezing"):
        table = checked_squeezing(squeezing)
        if table.size == 1:
            table = np.full(count, table.item())
        parts = squeezing_by_part(table, matrix, sources, distinguishable)
        circuit = circuit_from_sources(matrix, parts, paired=sources == "two-mode")
    with blame("thermal_photons"):
        return with_thermal_photons(circuit, thermal_photons)


def sources_feeding(transfer: Complex, sources: str) -> int:
    """How many sources of this kind feed the inputs of `transfer`."""
    count, left_over = divmod(transfer.shape[1], _INPUTS_PER_SOURCE[sources])
    if left_over:
        raise InputError(f"it has {transfer.shape[1]} inputs, but two-mode sources feed pairs of them.")
    return count


def squeezing_by_part(
    table: ArrayLike, transfer: Complex, sources: str, distinguishable: bool, orientation: str | None = None
) -> NDArray[Any]:
    """The squeezing as parts × sources, from the user's list or, if `distinguishable`, table of sources × parts.

    `orientation` is that of the file which `transfer` came from, if any, and serves only to word an error.
    """
    table, count = checked_squeezing(table), sources_feeding(transfer, sources)
    if not distinguishable or table.ndim < 2:
        table = np.atleast_1d(np.squeeze(table))
    if table.ndim > (2 if distinguishable else 1):
        raise InputError(
            f"it is {shape_of(table)}, but squeezing is one row or column. If its columns are mutually "
            "distinguishable parts of the sources, set distinguishable."
        )
    if len(table) != count:
        raise InputError(
            f"it lists {len(table)} squeezers, but the transfer matrix has {transfer.shape[1]} inputs, "
            f"for {count} {sources} sources." + _fitting_conventions(len(table), transfer, orientation)
        )
    parts = table.reshape(count, -1).T.copy()
    limits.whole_number("the number of distinguishable parts", len(parts), _MOST_PARTS)
    return parts


def transfer_of(circuit: Model) -> Complex | None:
    """The transfer matrix from the user's own inputs, without the beam splitters that stand for two-mode sources."""
    if not circuit.sources:
        return None
    transfer = circuit.sources.transfer
    if not circuit.sources.paired:
        return transfer.copy()
    return (transfer.reshape(circuit.modes, -1, 2) @ PAIR_SPLITTER.T / np.sqrt(2)).reshape(transfer.shape)


def squeezing_of(circuit: Model) -> Real | None:
    """Each source's r, as the user lists it: sources × parts if there are several parts."""
    if not circuit.sources:
        return None
    parts = circuit.sources.squeezing[:, 1::2] if circuit.sources.paired else circuit.sources.squeezing
    while len(parts) > 1 and not parts[-1].any():  # dark counts are a last part, without squeezing
        parts = parts[:-1]
    return parts[0].copy() if len(parts) == 1 else parts.T.copy()


def count_sources(circuit: Model) -> int:
    """The number of sources as the user counts them: a two-mode source is one, and feeds two inputs."""
    return circuit.inputs // 2 if circuit.sources and circuit.sources.paired else circuit.inputs


def displaced(circuit: Model, mean: Real) -> Model:
    """`circuit` with the output of its first part displaced to `mean`."""
    return _not_too_bright(replace(circuit, means=np.vstack([mean, circuit.means[1:]])))


def with_thermal_photons(circuit: Model, photons: ArrayLike) -> Model:
    """`circuit` with thermal light, in place of the vacuum, entering each squeezer of its first part."""
    sources = circuit.sources
    assert sources
    each_source = checked_each(photons, count_sources(circuit), "sources", limits.PHOTONS_PER_MODE)
    if not each_source.any():
        return circuit
    thermal = np.zeros(sources.squeezing.shape)
    thermal[0] = each_source.repeat(2 if sources.paired else 1)
    return _not_too_bright(replace(circuit, sources=replace(sources, thermal=thermal)))


def with_dark_counts(circuit: Model, rates: ArrayLike) -> Model:
    """`circuit` with dark counts. They are Poissonian and independent of the light, like one more, coherent, part."""
    counts = checked_each(rates, circuit.modes, "outputs", limits.PHOTONS_PER_MODE)
    given, sources = circuit.given, circuit.sources
    if given is not None:
        given = np.concatenate([given, [np.eye(2 * circuit.modes)]])
    if sources:
        vacuum = np.zeros(circuit.inputs)
        thermal = None if sources.thermal is None else np.vstack([sources.thermal, vacuum])
        sources = replace(sources, squeezing=np.vstack([sources.squeezing, vacuum]), thermal=thermal)
    x, p = 2 * np.sqrt(counts), np.zeros(circuit.modes)
    return replace(circuit, given=given, means=np.vstack([circuit.means, np.concatenate([x, p])]), sources=sources)


def checked_marginal(circuit: Model, modes: ArrayLike) -> Model:
    """The model of `modes` alone, if they are different modes of the circuit."""
    chosen = np.atleast_1d(modes)
    listed = chosen.ndim == 1 and chosen.dtype.kind in "iu" and 0 < len(chosen) == len(set(chosen.tolist()))
    if not listed or chosen.min() < 0 or chosen.max() >= circuit.modes:
        raise InputError(f"modes must be distinct whole numbers from 0 to {circuit.modes - 1}, not {modes!r}.")
    return circuit.marginal(chosen)


def _fitting_conventions(squeezers: int, transfer: Complex, orientation: str | None) -> str:
    """A sentence on the settings under which so many squeezers would fit the matrix, if there are any."""
    if orientation is None:
        as_given, transposed = "", "the matrix transposed and "
    else:
        other = "inputs-outputs" if orientation == "outputs-inputs" else "outputs-inputs"
        as_given, transposed = f"orientation = {orientation} and ", f"orientation = {other} and "
    outputs, inputs = transfer.shape
    fitting = [
        f"{setting}sources = {sources}"
        for setting, length in ((as_given, inputs), (transposed, outputs))
        for sources, width in _INPUTS_PER_SOURCE.items()
        if squeezers * width == length
    ]
    return f" They would agree with {', or with '.join(fitting)}." if fitting else ""


def _without_phases(transfer: Complex, squeezing: Complex) -> tuple[Complex, Real]:
    """The same circuit with real squeezing: r·e^{iφ} is r, and then a phase φ/2 on each input that the source feeds."""
    strongest_part = abs(squeezing).argmax(axis=0)
    phases = np.angle(squeezing[strongest_part, np.arange(squeezing.shape[1])])
    turned = squeezing * np.exp(-1j * phases)
    if abs(turned.imag).max() > _PHASE_TOLERANCE:
        raise InputError("the distinguishable parts of a source must have the same phase.")
    inputs_per_source = transfer.shape[1] // len(phases)
    return transfer * np.exp(0.5j * phases).repeat(inputs_per_source), turned.real


def _not_too_bright(circuit: Model) -> Model:
    check_photons(circuit.photons().max())
    return circuit
