"""The sentences that open the report: who is closest, how sure that is, what failed, and what cannot be shown.

They are read off the table of verdicts, and name no test of their own.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from scipy.special import ndtri

from gbsmps.referee.protocol import FALSE_ALARMS
from gbsmps.referee.verdicts import FITTED
from gbsmps.workflow.figures.names import label, title_of
from gbsmps.workflow.report.numbers import with_error
from gbsmps.workflow.report.results import ReportedDataset
from gbsmps.workflow.report.samplers import Record, ReportedSampler

Rows = Mapping[str, Record]  #: one sampler's rows of the table, by test

_MOST_NAMED = 3  # tests in one list


class Answer(NamedTuple):
    """Plain text. A part that has nothing to say is empty."""

    closest: str
    gap: str
    failures: str
    limits: str


def answer_for(dataset: ReportedDataset) -> Answer:
    judged = {name: rows for name, rows in dataset.verdicts.items() if not name.endswith(FITTED)}
    ranked = [name for name, rows in judged.items() if rows["overall"]["rank"]]
    if ranked:
        closest = _closest(ranked, judged, dataset.sampler(ranked[0]))
    else:
        closest = "No sampler could be ranked, so none can be called the closest to the ground truth."
    if dataset.selection:
        closest = f"The shots are judged {dataset.selection}. {closest}"
    gap = _gap(ranked[0], ranked[1], judged) if len(ranked) > 1 else ""
    return Answer(closest, gap, _failures(judged), _limits(dataset, judged))


def significant_leads(one: Rows, other: Rows) -> list[str]:
    """The tests in which `one` is closer to the truth than `other` beyond doubt.

    There the other is rejected, and even the least that its discrepancy can be is above the first one's upper limit.
    That holds at unequal shots, and two true samplers pass it no more often than one of them is rejected.
    """
    shared = [test for test in one if test in other and _has_limit(one[test]) and _has_limit(other[test])]
    if not shared:
        return []
    errors = ndtri(1 - FALSE_ALARMS / len(shared))

    def least_discrepancy(row: Record) -> float:
        return abs(row["value"] - row["ideal"]) - errors * row["error"]

    return [
        test
        for test in shared
        if other[test]["verdict"] == "rejected" and least_discrepancy(other[test]) > one[test]["upper"]
    ]


def _has_limit(row: Record) -> bool:
    return all(row[column] is not None for column in ("value", "error", "ideal", "upper"))


def _closest(ranked: Sequence[str], judged: Mapping[str, Rows], best: ReportedSampler) -> str:
    rows, name = judged[best.name], label(best.name)
    tied = [label(other) for other in ranked[1:] if judged[other]["overall"]["rank"] == rows["overall"]["rank"]]
    if len(ranked) == 1:
        opening = f"{name} is the only sampler that could be ranked."
    elif tied:
        opening = f"Of {len(ranked)} ranked samplers, {name} shares the first rank with {_listed(tied)}."
    else:
        opening = f"Of {len(ranked)} ranked samplers, the closest to the ground truth is {name}."
    passed, failed = _tests_with(rows, "consistent"), _tests_with(rows, "rejected")
    shots = f"its {rows['overall']['shots']:,} shots"
    if failed:
        result = f"It is itself rejected: {shots} fail {len(failed)} of {len(passed) + len(failed)} tests."
    elif rows["overall"]["verdict"] == "consistent":
        result = f"{shots.capitalize()} pass all {len(passed)} tests that could be decided."
    else:
        result = f"The tests of {shots} are {rows['overall']['verdict']}."
    return f"{opening} {result} {_bound(best)}"


def _bound(sampler: ReportedSampler) -> str:
    audit = sampler.audit
    if sampler.is_exact:
        return "It is exact by construction."
    if audit is None:
        return "No bound on its total variation distance (TVD) from the truth is known."
    if audit["refuted"]:
        witness = audit["refuted"].removesuffix(".")
        return f"It has no bound on its total variation distance (TVD), as its audit is refuted: {witness}."
    bound = with_error(audit["bound"], audit["bound_error"])
    scope = ", before the selection" if sampler.audited_before_selection else ""
    basis = ", by estimated probabilities" if audit["estimate"] else ""
    return f"Its audit bounds its total variation distance (TVD) from the truth by {bound}{scope}{basis}."


def _gap(first: str, second: str, judged: Mapping[str, Rows]) -> str:
    ahead, behind = significant_leads(judged[first], judged[second]), significant_leads(judged[second], judged[first])
    opening = f"The gap to the next, {label(second)},"
    if ahead and behind:
        return (
            f"{opening} depends on the test: {label(first)} is significantly closer in {_tests(ahead)}, "
            f"and significantly farther in {_tests(behind)}."
        )
    if ahead:
        return f"{opening} is significant, in {_tests(ahead)}."
    if behind:
        return f"{opening} is not significant, and that sampler is significantly closer in {_tests(behind)}."
    return f"{opening} is not significant in any test, so these shots do not settle the order of the two."


def _failures(judged: Mapping[str, Rows]) -> str:
    def with_verdict(verdict: str) -> list[str]:
        return [name for name, rows in judged.items() if rows["overall"]["verdict"] == verdict]

    rejected = [f"{label(name)} ({_tests(_tests_with(judged[name], 'rejected'))})" for name in with_verdict("rejected")]
    sentences = [
        f"Rejected, with the tests that fail: {'; '.join(rejected)}." if rejected else "No sampler is rejected."
    ]
    if undecided := with_verdict("undecided"):
        sentences.append(f"Undecided: {'; '.join(map(label, undecided))}.")
    return " ".join(sentences)


def _limits(dataset: ReportedDataset, judged: Mapping[str, Rows]) -> str:
    """What is unknown of this dataset. The page itself says what no test can show."""
    sentences = []
    passed = [dataset.sampler(name) for name, rows in judged.items() if rows["overall"]["verdict"] == "consistent"]
    if unbounded := [own for own in passed if not own.is_exact and (own.audit is None or own.audit["refuted"])]:
        sentences.append(
            f"Consistent, but with no bound on the TVD: {'; '.join(label(own.name) for own in unbounded)}."
        )
    if "experiment" in dataset.scores and dataset.scores["experiment"]["source"] != "shots":
        sentences.append("The experiment is judged by its published statistics alone.")
    if unmeasured := [test for test in dataset.all_tests if test not in dataset.tests]:
        sentences.append(f"No sampler has data for {_tests(unmeasured)}.")
    return " ".join(sentences)


def _tests_with(rows: Rows, verdict: str) -> list[str]:
    """The lowest p-value first."""
    tests = [test for test, row in rows.items() if test != "overall" and row["verdict"] == verdict]
    return sorted(tests, key=lambda test: rows[test]["p_value"] or 0)


def _tests(tests: Sequence[str]) -> str:
    titles = [title if title.isupper() else title[0].lower() + title[1:] for title in map(title_of, tests)]
    if len(titles) > _MOST_NAMED + 1:
        titles = [*titles[:_MOST_NAMED], f"{len(titles) - _MOST_NAMED} more"]
    return _listed(titles)


def _listed(items: Sequence[str]) -> str:
    return f"{', '.join(items[:-1])} and {items[-1]}" if len(items) > 1 else "".join(items)
