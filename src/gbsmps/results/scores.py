"""A dataset's exact values, truth.npz and truth_orders.npz, and a sampler's own, statistics.npz."""

from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from gbsmps.gaussian.detectors import Detector
from gbsmps.referee.statistics import MeasuredCumulants, Statistics
from gbsmps.results.records import read_arrays, write_arrays
from gbsmps.truth.reference import Split, Truth, TruthByOrder
from gbsmps.truth.subsets import NestedSubsets
from gbsmps.truth.totals.distributions import Distribution

_DISTRIBUTIONS = ("totals", "halves")


def write_truth(path: Path, truth: Truth, origin: Mapping[str, Any]) -> None:
    arrays = {"variances": truth.variances} | _numbered(subsets=truth.subsets, cumulants=truth.cumulants)
    about: dict[str, Any] = {**origin, "detector": asdict(truth.detector)}
    distributions = {name: getattr(truth, name) for name in _DISTRIBUTIONS}
    distributions |= {f"split_{name}": split.distribution for name, split in truth.splits.items()}
    about["splits"] = {name: split.groups for name, split in truth.splits.items()}
    for name, known in distributions.items():
        if known:
            arrays[name] = known.probabilities
            about[name] = {"method": known.method, "error": known.error, "width": known.width}
    write_arrays(path, arrays, about)


def read_truth(path: Path) -> Truth:
    arrays, about = read_arrays(path)

    def distribution(key: str) -> Distribution | None:
        return Distribution(arrays[key], **about[key]) if key in about else None

    splits = {
        name: Split((np.array(first), np.array(second)), distribution(f"split_{name}"))
        for name, (first, second) in about.get("splits", {}).items()
    }
    return Truth(
        detector=Detector(**about["detector"]),
        subsets=_by_order(arrays, "subsets"),
        cumulants=_by_order(arrays, "cumulants"),
        variances=arrays["variances"],
        totals=distribution("totals"),
        halves=distribution("halves"),
        splits=splits,
    )


def write_truth_by_order(path: Path, truth: TruthByOrder, origin: Mapping[str, Any]) -> None:
    arrays = {"parents": truth.subsets.parents} | _numbered(picks=truth.subsets.picks, cumulants=truth.cumulants)
    write_arrays(path, arrays, {**origin, "detector": asdict(truth.detector), "modes": truth.modes})


def read_truth_by_order(path: Path) -> TruthByOrder:
    arrays, about = read_arrays(path)
    subsets = NestedSubsets(arrays["parents"], _by_order(arrays, "picks"))
    return TruthByOrder(Detector(**about["detector"]), about["modes"], subsets, _by_order(arrays, "cumulants"))


def write_statistics(path: Path, statistics: Statistics, origin: Mapping[str, Any]) -> None:
    """Keep the values, but not their noise."""
    arrays = _numbered(cumulants=[estimate.values for estimate in statistics.cumulants])
    arrays |= {name: known for name in _DISTRIBUTIONS if (known := getattr(statistics, name)) is not None}
    write_arrays(path, arrays, {**origin, "shots": statistics.shots})


def read_statistics(path: Path) -> Statistics:
    arrays, about = read_arrays(path)
    estimates = [MeasuredCumulants(values) for values in _by_order(arrays, "cumulants")]
    return Statistics(about["shots"], estimates, arrays.get("totals"), arrays.get("halves"))


def _numbered(**lists: list[np.ndarray]) -> dict[str, np.ndarray]:
    """Each list's arrays as NAME_1, NAME_2, …, by their order. `_by_order` undoes it."""
    return {f"{name}_{order}": array for name, arrays in lists.items() for order, array in enumerate(arrays, 1)}


def _by_order(arrays: dict[str, np.ndarray], name: str) -> list[np.ndarray]:
    orders = sum(key.startswith(f"{name}_") for key in arrays)
    return [arrays[f"{name}_{order}"] for order in range(1, orders + 1)]
