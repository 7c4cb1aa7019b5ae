"""The steps of a sweep: a job for each point, and one that gathers them."""

import warnings
from dataclasses import asdict
from decimal import Decimal
from typing import Any

from gbsmps.results.layout import Dataset
from gbsmps.results.sweep import COLUMNS, read_point, write_point
from gbsmps.runtime.errors import blame
from gbsmps.runtime.progress import log
from gbsmps.workflow.config.grid import PointSettings, SweptKeys, combinations


def plan_point(*, dataset: Dataset, settings: dict[str, Any], label: str, threads: int = 1, mirror: str = "") -> None:
    """Find the cheapest sampler for one point of a sweep. `label` names the point in messages."""
    from gbsmps.circuits.load import load_circuit
    from gbsmps.workflow.analysis.sweep import measure_point

    point = PointSettings(**settings)
    log.info("Planning %s at %s.", dataset.name, label)
    with blame(f"{dataset.name} at {label}"):
        circuit = load_circuit(point.circuit, mirror)
        result = measure_point(circuit, point, threads)
    write_point(dataset.sweep_point(point.name), result, {"settings": settings, "checksums": circuit.checksums})


def gather_sweep(*, dataset: Dataset, swept: dict[str, list[float]], points: list[str]) -> None:
    """Write sweep.csv and sweep.png. `points` has the name of each combination of the `swept` values."""
    from gbsmps.workflow.figures.sweep import plot_sweep
    from gbsmps.workflow.report.tables import Table, write_csv

    for key in _without_effect(swept, points):
        warnings.warn(f"{dataset.name}: sweep: a plan does not depend on {key}, so its rows repeat.", stacklevel=1)
    results = [read_point(dataset.sweep_point(name)) for name in points]
    # A Decimal keeps all the digits of a swept value, where the table would round a float.
    rows = [
        asdict(result) | {key: Decimal(repr(value)) for key, value in coordinates.items()}
        for coordinates, result in zip(combinations(swept), results, strict=True)
    ]
    plot_sweep(dataset.sweep_figure, dataset.name, swept, results)
    write_csv(dataset.sweep_table, Table.of(list(dict.fromkeys([*swept, *COLUMNS])), rows))


def _without_effect(swept: SweptKeys, points: list[str]) -> list[str]:
    """The keys, such as `ranks`, whose first value alone already gives every different point."""

    def at_first_value(key: str) -> set[str]:
        return {name for name, at in zip(points, combinations(swept), strict=True) if at[key] == swept[key][0]}

    return [key for key, values in swept.items() if len(values) > 1 and at_first_value(key) == set(points)]
