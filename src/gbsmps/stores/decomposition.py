"""decomposition.npz: Vp and W for each distinguishable part."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from gbsmps.decomposition.split import Decomposition
from gbsmps.stores.records import read_arrays, write_arrays


def write_decomposition(path: Path, parts: Sequence[Decomposition], about: Mapping[str, Any]) -> None:
    arrays = {
        "pure": np.stack([part.pure for part in parts]),
        "noise": np.stack([part.noise for part in parts]),
    }
    write_arrays(path, arrays, about)


def read_decomposition(path: Path) -> list[Decomposition]:
    arrays, _ = read_arrays(path)
    return [Decomposition(*pair) for pair in zip(arrays["pure"], arrays["noise"], strict=True)]
