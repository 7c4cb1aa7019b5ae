"""Sizes past which a request is refused at once. All lie well above real use."""

from numbers import Integral

from gbsmps.errors import InputError

MODES = 10_000
CHI = 10**7
CUTOFF = 512
SHOTS = 10**10
SEED = 2**63 - 1
MATRIX_FILE_BYTES = 2**32
PHOTONS_PER_MODE = 10**5

#: Shots that share one random stream. Changing it would change the shots that every seed gives.
BLOCK = 1000


def whole_number(name: str, value: object, most: int, least: int = 1) -> int:
    """`value` as an int, if it is a whole number from `least` to `most`."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, bool) or not isinstance(value, Integral) or not least <= int(value) <= most:
        raise InputError(f"{name} must be a whole number from {least} to {most:,}, not {value!r}.")
    return int(value)
