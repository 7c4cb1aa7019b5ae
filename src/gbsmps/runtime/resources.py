"""Where the workflow's own files and the user's cache are."""

import os
from pathlib import Path

from platformdirs import user_cache_path

_PACKAGE = Path(__file__).resolve().parents[1]

#: The folder with Snakefile, workflow/, config/ and envs/: inside an installed wheel, or the checkout.
ROOT = _PACKAGE / "bundled" if (_PACKAGE / "bundled").is_dir() else _PACKAGE.parents[1]


def cache_folder(name: str) -> Path:
    """The folder `name` in the user's cache, which the variable GBSMPS_CACHE can move."""
    return Path(os.environ.get("GBSMPS_CACHE") or user_cache_path("gbsmps")) / name
