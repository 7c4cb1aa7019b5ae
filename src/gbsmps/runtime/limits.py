"""Sizes past which a request is refused at once, all well above real use; and sizes that the cost model shares."""

import secrets
from numbers import Integral

from gbsmps.runtime.errors import InputError

MODES = 10_000
#: A circuit with more modes, if it is given by fewer sources, is worked on without its covariance.
DENSE_MODES = 1024
CHI = 10**7
#: The most Fock states of a site that may be asked for, and the most that are chosen unasked.
CUTOFF, AUTOMATIC_CUTOFF = 1024, 512
SHOTS = 10**10
SEED = 2**63 - 1
MATRIX_FILE_BYTES = 2**32
PHOTONS_PER_MODE = 10**5
AUDIT_SHOTS = 10**7

#: The least truncation error, and the least total variation distance, that may be asked for.
LEAST_ERROR, LEAST_TVD = 1e-9, 1e-4

#: Shots that share one random stream. Changing it would change the shots that every seed gives.
BLOCK = 1000

#: `engine: auto` factors a site from this left bond up. It is fixed, so that shots do not depend on the machine.
FACTORED_FROM = 64

#: A site with more photons than this in an input or an output is dense under every engine.
MOST_FACTORED_PHOTONS = 48

#: For each element of a dense site while it is built: the element in double precision, and its square.
DENSE_BUILD_BYTES = 24

#: Users get their counts as int32.
COUNT_BYTES = 4

#: The share of a machine's memory that loaded sites may fill.
RESIDENT_SHARE = 0.6

_BATCH_BYTES = 2**27


def batch_size(bond: float) -> int:
    """The shots that pass along the chain together: one block, or fewer where their vectors would be large."""
    return max(16, min(BLOCK, int(_BATCH_BYTES // (8 * bond))))


def cavity_block(modes: int) -> int:
    """The cavity sampler's shots that share one random stream. It divides BLOCK, and is as fixed."""
    return BLOCK if modes <= 64 else 250 if modes <= 1024 else 20


def whole_number(name: str, value: object, most: int, least: int = 1) -> int:
    """`value` as an int, if it is a whole number from `least` to `most`."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, bool) or not isinstance(value, Integral) or not least <= int(value) <= most:
        raise InputError(f"{name} must be a whole number from {least} to {most:,}, not {value!r}.")
    return int(value)


def checked_seed(seed: int | None) -> int:
    """`seed`, or a fresh one."""
    return secrets.randbelow(SEED) if seed is None else whole_number("seed", seed, SEED, 0)
