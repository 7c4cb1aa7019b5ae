"""From every sampler's findings to the one table of verdicts and ranks."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from gbsmps.referee.protocol import FALSE_ALARMS, FEWEST_SHOTS, Finding

if TYPE_CHECKING:
    from pandas import DataFrame

COLUMNS = ["sampler", "test", "value", "error", "ideal", "shots", "p_value", "upper", "verdict", "rank", "basis"]
FITTED = " (fitted truth)"

_FEWEST_TESTS = 3  # that must be decided for a sampler to be consistent
_FEWEST_RANKED = 2
_AS_MANY = 0.9  # of another sampler's shots

Verdict = dict[str, Any]


def verdict_table(
    findings: Mapping[str, Sequence[Finding]], fitted: Mapping[str, Sequence[Finding]] = {}
) -> "DataFrame":
    """A row for each sampler and test. Those of `fitted` are against another truth, and so have no rank."""
    import pandas as pd

    rows = {name: _decided(own) for name, own in findings.items()}
    _rank(rows)
    rows |= {name + FITTED: _decided(own) for name, own in fitted.items()}
    table = pd.DataFrame([{"sampler": name, **row} for name, own in rows.items() for row in own], columns=COLUMNS)
    return table.astype(dict.fromkeys(["value", "error", "ideal", "p_value", "upper", "rank"], float))


def _decided(findings: Sequence[Finding]) -> list[Verdict]:
    """The sampler's rows with Holm's adjusted p-values, after the row `overall`."""
    rows = [finding._asdict() for finding in findings]
    for row in rows:
        if not all(row[key] is not None and math.isfinite(row[key]) for key in ("value", "error", "p_value")):
            row["p_value"] = row["upper"] = None
    tested = sorted((row for row in rows if row["p_value"] is not None), key=lambda row: row["p_value"])
    shots, adjusted = max((row["shots"] for row in rows), default=0), 0.0
    for place, row in enumerate(tested):
        row["p_value"] = adjusted = min(1.0, max(adjusted, (len(tested) - place) * row["p_value"]))
    for row in rows:
        row["verdict"] = _verdict(row["value"] is not None, row["p_value"], shots >= FEWEST_SHOTS)
    return [_overall(rows, tested, shots), *rows]


def _verdict(measured: bool, p_value: float | None, enough: bool) -> str:
    if not measured:
        return "no data"
    if p_value is not None and p_value <= FALSE_ALARMS:
        return "rejected"
    return "consistent" if p_value is not None and enough else "undecided"


def _overall(rows: list[Verdict], tested: list[Verdict], shots: int) -> Verdict:
    failed = [row for row in rows if row["verdict"] == "rejected"]
    basis = f"{len(tested)} tests, which together reject a true sampler with a chance of at most {FALSE_ALARMS:g}"
    if failed:
        basis = f"fails {', '.join(row['test'] for row in failed)}; {basis}"
    unranked = ""
    if shots < FEWEST_SHOTS:
        unranked = f"under {FEWEST_SHOTS:,} shots are too few to rank"
    elif any(row["premise"] for row in failed):
        unranked = "not ranked, as its shots are not independent"
    elif sum(row["upper"] is not None for row in rows) < _FEWEST_RANKED:
        unranked = "not ranked on a single statistic"
    p_value = tested[0]["p_value"] if tested else None
    verdict = _verdict(shots > 0, p_value, shots >= FEWEST_SHOTS and len(tested) >= _FEWEST_TESTS)
    basis = "; ".join(filter(None, [basis, unranked])) if shots else "it has neither shots nor statistics"
    finding = Finding("overall", basis, shots, len(failed) if shots else None, None, 0, p_value)
    return finding._asdict() | {"verdict": verdict, "ranked": not unranked}


def _rank(samplers: Mapping[str, list[Verdict]]) -> None:
    """In a test, by the upper limit. Overall, by how many samplers beat each one, and then by its mean rank."""
    field = [rows for rows in samplers.values() if rows[0]["ranked"]]
    limits = [{row["test"]: row["upper"] for row in rows if row["upper"] is not None} for rows in field]
    defeats = [
        sum(_beats(other[0], theirs, rows[0], own) for other, theirs in zip(field, limits, strict=True))
        for rows, own in zip(field, limits, strict=True)
    ]
    standings = []
    for rows, own, lost in zip(field, limits, defeats, strict=True):
        places = []
        for row in (row for row in rows if row["test"] in own):
            entries = [theirs[row["test"]] for theirs in limits if row["test"] in theirs]
            row["rank"] = 1 + sum(upper < row["upper"] for upper in entries)
            places.append((row["rank"] - 0.5) / len(entries))
        standings.append((lost, np.mean(places)))
    for rows, standing in zip(field, standings, strict=True):
        rows[0]["rank"] = 1 + sum(other < standing for other in standings)


def _beats(one: Verdict, limits: dict[str, float], other: Verdict, theirs: dict[str, float]) -> bool:
    """Whether its limits are lower in geometric mean over their common tests, even without its best one.

    With as many shots, a consistent sampler always beats a rejected one.
    """
    for first, second in ((one, other), (other, one)):
        verdicts = first["verdict"], second["verdict"]
        if verdicts == ("consistent", "rejected") and first["shots"] >= _AS_MANY * second["shots"]:
            return first is one
    leads = np.sort([math.log(theirs[test] / limits[test]) for test in limits.keys() & theirs.keys()])
    return bool(leads[:-1].sum() > 0)
