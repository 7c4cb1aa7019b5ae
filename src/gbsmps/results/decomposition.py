"""decomposition.npz: Vp and W for each distinguishable part. A large circuit's are on the span of `frame`."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from gbsmps.decomposition.split import Decomposition, OnSpan, core_of
from gbsmps.results.records import read_arrays, write_arrays


def write_decomposition(path: Path, parts: Sequence[Decomposition], about: Mapping[str, Any]) -> None:
    arrays: dict[str, Any] = {"frame": parts[0].frame} if isinstance(parts[0], OnSpan) else {}
    arrays["pure"] = np.stack([core_of(part).pure for part in parts])
    arrays["noise"] = np.stack([core_of(part).noise for part in parts])
    write_arrays(path, arrays, about)


def read_decomposition(path: Path) -> list[Decomposition]:
    arrays, _ = read_arrays(path)
    parts = [Decomposition(*pair) for pair in zip(arrays["pure"], arrays["noise"], strict=True)]
    return [OnSpan(arrays["frame"], part) for part in parts] if "frame" in arrays else parts
