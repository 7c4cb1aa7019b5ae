"""Circuits from the user's own files."""

import os
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gbsmps.circuits.from_arrays import (
    circuit_from_covariances,
    circuit_from_sources,
    displaced,
    sources_feeding,
    squeezing_by_part,
)
from gbsmps.circuits.graphs import checked_adjacency
from gbsmps.circuits.model import Model
from gbsmps.circuits.spec import Spec, named_files
from gbsmps.gaussian import checks
from gbsmps.gaussian.checks import shape_of
from gbsmps.gaussian.states import LADDER_FORMS, Complex
from gbsmps.readers.cells import counts_up
from gbsmps.readers.formats import read_table
from gbsmps.runtime.errors import InputError, blame


def covariance_circuit(spec: Spec) -> Model:
    """The model of a spec with a `covariance`."""
    checks.check_convention(spec["hbar"], spec["quadratures"])
    table = read_table(spec["covariance"], _is_even_square)
    with blame(spec["covariance"]):
        return circuit_from_covariances(checks.checked_covariance(table, spec["hbar"], spec["quadratures"]))


def transfer_circuit(spec: Spec) -> Model:
    """The model of a spec with a `transfer` and its `squeezing`."""
    transfer = _oriented_transfer(spec)
    squeezing = _squeezing(spec, transfer)
    with blame(_squeezing_name(spec)):
        return circuit_from_sources(transfer, squeezing, paired=spec["sources"] == "two-mode")


def with_mean(circuit: Model, spec: Spec) -> Model:
    """`circuit`, displaced to the spec's `mean`."""
    checks.check_convention(spec["hbar"], spec["quadratures"])
    lengths = [2 * circuit.modes]
    if spec["quadratures"] in LADDER_FORMS:
        lengths.append(circuit.modes)  # the amplitudes, without their conjugates
    table = read_table(spec["mean"], lambda table: any(_is_list(table, length) for length in lengths))
    with blame(spec["mean"]):
        return displaced(circuit, checks.checked_mean(table, circuit.modes, spec["hbar"], spec["quadratures"]))


def read_adjacency(name: str) -> NDArray[Any]:
    """The checked adjacency matrix in a file."""
    table = read_table(name, _is_adjacency)
    with blame(name):
        return checked_adjacency(table)


def adjacency_from(graph: Any) -> NDArray[Any]:
    """The checked adjacency matrix of an array, a networkx graph or the name of a file."""
    if isinstance(graph, str | os.PathLike):
        return read_adjacency(os.fspath(graph))
    with blame("adjacency"):
        return checked_adjacency(graph)


def read_each(given: float | str, count: int) -> float | NDArray[Any]:
    """A setting that is one number for all, or the file of a list of `count`."""
    return read_table(given, lambda table: _is_list(table, count)) if isinstance(given, str) else given


def shape_in_files(spec: Spec) -> tuple[int, int]:
    """The numbers of parts and of modes, without the work of forming the state."""
    if "graph" in spec:
        return 1, len(read_adjacency(spec["graph"]))
    if "covariance" in spec:
        table = read_table(spec["covariance"], _is_even_square)
        return 1, len(table) // 2 if _is_even_square(table) else covariance_circuit(spec).modes
    transfer = _oriented_transfer(spec)
    return len(_squeezing(spec, transfer)), len(transfer)


def read_transfer(spec: Spec) -> Complex:
    """The matrix as it is stored: in one file, or its real and its imaginary part in two."""
    names, parts = named_files(spec, ("transfer",)), []
    if len(names) > 2:
        raise InputError(f"transfer is one file, or the real and the imaginary part, not {len(names)} files.")
    for name in names:
        table = read_table(name, _has_small_entries)
        with blame(name):
            parts.append(np.atleast_2d(checks.numbers(table, real=len(names) == 2)))
    with blame(" and ".join(names)):
        if parts[0].shape != parts[-1].shape:
            raise InputError(f"the real part is {shape_of(parts[0])}, but the imaginary {shape_of(parts[1])}.")
        return checks.checked_transfer(parts[0] if len(parts) == 1 else parts[0] + 1j * parts[1])


def _oriented_transfer(spec: Spec) -> Complex:
    """The transfer matrix as outputs × inputs."""
    stored = read_transfer(spec)
    return stored.T if spec["orientation"] == "inputs-outputs" else stored


def _squeezing(spec: Spec, transfer: Complex) -> NDArray[Any]:
    """The squeezing of each source, parts × sources."""
    with blame(named_files(spec)[0]):
        count = sources_feeding(transfer, spec["sources"])

    def fits(table: NDArray[Any]) -> bool:
        if spec["distinguishable"]:
            return table.ndim == 2 and len(table) == count and not _has_false_part(table)
        return _is_list(table, count)

    given = spec["squeezing"]
    table = read_table(given, fits) if isinstance(given, str) else np.full(count, given)
    with blame(_squeezing_name(spec)):
        return squeezing_by_part(table, transfer, spec["sources"], spec["distinguishable"], spec["orientation"])


def _has_false_part(table: NDArray[Any]) -> bool:
    """Whether the first of several columns is more likely labels, or the digits before decimal commas."""
    return table.shape[1] > 1 and (counts_up(table[:, 0]) or np.array_equal(table, table.round()))


def _squeezing_name(spec: Spec) -> str:
    return spec["squeezing"] if isinstance(spec["squeezing"], str) else "squeezing"


def _is_list(table: NDArray[Any], length: int) -> bool:
    return np.atleast_1d(np.squeeze(table)).shape == (length,)


def _has_small_entries(table: NDArray[Any]) -> bool:
    """Whether it could be a transfer matrix, whose entries are at most 1. Labels 1, 2, 3, … would be larger."""
    return bool(np.abs(table).max() < 2)


def _is_adjacency(table: NDArray[Any]) -> bool:
    """Whether it is square, and not just because the nodes' numbers stand along its top and its left."""
    if table.ndim != 2 or table.shape[0] != table.shape[1]:
        return False
    is_labelled = len(table) > 3 and counts_up(table[0, 1:]) and counts_up(table[1:, 0])
    return not is_labelled


def _is_even_square(table: NDArray[Any]) -> bool:
    return table.ndim == 2 and table.shape[0] == table.shape[1] and len(table) % 2 == 0
