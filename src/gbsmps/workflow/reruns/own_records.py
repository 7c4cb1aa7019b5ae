"""Whether a result that has no record in made-from/ is valid, by what it says of itself.

Only what is costly or irreplaceable is looked at: circuits, tensors, shots, audits and the points of a sweep. The
rest is made again from those. Which version of a sampler drew the shots does not matter.

A dry run imports this module, so it loads NumPy only when there is something to look at.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from gbsmps.circuits.spec import circuit_spec
from gbsmps.results.layout import Dataset, Run, SamplerFolder
from gbsmps.results.records import read_about, read_record
from gbsmps.results.runs import read_run, run_settings, shots_fingerprint, summary_path
from gbsmps.runtime.errors import DamagedError, InputError
from gbsmps.samplers.registry import edition

Settings = dict[str, Any]


def comparable(value: Any) -> Any:
    """A setting without what makes no difference: 1.0 is 1, and a path is its last name, since contents count."""
    if isinstance(value, dict):
        return {key: comparable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(comparable, value))
    if isinstance(value, float):
        return int(value) if value.is_integer() else value if math.isfinite(value) else str(value)
    return Path(value).name if isinstance(value, str) else value


class Candidate(NamedTuple):
    """A job's first result, and what the job would make it from."""

    file: Path
    settings: Settings
    given: list[str]  #: the checksums of the user's own files among the inputs

    def asks_for(self, record: Settings, *keys: str) -> bool:
        return all(comparable(record.get(key)) == self.settings[key] for key in keys)

    def asks_for_files(self, checksums: dict[str, str]) -> bool:
        """A published circuit's own files come first among the `checksums`, and the user's follow."""
        recorded, given = list(dict.fromkeys(checksums.values())), list(dict.fromkeys(self.given))
        return recorded[len(recorded) - len(given) :] == given


def shown_valid(rule: str, candidate: Candidate) -> bool:
    """The files that the result was made from must be valid themselves."""
    with suppress(DamagedError, KeyError):
        return rule in _BY_RULE and candidate.file.exists() and _BY_RULE[rule](candidate)
    return False


def has_its_batches(receipt: Candidate, shots: int, device: str) -> bool:
    """Whether a receipt of shots stands for the folder of batches/ that would now be read, and that folder is there."""
    from gbsmps.results.batches import BatchStore

    run, settings = Run(receipt.file.parents[1]), receipt.settings
    with suppress(DamagedError):
        summary, record = read_run(summary_path(run)), read_record(receipt.file)
        sampler = shots_fingerprint(summary, settings["selection"])
        store = BatchStore(run.batches, sampler, settings["seed"], edition(summary["method"], device)).for_run(shots)
        is_theirs = (record["mps"], record["seed"], record.get("edition", "")) == (sampler, store.seed, store.edition)
        return is_theirs and store.folder.is_dir()
    return False


def _circuit(circuit: Candidate) -> bool:
    about = read_about(circuit.file)
    try:
        spec = circuit_spec(about["settings"])  # with the defaults that later releases have added
    except InputError:
        return False
    return comparable(spec) == circuit.settings["spec"] and circuit.asks_for_files(about["checksums"])


def _decomposition(decomposition: Candidate) -> bool:
    from gbsmps.workflow.reruns.same_circuit import decomposition_fits

    is_asked_for = read_about(decomposition.file)["decomposition"] == decomposition.settings["method"]
    return is_asked_for and decomposition_fits(Dataset(decomposition.file.parent))


def _cuts(cuts: Candidate) -> bool:
    from gbsmps.workflow.reruns.same_circuit import cuts_fit

    run, summary = Run(cuts.file.parent), read_record(cuts.file)
    is_asked_for = _is_of(run, summary["settings"]) and cuts.asks_for(summary["settings"], "order", "cutoff")
    return is_asked_for and cuts_fit(run, summary, run.dataset)


def _mps(mps: Candidate) -> bool:
    summary = read_record(mps.file)
    return summary["chain"] == read_record(Run(mps.file.parent).cuts_summary)["chain"] and mps.asks_for(
        summary, "engine"
    )


def _choice(choice: Candidate) -> bool:
    from gbsmps.workflow.reruns.same_circuit import choice_fits

    run, summary = Run(choice.file.parent), read_record(choice.file)
    asked = summary["settings"] | {key: summary.get(key) for key in ("tvd", "method", "engine")}
    if summary["method"] == "mps" and not choice.asks_for(asked, "order", "cutoff", "engine"):
        return False
    # The first pilots were told of no selection. Their samplers serve any, by plain rejection.
    is_for_selection = "selection" not in summary or choice.asks_for(summary, "selection")
    return _is_of(run, asked) and is_for_selection and choice_fits(run, summary)


def _audit(audit: Candidate) -> bool:
    record, summary = read_record(audit.file), read_run(summary_path(Run(audit.file.parent)))
    is_of_sampler = all(record[key] == summary[key] for key in ("method", "chi", "tvd", "cap", "checksums"))
    is_large_enough = record["method"] == "exact" or record["shots"] >= audit.settings["shots"]
    return is_of_sampler and is_large_enough and audit.asks_for(record, "seed")


def _shots_of_run(shots: Candidate) -> bool:
    from gbsmps.results.samples import SampleStore
    from gbsmps.workflow.reruns.same_circuit import shots_fit, were_drawn_by

    run, store = Run(shots.file.parent), SampleStore(shots.file)
    summary = read_run(summary_path(run))
    is_of_sampler = all(store.about.get(key) == summary.get(key) for key in ("mps", "tvd", "settings"))
    if not (is_of_sampler and shots.asks_for(store.about | {"shots": store.shots}, "seed", "shots", "selection")):
        return False
    return shots_fit(run, store, known=summary["method"] == "mps" or were_drawn_by(run, summary, store.about))


def _shots_of_one_job(shots: Candidate) -> bool:
    from gbsmps.results.samples import SampleStore
    from gbsmps.workflow.reruns.same_circuit import shots_fit

    folder, store = SamplerFolder(shots.file.parent), SampleStore(shots.file)
    is_of_sampler = store.about.get("baseline", store.about.get("sampler")) == folder.name
    is_asked_for = shots.asks_for(store.about | {"shots": store.shots}, "seed", "shots")
    return is_of_sampler and is_asked_for and shots_fit(folder, store)


def _point(point: Candidate) -> bool:
    record = read_record(point.file)
    return point.asks_for(record, "settings") and point.asks_for_files(record["checksums"])


def _is_of(run: Run, recorded: Settings) -> bool:
    """Whether the `recorded` settings are those of the run's name, and of the dataset's decomposition."""
    wanted = run_settings(run.name) | {"decomposition": read_about(run.dataset.decomposition)["decomposition"]}
    return all(recorded.get(key) == value for key, value in wanted.items())


_BY_RULE: dict[str, Callable[[Candidate], bool]] = {
    "read_circuit": _circuit,
    "decompose_state": _decomposition,
    "sweep_cuts": _cuts,
    "summarise_mps": _mps,
    "choose_sampler": _choice,
    "audit_run": _audit,
    "sample_batches": lambda receipt: True,  # the planner has asked `has_its_batches`
    "gather_samples": _shots_of_run,
    "sample_baseline": _shots_of_one_job,
    "sample_exact": _shots_of_one_job,
    "plan_point": _point,
}
