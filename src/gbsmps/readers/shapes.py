"""The check that every reader makes before it allocates an array."""

import math
from collections.abc import Sequence

from gbsmps.runtime import limits
from gbsmps.runtime.errors import InputError

#: The longest side of a matrix: a covariance with a row or column of labels.
LONGEST_SIDE = 2 * limits.MODES + 1

#: How many entries a reader that streams holds at a time.
BLOCK_ENTRIES = 2**22


def check_shape(shape: Sequence[int], most_rows: int) -> None:
    rows, entries = shape[0] if shape else 1, math.prod(shape[1:])
    size = " × ".join(f"{side:,}" for side in shape)
    if entries > LONGEST_SIDE:
        raise InputError(f"it is {size}, past the limit of {limits.MODES:,} modes. Is it transposed?")
    if rows > most_rows:
        raise InputError(f"it is at least {size}, past the limit of {most_rows:,} rows.")


def check_whole(shape: Sequence[int], most_rows: int) -> None:
    """For an array that can only be read at once."""
    check_shape(shape, most_rows)
    if 8 * math.prod(shape) > limits.MATRIX_FILE_BYTES:
        raise InputError(f"its {math.prod(shape):,} entries are too many for this format. Save it as .npy.")


def block_rows(shape: Sequence[int]) -> int:
    return max(1, BLOCK_ENTRIES // max(1, math.prod(shape[1:])))
