"""Who wins which test.

One sampler beats another when it leads by more than two standard errors of their difference. Where shot noise
worsens a score, a sampler with more shots must also lead by all that the noise may have cost the other. Those
that nobody beats share the win. The exact sampler is a reference, and does not compete.
"""

import math
from collections.abc import Callable, Mapping
from functools import partial
from statistics import fmean
from typing import NamedTuple

from gbsmps.plotting.results import Record, Results

_STANDARD_ERRORS = 2
_MORE_SHOTS = 1.1  # a smaller ratio counts as equal shots
_HIGHER_ORDERS = range(4, 7)


class Entry(NamedTuple):
    loss: float  #: the less the better
    error: float
    shots: int = 0
    handicap: float = 0.0  #: the most that shot noise may have added to the loss


class Verdict(NamedTuple):
    winners: list[str]  #: best first
    reason: str = ""  #: why there are none


def beats(one: Entry, other: Entry) -> bool:
    allowance = other.handicap if one.shots > _MORE_SHOTS * other.shots else 0.0
    return other.loss - one.loss > _STANDARD_ERRORS * math.hypot(one.error, other.error) + allowance


def judge(entries: Mapping[str, Entry | None]) -> Verdict:
    """An entry is None for no data. Nobody wins in the experiment's absence."""
    field = {name: entry for name, entry in entries.items() if entry and name != "exact"}
    if "experiment" in entries and "experiment" not in field:
        return Verdict([], "no data")
    if len(field) < 2:
        return Verdict([], "no contest" if field else "not scored")
    unbeaten = [name for name, entry in field.items() if not any(beats(other, entry) for other in field.values())]
    return Verdict(sorted(unbeaten, key=lambda name: field[name].loss))


def verdicts(dataset: Results) -> dict[str, Verdict]:
    """The verdict on each of TESTS."""
    lacks_shots = "experiment" in dataset.scores and dataset.scores["experiment"]["source"] != "shots"
    fields = {title: entries(dataset) for title, entries in TESTS.items()}
    return {title: judge(field if lacks_shots or any(field.values()) else {}) for title, field in fields.items()}


def _distribution(group: str, dataset: Results) -> dict[str, Entry | None]:
    def entry(own: Record) -> Entry:
        return Entry(own["tvd"], math.hypot(own["tvd_error"] or 0, own["truth_error"]), own["shots"], own["tvd_floor"])

    return {name: scores[group] and entry(scores[group]) for name, scores in dataset.scores.items()}


def _cumulants(group: str, key: str, ideal: float, dataset: Results) -> dict[str, Entry | None]:
    """Slopes and noise-corrected distances do not depend on the number of shots."""

    def entry(own: Record | None) -> Entry | None:
        return Entry(abs(own[key] - ideal), own[f"{key}_error"] or 0) if own and own[key] is not None else None

    return {name: entry(scores[group]) for name, scores in dataset.scores.items()}


def _higher_orders(dataset: Results) -> dict[str, Entry | None]:
    """Noise can cost a rank correlation anything, so at unequal shots only the sampler with fewer can win."""

    def entry(own: Record) -> Entry | None:
        known = [each for each in own["orders"] if each["order"] in _HIGHER_ORDERS and each["spearman"] is not None]
        values = [(-each["spearman"], each["spearman_error"] or 0) for each in known]
        return _mean(values)._replace(shots=own["shots"], handicap=math.inf) if values else None

    return {name: entry(own) for name, own in dataset.spearman.items()}


def _tvd(dataset: Results) -> dict[str, Entry | None]:
    def comparable(sector: Record) -> dict[str, tuple[float, float]]:
        return {
            name: (own["tvd"], own["tvd_error"])
            for name, own in sector["scores"].items()
            if own["tvd"] is not None and own["tvd_shots"] == sector["tvd_shots"]
        }

    return _over_sectors(dataset, comparable)


def _xeb(dataset: Results) -> dict[str, Entry | None]:
    def known(sector: Record) -> dict[str, tuple[float, float]]:
        scores = sector["scores"].items()
        return {name: (-own["xeb"], own["xeb_error"]) for name, own in scores if own["xeb"] is not None}

    return _over_sectors(dataset, known)


def _bayes(dataset: Results) -> dict[str, Entry | None]:
    """Which explains the experiment's shots best: the ground truth, whose score is 0, or a mock-up."""

    def on_experiment(sector: Record) -> dict[str, tuple[float, float]]:
        tests = [test for test in sector["bayes"] if test["data"] == "experiment" and test["score"] is not None]
        return {test["mock_up"]: (test["score"] - test["floor"], test["score_error"]) for test in tests}

    entries = {name: entry for name, entry in _over_sectors(dataset, on_experiment).items() if entry}
    return {"truth": Entry(0, 0), **entries} if entries else {"experiment": None}


def _over_sectors(
    dataset: Results, losses: Callable[[Record], dict[str, tuple[float, float]]]
) -> dict[str, Entry | None]:
    """Means over the same sectors for all: those that have every sampler of the fullest one."""
    tables = [losses(sector) for sector in dataset.sectors]
    fullest = max(tables, key=lambda table: ("experiment" in table, len(table)), default={})
    shared = [table for table in tables if table.keys() >= fullest.keys()]
    means = {name: _mean([table[name] for table in shared]) for name in fullest}
    return {name: means.get(name) for name in dataset.samplers}


def _mean(values: list[tuple[float, float]]) -> Entry:
    losses, errors = zip(*values, strict=True)
    return Entry(fmean(losses), math.hypot(*errors) / len(errors))


TESTS: dict[str, Callable[[Results], dict[str, Entry | None]]] = {
    "Means": partial(_cumulants, "one_point", "corrected_distance", 0),
    "Totals": partial(_distribution, "totals"),
    "Joint totals": partial(_distribution, "halves"),
    "Two-point slope": partial(_cumulants, "two_point", "slope", 1),
    "Two-point distance": partial(_cumulants, "two_point", "corrected_distance", 0),
    "Three-point slope": partial(_cumulants, "three_point", "slope", 1),
    "Three-point distance": partial(_cumulants, "three_point", "corrected_distance", 0),
    "Orders 4 to 6": _higher_orders,
    "TVD": _tvd,
    "XEB": _xeb,
    "Bayesian test": _bayes,
}
