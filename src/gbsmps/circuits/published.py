"""The published experiments: their sizes, their conventions and where their files are.

The circuits and measurements are Xanadu's (Borealis) and USTC's (Jiuzhang), and the authors of xqsim extracted the
statistics. No licence is stated, so the files are downloaded and never bundled. Jiuzhang 3 is not in xqsim, and its
files are looked for where the user unpacked USTC's release.

A dry run imports this module, so it loads no heavy library.
"""

import glob
import json
import os
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Literal

from gbsmps.gaussian.detectors import Detector
from gbsmps.runtime.errors import InputError

XQSIM = "https://raw.githubusercontent.com/peterddrummond/xqsim/87cd8c7a2f4b65b16ff400790a05cabad083928b"

#: Where the user unpacks Jiuzhang 3's release.
JIUZHANG3_FOLDER = Path("data")

#: The threshold detectors at each of Jiuzhang 3's outputs.
JIUZHANG3_FANOUT = 8

#: Where the release may start within that folder, the likeliest first. Unpacking often adds a folder of its own.
_JIUZHANG3_ROOTS = ("jiuzhang3", "jiuzhang3/*", "*", "*/*", ".")

#: The names of its files, with the pump's power left open. The release's own spelling is last.
_JIUZHANG3_SPELLINGS = {
    "transfer": ["matrix/{} power.mtx"],
    "squeezing": ["sq_parameter/{}_power.xlsx", "sqz parameter/{} power.xlsx"],
}

#: The layout in which its shots are read, by the detector's largest count.
_JIUZHANG3_LAYOUTS = {1: "jiuzhang3", JIUZHANG3_FANOUT: "jiuzhang3-ppnrd"}


@dataclass(frozen=True)
class Published:
    """One experiment. Jiuzhang 3 is not in xqsim: the user supplies its files, and it has no statistics."""

    machine: Literal["borealis", "jiuzhang1", "jiuzhang2", "jiuzhang3"]
    modes: int
    folder: str  #: xqsim's folder of its squeezing and its statistics
    squeezing: str  #: the file of the squeezing, relative to that folder
    transfer: tuple[str, ...] = ("matrix_re.csv", "matrix_im.csv")  #: the real and the imaginary part, likewise
    measured: frozenset[str] = frozenset({"means", "totals", "halves"})  #: the fields of `Measured` that it has

    @property
    def detector(self) -> Literal["pnr", "threshold"]:
        return "pnr" if self.machine == "borealis" else "threshold"


def _borealis(modes: int, variant: str, tag: str, *moments: str) -> Published:
    folder = f"Xanadu_Borealis_exp/{modes}-mode {variant}GBS data_csv"
    measured = Published.measured.union(moments)
    return Published("borealis", modes, folder, f"squeezing_p_{modes}M_{tag}sq.csv", measured=measured)


def _jiuzhang2(setting: str, tag: str, *moments: str) -> Published:
    folder = f"USTC_144-mode_exp/waist = {setting}"
    transfer = ("../matrix_re.csv", "../matrix_im.csv")
    measured = Published.measured.union(moments)
    return Published("jiuzhang2", 144, folder, f"squeezeing_p_{tag}_sq.csv", transfer, measured)


_JIUZHANG3 = Published("jiuzhang3", 144, folder="", squeezing="", transfer=(), measured=frozenset())

PUBLISHED = {
    "B-M16": _borealis(16, "", ""),
    "B-M72": _borealis(72, "", "", "pairs"),
    "B-M216-l": _borealis(216, "(low squeezing) ", "LS_"),
    "B-M216-h": _borealis(216, "(high squeezing) ", "HS_"),
    "B-M288": _borealis(288, "", ""),
    "J1": Published("jiuzhang1", 100, "USTC_100-mode_exp", "squeezing_parametersq.csv"),
    "J2-P125-1": _jiuzhang2("125um/power = 0.5W", "05"),
    "J2-P125-2": _jiuzhang2("125um/power = 1.41W", "141"),
    "J2-P65-1": _jiuzhang2("65um/Power = 0.15W", "015"),
    "J2-P65-2": _jiuzhang2("65um/Power = 0.3W", "03"),
    "J2-P65-3": _jiuzhang2("65um/Power = 0.6W", "06", "pairs"),
    "J2-P65-4": _jiuzhang2("65um/Power = 1.0W", "1", "pairs"),
    "J2-P65-5": _jiuzhang2("65um/Power = 1.65W", "165", "pairs", "triples"),
    "J3-low": _JIUZHANG3,
    "J3-median": _JIUZHANG3,
    "J3-high": _JIUZHANG3,
}


def published_checksum(entry: Published, file: str) -> str:
    """The SHA-256 that one of an experiment's files must have."""
    folder, _, name = _address(entry, file).rpartition("/")
    return _checksums()[folder][name]


def fetch_published(entry: Published, file: str, mirror: str | Path | None) -> Path:
    """A checked local copy of one of an experiment's files."""
    from gbsmps.readers.download import fetch

    base = os.fspath(mirror or os.environ.get("GBSMPS_MIRROR") or XQSIM)
    return fetch(base, f"xQSimGBSExperiments/{_address(entry, file)}", published_checksum(entry, file))


def _address(entry: Published, file: str) -> str:
    return Path(os.path.normpath(f"{entry.folder}/{file}")).as_posix()


@cache
def _checksums() -> dict[str, dict[str, str]]:
    return json.loads(Path(__file__).with_name("checksums.json").read_bytes())


def jiuzhang3_file(name: str, key: str) -> str:
    """The path of the `transfer` or `squeezing` of a Jiuzhang 3 circuit: where it is, or else where it should be."""
    spellings = [spelling.format(_pump_power(name)) for spelling in _JIUZHANG3_SPELLINGS[key]]
    return str(_find_in_release(spellings) or JIUZHANG3_FOLDER / _JIUZHANG3_ROOTS[0] / spellings[-1])


def experiment(name: str, transfer: object, detector: Detector) -> dict[str, str] | None:
    """The Jiuzhang 3 shots that were released with the matrix `transfer`, if they are there and suit the detector."""
    matrix = Path(str(transfer))
    folder = matrix.parent.parent / "data" / f"{_pump_power(name)} power"
    if matrix.parent.name != "matrix" or detector.most not in _JIUZHANG3_LAYOUTS or not any(folder.glob("*.bin")):
        return None
    return {"file": str(Path(glob.escape(str(folder)), "*.bin")), "layout": _JIUZHANG3_LAYOUTS[detector.most]}


def _pump_power(name: str) -> str:
    return name.removeprefix("J3-")


def _find_in_release(spellings: list[str]) -> Path | None:
    for root in _JIUZHANG3_ROOTS:
        for spelling in spellings:
            if found := sorted(JIUZHANG3_FOLDER.glob(f"{root}/{spelling}")):
                if len(found) > 1:
                    raise InputError(
                        f"both {found[0]} and {found[1]} are there. Keep one, or set transfer and squeezing."
                    )
                return found[0]
    return None
