"""samples.zarr: one int32 array, shots × modes, that plain `zarr.open` reads.

Zarr reads a missing chunk as zeros, so the array's attributes list a checksum for each chunk's file.
"""

import math
import zlib
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from numpy.typing import NDArray
from zarr.codecs import BloscCodec

from gbsmps.results.records import check_stamp, fingerprint, read_json, stamped
from gbsmps.runtime.atomic import remove_drafts, replacing
from gbsmps.runtime.errors import DamagedError
from gbsmps.runtime.slabs import slabs

_COUNTS_PER_CHUNK = 2**22
_CHUNKS_AT_ONCE = 4  # which Zarr compresses side by side
_CODECS = ["bytes", "blosc"]


def write_samples(
    path: Path, pieces: Iterable[NDArray[np.integer]], shape: tuple[int, int], about: Mapping[str, Any]
) -> None:
    """Write consecutive `pieces` of any length, holding a few chunks at a time."""
    shots, modes = shape
    rows = max(1, min(shots, _COUNTS_PER_CHUNK // modes))
    remove_drafts(path.parent, path.name)
    with replacing(path) as draft:
        array = zarr.create_array(
            draft,
            shape=shape,
            chunks=(rows, modes),
            dtype="int32",
            compressors=BloscCodec(cname="lz4", shuffle="bitshuffle", typesize=4),
            dimension_names=("shot", "mode"),
            config={"write_empty_chunks": True},
        )
        done = 0
        for slab in slabs(pieces, _CHUNKS_AT_ONCE * rows, modes, np.int32):
            array[done : done + len(slab)] = slab
            done += len(slab)
        if done != shots:
            raise DamagedError(f"{path}: {done:,} shots arrived, not {shots:,}.")
        # Only now is `about` read, since the caller may add to it as its pieces pass.
        checksums = [_checksum(draft, index) for index in range(math.ceil(shots / rows))]
        layout = fingerprint(array.shape, array.chunks)
        array.attrs.update(stamped({**about, "layout": layout, "chunk_crc32": checksums}))


def is_sample_store(path: Path) -> bool:
    """Whether `path` is a Zarr array that gbsmps wrote."""
    metadata = path / "zarr.json"
    return metadata.is_file() and "gbsmps_version" in read_json(metadata).get("attributes", {})


class SampleStore:
    """Checked, streaming access to samples.zarr."""

    def __init__(self, path: Path) -> None:
        self.path = path
        metadata = read_json(path / "zarr.json")
        self.about = check_stamp(path, metadata.get("attributes"))
        # Zarr would run whatever codecs the file names, and one of them unpickles.
        if metadata.get("zarr_format") != 3 or [codec.get("name") for codec in metadata.get("codecs", [])] != _CODECS:
            raise DamagedError(f"{path}: its encoding was altered. Delete it and run again.")
        self._array = zarr.open_array(path, mode="r")
        self.shots, self.modes = self._array.shape
        if self.about.get("layout") != fingerprint(self._array.shape, self._array.chunks):
            raise DamagedError(f"{path}: its shape was altered. Delete it and run again.")

    def chunks(self) -> Iterator[NDArray[np.int32]]:
        """The shots in order, each chunk checked as it is read."""
        rows = self._array.chunks[0]
        for index, checksum in enumerate(self.about["chunk_crc32"]):
            if _checksum(self.path, index) != checksum:
                raise DamagedError(
                    f"{self.path}: chunk {index} is missing, cut short or altered. Delete it and run again."
                )
            yield np.asarray(self._array[index * rows : (index + 1) * rows])


def _checksum(store: Path, index: int) -> int | None:
    file = store / "c" / str(index) / "0"
    return zlib.crc32(file.read_bytes()) if file.is_file() else None
