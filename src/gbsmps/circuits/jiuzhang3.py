"""Jiuzhang 3, from the files of USTC's release, which the user supplies."""

import warnings

import numpy as np

from gbsmps.circuits.from_arrays import circuit_from_sources
from gbsmps.circuits.from_files import read_transfer
from gbsmps.circuits.model import Model
from gbsmps.circuits.published import JIUZHANG3_FANOUT, JIUZHANG3_FOLDER, PUBLISHED
from gbsmps.circuits.spec import Spec, named_files
from gbsmps.gaussian.checks import checked_squeezing, shape_of
from gbsmps.gaussian.states import Complex
from gbsmps.readers.formats import read_table
from gbsmps.readers.names import file_of
from gbsmps.runtime.errors import InputError, blame

_SOURCES = 25
_PARTS = 2  #: mutually distinguishable, of each source

# The share of an output's light that may lie outside one mode, before a warning and before an error.
_STRAY_WARNED = 1e-4
_STRAY_REFUSED = 1e-2


def jiuzhang3_circuit(spec: Spec) -> Model:
    """The circuit of 144 modes. Each source's two distinguishable parts are kept, or merged at equal photon number."""
    name = spec["published"]
    shape = (PUBLISHED[name].modes * JIUZHANG3_FANOUT, 2 * _SOURCES)
    missing = [file for file in named_files(spec, ("transfer", "squeezing")) if not file_of(file).exists()]
    if missing:
        raise InputError(
            f"{name} needs {' and '.join(map(repr, missing))}, which gbsmps cannot download. Unpack USTC's "
            f"Jiuzhang 3.0 release from https://quantum.ustc.edu.cn into {JIUZHANG3_FOLDER}/, or set "
            f"transfer ({shape[0]} × {shape[1]}) and squeezing ({_SOURCES} × 2) to its files."
        )
    stored = read_transfer(spec)
    with blame(named_files(spec)[0]):
        if stored.shape != shape:
            raise InputError(f"it is {shape_of(stored)}, but Jiuzhang 3's matrix is {shape[0]} × {shape[1]}.")
        transfer = merge_detectors(stored, JIUZHANG3_FANOUT)
    table = read_table(str(spec["squeezing"]), lambda table: table.shape == (_SOURCES, _PARTS))
    with blame(spec["squeezing"]):
        if table.shape != (_SOURCES, _PARTS):
            raise InputError(f"it is {shape_of(table)}, but Jiuzhang 3's squeezing is {_SOURCES} × {_PARTS}.")
        parts = checked_squeezing(table, real=True).T
        if not spec["distinguishable"]:
            parts = np.arcsinh(np.hypot(*np.sinh(parts)))[None]  # sinh²r = sinh²r₁ + sinh²r₂
        return circuit_from_sources(transfer, parts, paired=True)


def merge_detectors(transfer: Complex, fanout: int) -> Complex:
    """The transfer matrix with one row for each `fanout` consecutive ones.

    Detectors that split one mode's light have proportional rows, so their block has one singular value. Any others are
    stray light.
    """
    _, values, rows = np.linalg.svd(transfer.reshape(-1, fanout, transfer.shape[1]), full_matrices=False)
    stray = np.sum(values[:, 1:] ** 2, axis=1) / np.maximum(np.sum(values**2, axis=1), np.finfo(float).tiny)
    worst = int(stray.argmax())
    fault = (
        f"rows {worst * fanout + 1} to {(worst + 1) * fanout}, the detectors of output {worst + 1}, are not "
        f"proportional: {stray[worst]:.2%} of their light is in other modes"
    )
    if stray[worst] > _STRAY_REFUSED:
        raise InputError(f"{fault}, so they cannot be treated as one.")
    if stray[worst] > _STRAY_WARNED:
        warnings.warn(f"In the transfer matrix, {fault}, and is left out.", stacklevel=2)
    return values[:, :1] * rows[:, 0]
