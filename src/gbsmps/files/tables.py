"""An array of numbers from a file."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gbsmps.errors import blame
from gbsmps.files.names import require


def read_table(name: str | Path, fits: Callable[[NDArray[Any]], bool] = lambda _: True) -> NDArray[Any]:
    path = Path(name)
    with blame(name):
        require(path)
    if path.suffix == ".npy":
        return np.load(path, allow_pickle=False)
    return np.loadtxt(path, delimiter="," if path.suffix == ".csv" else None, ndmin=2)
