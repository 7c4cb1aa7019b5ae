"""A sweep's grid: every combination of the swept values, and what the job of each point is asked."""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

from gbsmps.results.records import fingerprint
from gbsmps.runtime.errors import InputError, blame

#: The most points of a sweep. Each is a job, which may take many minutes.
MOST_POINTS = 1000
#: The distance that a point is held to, if its dataset gives none.
DEFAULT_TVD = 0.01

#: The values of each swept key, such as random.depth.
SweptKeys = Mapping[str, Sequence[float]]
#: One value of each swept key.
Coordinates = dict[str, float]


@dataclass(frozen=True)
class PointSettings:
    """All that a point's result depends on. The fields are a dataset's settings, with one value each."""

    circuit: dict[str, Any]
    tvd: float
    error: float | None  #: the truncation error to count χ for. None where `chi` is swept.
    chi: int | None  #: a swept χ, whose truncation error is wanted instead
    decomposition: Any
    order: Any
    cutoff: int | None
    engine: Any
    pilot_minutes: float | None = None

    @classmethod
    def of(cls, settings: Mapping[str, Any], swept_chi: int | None) -> "PointSettings":
        """An MPS's distance from the truth goes as the root of its truncation error, which is therefore tvd²."""
        if settings["selection"]:
            raise InputError("a sweep plans for all shots, so it cannot have a total or a herald.")
        tvd = min(settings["tvd"], default=DEFAULT_TVD)
        error = None if swept_chi else min(settings["error"], default=tvd**2)
        others = {
            key: settings[key] for key in ("circuit", "decomposition", "order", "cutoff", "engine", "pilot_minutes")
        }
        return cls(tvd=tvd, error=error, chi=swept_chi, **others)

    @property
    def as_json(self) -> dict[str, Any]:
        """The pilot's budget is there only if it is set."""
        return {key: value for key, value in asdict(self).items() if key != "pilot_minutes" or value}

    @property
    def name(self) -> str:
        """That of the point's file. It says nothing of the grid, so a finished point serves any grid that has it."""
        return fingerprint(self.as_json)


@dataclass(frozen=True)
class ParameterGrid:
    """A dataset's sweep."""

    swept: SweptKeys
    points: list[PointSettings]  #: in the order of `combinations`

    @classmethod
    def of(cls, swept: SweptKeys, settings_with: Callable[[dict[str, Any]], Mapping[str, Any]]) -> "ParameterGrid":
        """`settings_with` gives the dataset's settings, with some keys in place of its own."""
        require_within_limit(swept)
        if {"chi", "error"} <= swept.keys():
            raise InputError("chi and error each follow from the other, so sweep only one of them.")
        points = []
        for coordinates in combinations(swept):
            with blame(f"at {describe(coordinates)}"):
                settings = settings_with(nested(coordinates))
            points.append(PointSettings.of(settings, settings["chi"][0] if "chi" in swept else None))
        return cls(swept, points)

    @cached_property
    def names(self) -> list[str]:
        """Of each point. Two share a name, and so a job, if they differ only in a key that a plan does not use."""
        return [point.name for point in self.points]

    def point(self, name: str) -> PointSettings:
        return self.points[self._place(name)]

    def label(self, name: str) -> str:
        return self._labels[self._place(name)]

    @cached_property
    def _labels(self) -> list[str]:
        return [describe(coordinates) for coordinates in combinations(self.swept)]

    def _place(self, name: str) -> int:
        if name not in self.names:
            raise InputError(f"the sweep has no point {name}. Ask for its sweep.csv.")
        return self.names.index(name)


def combinations(swept: SweptKeys) -> list[Coordinates]:
    """The points of a grid, with the last key changing fastest."""
    return [dict(zip(swept, values, strict=True)) for values in itertools.product(*swept.values())]


def describe(coordinates: Coordinates) -> str:
    return ", ".join(f"{key} = {value}" for key, value in coordinates.items())


def nested(coordinates: Coordinates) -> dict[str, Any]:
    """As a dataset's entry would hold them: random.depth is `depth` inside `random`."""
    entry: dict[str, Any] = {}
    for key, value in coordinates.items():
        *outer_keys, own_key = key.split(".")
        inner = entry
        for outer_key in outer_keys:
            inner = inner.setdefault(outer_key, {})
        inner[own_key] = value
    return entry


def require_within_limit(swept: Mapping[str, Sequence[Any]]) -> None:
    sizes = [len(values) for values in swept.values()]
    if math.prod(sizes) > MOST_POINTS:
        shape = " × ".join(f"{size:,}" for size in sizes)
        raise InputError(f"sweep has {shape} points, but the limit is {MOST_POINTS:,}. Start with a coarser grid.")
