"""mps.zarr: a Zarr group with one array for each site, committed atomically and checked on reading.

A member is a single uncompressed chunk, so it is written and read here directly. Importing and driving Zarr would
take longer than a small job's whole work.
"""

import json
import zlib
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gbsmps.results.records import check_stamp, fingerprint, read_json, stamped
from gbsmps.runtime.atomic import remove, remove_drafts, replacing, to_json, write_text
from gbsmps.runtime.errors import DamagedError

if TYPE_CHECKING:
    from numpy.typing import NDArray


def member_path(store: Path, index: int) -> Path:
    return store / f"{index:05d}"


def write_root(store: Path, about: Mapping[str, Any]) -> None:
    write_text(store / "zarr.json", to_json({"zarr_format": 3, "node_type": "group", "attributes": stamped(about)}))


def stored_bytes(store: Path) -> int:
    """The size of the members so far. Other jobs may be adding to them."""
    total = 0
    for chunk in store.glob("[0-9]*/c.*"):
        with suppress(FileNotFoundError):
            total += chunk.stat().st_size
    return total


def tidy(store: Path, members: int) -> None:
    """Delete drafts, and the members of an earlier, longer chain."""
    remove_drafts(store)
    for path in store.glob("[0-9]*"):
        if path.name.isdigit() and int(path.name) >= members:
            remove(path)


def write_member(path: Path, values: "NDArray[Any]", about: Mapping[str, Any]) -> None:
    """`values` is contiguous, complex and not empty."""
    attributes = json.loads(to_json(stamped({**about, "crc32": zlib.crc32(values.data)})))
    metadata = {
        "zarr_format": 3,
        "node_type": "array",
        "shape": values.shape,
        "data_type": values.dtype.name,
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": values.shape}},
        "chunk_key_encoding": {"name": "default", "configuration": {"separator": "."}},
        "fill_value": ["NaN", "NaN"],
        "codecs": [{"name": "bytes", "configuration": {"endian": "little"}}],
    }
    attributes["seal"] = fingerprint(metadata, attributes)
    with replacing(path) as draft:
        draft.mkdir()
        _chunk(draft, values.shape).write_bytes(values.data)
        (draft / "zarr.json").write_text(json.dumps(metadata | {"attributes": attributes}), encoding="utf-8")


def read_attributes(path: Path) -> dict[str, Any]:
    """A member's checked attributes, without reading its values."""
    _, attributes = _read_metadata(path)
    return attributes


def read_member(path: Path) -> tuple["NDArray[Any]", dict[str, Any]]:
    """A member's values and attributes, both checked."""
    import numpy as np

    metadata, attributes = _read_metadata(path)
    chunk = _chunk(path, metadata["shape"])
    data = chunk.read_bytes() if chunk.is_file() else b""
    if zlib.crc32(data) != attributes["crc32"] or not data:
        raise DamagedError(f"{path}: its chunk is missing, cut short or altered.")
    return np.frombuffer(data, metadata["data_type"]).reshape(metadata["shape"]), attributes


def _read_metadata(path: Path) -> tuple[dict[str, Any], dict[str, Any]]:
    """Zarr's own metadata and our attributes. The `seal` is a fingerprint of both."""
    metadata = read_json(path / "zarr.json")
    attributes = check_stamp(path, metadata.pop("attributes", None) if isinstance(metadata, dict) else None)
    if attributes.pop("seal", None) != fingerprint(metadata, attributes):
        raise DamagedError(f"{path}: its metadata was altered.")
    return metadata, attributes


def _chunk(member: Path, shape: tuple[int, ...]) -> Path:
    """The member's only chunk, which Zarr names by its index along each axis: c.0 or c.0.0.0."""
    return member / ".".join(["c", *("0" for _ in shape)])
