"""The referee's table for a published circuit: its experiment, an MPS, the cavity sampler and every rival.

    python benchmarks/verdicts.py B-M72 --chi 40 --folder shots

Shots that the folder already holds as NAME.npy are used again. The table goes there too, as verdicts.csv.
"""

import argparse
from pathlib import Path

import numpy as np

import gbsmps
from gbsmps.calibration.overall import fit_calibration, fitted_findings
from gbsmps.circuits.load import load_circuit
from gbsmps.circuits.model import ModelHolder
from gbsmps.referee.judging import Referee
from gbsmps.referee.statistics import SUBSETS
from gbsmps.referee.verdicts import verdict_table
from gbsmps.results.shots import GivenShots, published_statistics
from gbsmps.results.verdicts import write_verdicts
from gbsmps.samplers.registry import BASELINES
from gbsmps.truth.reference import ground_truth, truth_by_order


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("published")
    parser.add_argument("--chi", type=int, required=True)
    parser.add_argument("--shots", type=int, default=400_000)
    parser.add_argument("--folder", type=Path, required=True)
    arguments = parser.parse_args()
    arguments.folder.mkdir(exist_ok=True)
    circuit = load_circuit({"published": arguments.published})
    referee, by_order = Referee(circuit, ground_truth(circuit)), truth_by_order(circuit, 4, SUBSETS)
    published = published_statistics(arguments.published)
    experiment = referee.assess_low_orders(published)
    findings = {"experiment": experiment.findings}
    fit = fit_calibration(circuit, experiment.measurement.statistics)
    fitted = {"experiment": fitted_findings(referee, fit, published)}
    samplers = {f"chi{arguments.chi}": {"chi": arguments.chi}} | {
        name: {"method": name} for name in ["cavity", *BASELINES]
    }
    for name, options in samplers.items():
        file = arguments.folder / f"{name}.npy"
        if not file.exists():
            np.save(
                file,
                gbsmps.sample(ModelHolder(circuit), arguments.shots, seed=0, threads=1, **options).astype(np.uint8),
            )
        source = GivenShots(file, circuit.modes)
        findings[name] = referee.assess_low_orders(source).findings
        findings[name] += referee.assess_high_orders(source, by_order).findings
        write_verdicts(arguments.folder / "verdicts.csv", verdict_table(findings, fitted))


if __name__ == "__main__":
    main()
