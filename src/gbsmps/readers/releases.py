"""The packed records in which USTC released Jiuzhang's shots."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gbsmps.readers.arrays import block_rows
from gbsmps.readers.formats import binary_format
from gbsmps.runtime.errors import InputError

Bytes = NDArray[np.uint8]

# The places that hold a detector, in the order of the modes. The others are unused.
_JIUZHANG1_BITS = np.setdiff1d(np.r_[16:120], [22, 24, 25, 43])[::-1]
_JIUZHANG2_PORTS = np.setdiff1d(np.r_[1:193], np.r_[1:9, 17, 36, 60, 81:102, 177:193])[::-1]
_JIUZHANG1_VOID_BIT = 127

#: A file that starts with at least so many of these bytes, and no others, is a table in text.
_TEXT_BYTES, _LEAST_TEXT = b"0123456789.,;+-e \t\r\n", 64


class RecordLayout(NamedTuple):
    """How a release stores its shots."""

    length: int  #: the bytes of one record
    decode: Callable[[Bytes], Bytes]  #: from records × bytes to shots × modes


def _jiuzhang1(records: Bytes) -> Bytes:
    """128 bits from the top: a time stamp, detectors 100 down to 1, and last a flag that voids the record."""
    bits = np.unpackbits(records, axis=1)
    return bits[bits[:, _JIUZHANG1_VOID_BIT] == 0][:, _JIUZHANG1_BITS]


def _jiuzhang2(records: Bytes) -> Bytes:
    """Six little-endian words, each from its top bit, for ports 1 to 192."""
    return np.unpackbits(records.view("<u4").astype(">u4").view(np.uint8), axis=1)[:, _JIUZHANG2_PORTS - 1]


#: By the name of the `layout`. Jiuzhang 3 has a byte for each output, with a bit for each of its detectors.
RELEASES = {
    "jiuzhang1": RecordLayout(16, _jiuzhang1),
    "jiuzhang2": RecordLayout(24, _jiuzhang2),
    "jiuzhang3": RecordLayout(144, lambda records: np.minimum(records, 1)),
    "jiuzhang3-ppnrd": RecordLayout(144, np.bitwise_count),
}


def release_blocks(path: Path, layout: str) -> Iterator[Bytes]:
    """The shots of a file of packed records, in blocks of shots × modes."""
    length, decode = RELEASES[layout]
    if kind := binary_format(path):
        raise InputError(f"it is a .{kind} file, not packed {layout} records. Leave the layout out.")
    if (size := path.stat().st_size) % length:
        raise InputError(
            f"its {size:,} bytes are no whole number of {layout} records of {length} bytes. "
            "It is cut short, or has another layout."
        )
    with path.open("rb") as file:
        start = file.peek(4096)
        if len(start) >= _LEAST_TEXT and not start.translate(None, _TEXT_BYTES):
            raise InputError(f"it is text, not packed {layout} records. Leave the layout out.")
        records_per_block = block_rows((size // length, 8 * length))  # each bit becomes an entry
        while data := file.read(length * records_per_block):
            yield decode(np.frombuffer(data, np.uint8).reshape(-1, length))
