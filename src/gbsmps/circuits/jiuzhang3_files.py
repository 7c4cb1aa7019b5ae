"""Where the user has unpacked USTC's release of Jiuzhang 3. A dry run reads this module."""

import glob
from pathlib import Path

from gbsmps.gaussian.detectors import Detector
from gbsmps.runtime.errors import InputError

FOLDER, FANOUT = Path("data"), 8

#: Within FOLDER, the likeliest first. Tools that unpack an archive often add a folder of their own.
_TOPS = ("jiuzhang3", "jiuzhang3/*", "*", "*/*", ".")
_SPELLINGS = {
    "transfer": ["matrix/{} power.mtx"],
    "squeezing": ["sq_parameter/{}_power.xlsx", "sqz parameter/{} power.xlsx"],  # the release's own is last
}
_LAYOUTS = {1: "jiuzhang3", FANOUT: "jiuzhang3-ppnrd"}


def circuit_file(name: str, key: str) -> str:
    """The `transfer` or `squeezing` of J3-high or its like: where it is, or else where it should be."""
    spellings = [spelling.format(_power(name)) for spelling in _SPELLINGS[key]]
    return str(_find(spellings) or FOLDER / _TOPS[0] / spellings[-1])


def experiment(name: str, transfer: object, detector: Detector) -> dict[str, str] | None:
    """The shots that were released with the matrix `transfer`, if they are there and are this detector's."""
    matrix = Path(str(transfer))
    folder = matrix.parent.parent / "data" / f"{_power(name)} power"
    if matrix.parent.name != "matrix" or detector.most not in _LAYOUTS or not any(folder.glob("*.bin")):
        return None
    return {"file": str(Path(glob.escape(str(folder)), "*.bin")), "layout": _LAYOUTS[detector.most]}


def _power(name: str) -> str:
    return name.removeprefix("J3-")


def _find(spellings: list[str]) -> Path | None:
    for top in _TOPS:
        for spelling in spellings:
            if found := sorted(FOLDER.glob(f"{top}/{spelling}")):
                if len(found) > 1:
                    raise InputError(
                        f"both {found[0]} and {found[1]} are there. Keep one, or set transfer and squeezing."
                    )
                return found[0]
    return None
