"""Zarr arrays that other programs wrote, a block of rows at a time."""

import json
import math
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from numpy.typing import NDArray

from gbsmps.readers.arrays import block_rows, check_shape
from gbsmps.runtime.errors import DamagedError, InputError

_MOST_BYTES_HELD = 2**29


def zarr_blocks(path: Path, most_rows: int) -> Iterator[NDArray[Any]]:
    """The rows of the array at `path`, or of the only array in the group there."""
    path = _array_folder(path)
    array = _open(path)
    check_shape(array.shape, most_rows)
    _require_chunks(path, array)
    # Whole chunks at a time, so that each is decompressed once, unless they are too tall for that.
    rows, row_bytes = block_rows(array.shape), array.dtype.itemsize * math.prod(array.shape[1:])
    rows_in_whole_chunks = math.ceil(rows / array.chunks[0]) * array.chunks[0]
    span = min(rows_in_whole_chunks, _MOST_BYTES_HELD // max(1, row_bytes))
    for start in range(0, array.shape[0], span):
        try:
            held = np.asarray(array[start : start + span])
        except Exception:  # each codec has errors of its own
            raise DamagedError(f"a chunk at or after row {start:,} is cut short or altered.") from None
        for offset in range(0, len(held), rows):
            yield held[offset : offset + rows].copy()
        del held


def _metadata(folder: Path) -> dict[str, Any] | None:
    """The description of the array in `folder`, if there is one."""
    files = [file for file in (folder / "zarr.json", folder / ".zarray") if file.is_file()]
    try:
        described = json.loads(files[0].read_bytes()) if files else {}
        return described if "shape" in described else None
    except (ValueError, TypeError):
        raise DamagedError(f"its {files[0].name} is cut short or altered.") from None


def _array_folder(path: Path) -> Path:
    """`path`, or the only array of a group."""
    if _metadata(path):
        return path
    arrays = sorted(folder for folder in path.iterdir() if folder.is_dir() and _metadata(folder))
    if not arrays:
        raise InputError("it is a folder, but no Zarr array, and holds no files of shots.")
    if len(arrays) > 1:
        raise InputError(f"it holds {len(arrays)} Zarr arrays. Name one, as in {arrays[0]}.")
    return arrays[0]


def _open(path: Path) -> Any:
    """The array in the folder `path`, if it is a table of numbers that can be read safely."""
    described = _metadata(path) or {}
    if "pickle" in json.dumps([described.get(key) for key in ("codecs", "filters", "compressor")]).lower():
        raise InputError("it holds pickled objects, which gbsmps never loads. Save an array of numbers.")
    try:
        array = zarr.open_array(path, mode="r", zarr_format=3 if (path / "zarr.json").is_file() else 2)
    except Exception as error:  # Zarr has no one error for metadata that it cannot use
        raise InputError(f"Zarr cannot open it: {str(error).splitlines()[:1]}.") from None
    if array.dtype.kind not in "biuf" or not array.ndim or not all(array.chunks):
        raise InputError(f"it holds {array.dtype} of shape {array.shape}, not a table of counts.")
    if (size := math.prod(array.chunks) * array.dtype.itemsize) > _MOST_BYTES_HELD:
        raise InputError(f"its chunks have {size:,} bytes, past the limit of {_MOST_BYTES_HELD:,}. Rechunk it.")
    return array


def _require_chunks(path: Path, array: Any) -> None:
    """Refuse an array with a missing chunk, which Zarr would read as zeros."""
    counts = [math.ceil(side / part) for side, part in zip(array.shape, array.shards or array.chunks, strict=True)]
    for first in range(counts[0]):
        for others in product(*map(range, counts[1:])):
            key = array.metadata.encode_chunk_key((first, *others))
            if not (path / key).is_file() or not (path / key).stat().st_size:
                raise DamagedError(
                    f"its chunk {key} is missing. If that chunk really is all zeros, save the array again "
                    "with write_empty_chunks."
                )
