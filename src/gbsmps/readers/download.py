"""Files fetched by checksum, from a web address or from a folder that mirrors it."""

import hashlib
from pathlib import Path
from urllib.parse import quote, urlsplit
from urllib.request import url2pathname

from gbsmps.runtime.errors import InputError
from gbsmps.runtime.resources import cache_folder

_TIMEOUT_SECONDS = 30


def sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def fetch(base: str, name: str, checksum: str) -> Path:
    """A local file with the bytes of `base`/`name`, whose SHA-256 is `checksum`."""
    address = urlsplit(base)
    if address.scheme in ("http", "https"):
        return _download(base, name, checksum)
    path = Path(url2pathname(address.path) if address.scheme == "file" else base).expanduser() / name
    if not path.is_file():
        raise InputError(f"{path}: there is no such file. {_mirror_advice(name)}")
    if sha256(path) != checksum:
        raise InputError(f"{path}: its SHA-256 is not the published file's, so the mirror's copy was altered.")
    return path


def _mirror_advice(name: str) -> str:
    top, _, _ = name.partition("/")
    return f"Set `mirror` (--config mirror=..., --mirror, or GBSMPS_MIRROR) to a folder or URL that holds {top}/."


def _download(base: str, name: str, checksum: str) -> Path:
    """The cached download. Pooch checks it under a temporary name first, so several jobs may fetch it at once."""
    import pooch
    import requests

    url = f"{base.rstrip('/')}/{quote(name)}"
    folder = cache_folder("downloads")
    folder.mkdir(parents=True, exist_ok=True)
    pooch.get_logger().setLevel("WARNING")
    downloader = pooch.HTTPDownloader(timeout=_TIMEOUT_SECONDS, chunk_size=2**16)
    try:
        return Path(pooch.retrieve(url, checksum, checksum + Path(name).suffix, folder, downloader=downloader))
    except requests.RequestException as error:
        cause = type(error).__name__ if error.response is None else f"HTTP {error.response.status_code}"
        raise InputError(f"{url}: the download failed ({cause}). {_mirror_advice(name)}") from None
    except ValueError:
        raise InputError(f"{url}: the download's SHA-256 is not the published file's. It was not kept.") from None
