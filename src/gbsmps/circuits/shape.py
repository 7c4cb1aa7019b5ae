"""A circuit's size, which a dry run needs before the circuit is formed."""

import json
import warnings
from functools import cache

from gbsmps.circuits.published import PUBLISHED
from gbsmps.circuits.spec import Spec, circuit_files, circuit_spec
from gbsmps.readers.names import file_of


def circuit_shape(spec: Spec) -> tuple[int, int]:
    """The numbers of distinguishable parts and of modes. Only the user's own files are read for them."""
    spec = circuit_spec(spec)
    if "published" in spec:
        parts, modes = 2 if spec.get("distinguishable") else 1, PUBLISHED[spec["published"]].modes
    elif "random" in spec:
        parts, modes = 1, spec["random"]["modes"]
    else:
        times_of_change = tuple(file_of(file).stat().st_mtime_ns for file in circuit_files(spec))
        parts, modes = _shape_in_files(json.dumps(spec), times_of_change)
    if spec.get("dark_counts"):
        parts += 1
    if "marginal" in spec:
        modes = len(spec["marginal"])
    return parts, modes


@cache
def _shape_in_files(spec: str, _times_of_change: tuple[int, ...]) -> tuple[int, int]:
    """The files' times of change are an argument only so that an edit makes the cache read them again."""
    from gbsmps.circuits.from_files import shape_in_files

    with warnings.catch_warnings(action="ignore"):  # loading the circuit gives them
        return shape_in_files(json.loads(spec))
