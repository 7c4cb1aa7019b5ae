"""A circuit's size, which a dry run needs before the circuit is formed."""

import json
import warnings
from functools import cache

from gbsmps.circuits.published import PUBLISHED
from gbsmps.circuits.spec import Spec, circuit_files, circuit_spec
from gbsmps.readers.names import split_member


def circuit_shape(spec: Spec) -> tuple[int, int]:
    """The numbers of distinguishable parts and of modes. Only the user's own files are read for them."""
    spec = circuit_spec(spec)
    if "published" in spec:
        parts, modes = 2 if spec.get("distinguishable") else 1, PUBLISHED[spec["published"]].modes
    elif "random" in spec:
        parts, modes = 1, spec["random"]["modes"]
    else:
        stamps = tuple(split_member(file)[0].stat().st_mtime_ns for file in circuit_files(spec))
        parts, modes = _shape_in_files(json.dumps(spec), stamps)
    return parts + bool(spec.get("dark_counts")), len(spec["marginal"]) if "marginal" in spec else modes


@cache
def _shape_in_files(spec: str, _stamps: tuple[int, ...]) -> tuple[int, int]:
    from gbsmps.circuits.from_files import shape_in_files

    with warnings.catch_warnings(action="ignore"):  # loading the circuit gives them
        return shape_in_files(json.loads(spec))
