"""Draw the cavity sampler's audit and cost against the datasets' sizes."""

from pathlib import Path

import numpy as np

from gbsmps.results.records import read_record
from gbsmps.simulation.cost.cavity import CavityLoad
from gbsmps.workflow.figures.cavity_limits import plot_ladder

_ERROR = 0.01


def run(*, audits: list[Path], out: Path) -> None:
    """Each audit has its run's sampler.json beside it, and its dataset's parameters and entanglement above."""
    rows = []
    for path in audits:
        audit, dataset = read_record(path), path.parents[1]
        if audit["method"] == "cavity":
            load = CavityLoad(**read_record(path.with_name("sampler.json"))["workload"])
            survey = read_record(dataset / "entanglement.json")
            chi = np.exp(np.interp(_ERROR, survey["errors"], np.log(np.array(survey["given"]["centre_chi"], float))))
            own = {"run": path.parent.name, "shot_seconds": load.shot_seconds, "centre_chi": chi}
            rows.append(read_record(dataset / "parameters.json") | audit | own)
    plot_ladder(out, rows)
