"""The two plain containers, JSON and .npz, and the stamp that every stored thing carries."""

import hashlib
import json
import zipfile
import zlib
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gbsmps.runtime.atomic import replacing, to_json, write_text
from gbsmps.runtime.errors import DamagedError, InputError
from gbsmps.version import __version__

if TYPE_CHECKING:
    from numpy.typing import NDArray

FORMAT_VERSION = 3


def stamped(data: Mapping[str, Any]) -> dict[str, Any]:
    """`data` with the format's and the package's version."""
    return {**data, "format_version": FORMAT_VERSION, "gbsmps_version": __version__}


def check_stamp(path: Path, data: Any) -> dict[str, Any]:
    """`data`, if this version of the package can read it."""
    version = data.get("format_version") if isinstance(data, dict) else None
    if not isinstance(version, int):
        raise DamagedError(f"{path}: it has no format version, so gbsmps did not write it or it is damaged.")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path}: it has format version {version}, from gbsmps {data.get('gbsmps_version')}, but gbsmps "
            f"{__version__} reads formats up to {FORMAT_VERSION}. Upgrade gbsmps."
        )
    return data


def write_record(path: Path, data: Mapping[str, Any]) -> None:
    write_text(path, to_json(stamped(data)) + "\n")


def read_record(path: Path) -> dict[str, Any]:
    return check_stamp(path, read_json(path))


def read_json(path: Path) -> Any:
    try:
        return json.loads(path.read_bytes())
    except FileNotFoundError:
        raise DamagedError(f"{path}: it is missing.") from None
    except ValueError:
        raise DamagedError(f"{path}: it is cut short or altered. Delete it and run again.") from None


def write_arrays(path: Path, arrays: Mapping[str, "NDArray[Any]"], about: Mapping[str, Any]) -> None:
    """Write an .npz file. The member `about` holds the stamp and `about`, as JSON in UTF-8."""
    import numpy as np

    members: dict[str, Any] = {**arrays, "about": np.frombuffer(to_json(stamped(about)).encode(), np.uint8)}
    with replacing(path) as draft, draft.open("wb") as file:
        np.savez(file, **members)


def read_arrays(path: Path, names: Collection[str] | None = None) -> tuple[dict[str, "NDArray[Any]"], dict[str, Any]]:
    """The arrays, or those with the `names`, and `about` of `write_arrays`, checked against the archive's CRCs."""
    import numpy as np

    try:
        with zipfile.ZipFile(path) as archive:
            arrays = {}
            for name in archive.namelist() if names is None else [f"{name}.npy" for name in (*names, "about")]:
                with archive.open(name) as member:
                    arrays[name.removesuffix(".npy")] = np.lib.format.read_array(member, allow_pickle=False)
                    member.read()  # the CRC is compared at the member's end
        about = json.loads(arrays.pop("about").tobytes())
    except FileNotFoundError:
        raise DamagedError(f"{path}: it is missing.") from None
    except PermissionError:
        raise
    except (zipfile.BadZipFile, zlib.error, ValueError, KeyError, EOFError, OSError, RuntimeError):
        raise DamagedError(f"{path}: it is cut short or altered. Delete it and run again.") from None
    return arrays, check_stamp(path, about)


def read_about(path: Path) -> dict[str, Any]:
    """The `about` of an .npz file, without reading its arrays."""
    _, about = read_arrays(path, names=())
    return about


def provenance(path: Path) -> dict[str, Any]:
    """What a result inherits from the .npz file that it was computed from: the checksums of the circuit's files."""
    return {"checksums": read_about(path)["checksums"]}


def fingerprint(*things: Any) -> str:
    """A short digest of arrays and JSON values."""
    digest = hashlib.sha256()
    for thing in things:
        if hasattr(thing, "tobytes"):
            digest.update(f"{thing.dtype.str}{thing.shape}".encode())
            digest.update(thing.tobytes())
        else:
            digest.update(json.dumps(thing, sort_keys=True).encode())
    return digest.hexdigest()[:20]
