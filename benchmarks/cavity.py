"""The tables of docs/cavity.md.

    python benchmarks/cavity.py published [NAME ...]    slopes, and tvd = 0.01, on the published circuits: an hour
    python benchmarks/cavity.py mps                     the same columns for two MPSs: 10 minutes
    python benchmarks/cavity.py small                   measured distances against the audit's bounds: 8 minutes

Everything runs on one core. Rates are for its own CPU time, so other work disturbs them little.
"""

import os
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["MKL_NUM_THREADS"] = "1"
sys.path.append(str(Path(__file__).parents[1] / "tests"))

from common import print_markdown, timed
from enumerated import photon_table, random_circuit
from reference_states import measured_tvd

import gbsmps
from gbsmps.circuits.published import PUBLISHED
from gbsmps.workflow.report.page import with_error

SHOTS, SAMPLING_SECONDS, TVD = 200_000, 15, 0.01
COLUMNS = ["circuit", "run", "bound", "exact", "kept", "set-up", "shots/s", "shots", "pairs", "triples", "total"]


def published(*names: str) -> Iterator[list[str]]:
    yield COLUMNS
    for name in names or [name for name, entry in PUBLISHED.items() if entry.measured]:
        circuit = gbsmps.Circuit.published(name)
        for options in {"method": "cavity"}, {"tvd": TVD}:
            try:
                yield [name, *_row(circuit, options)]
            except ValueError as refusal:
                yield [name, str(refusal)]


def mps() -> Iterator[list[str]]:
    yield COLUMNS
    for name, chi in ("J2-P65-5", 300), ("B-M216-h", 10_000):
        yield [name, *_row(gbsmps.Circuit.published(name), {"chi": chi})]


def _row(circuit: gbsmps.Circuit, options: dict[str, Any]) -> list[str]:
    state, setup = timed(lambda: gbsmps.build(circuit, threads=1, **options))
    audit = state.audit(2000 if "tvd" in options else 1000, seed=1)
    state.sample(1, seed=0)
    rounds = int(SAMPLING_SECONDS / timed(lambda: state.sample(250, 0))[1]) or 1
    count = SHOTS if "method" in options else min(SHOTS, 250 * rounds)
    shots, seconds = timed(lambda: state.sample(count, seed=1))
    scores = gbsmps.score(circuit.cov, shots, detector=circuit.detector)
    totals = scores["totals"]
    return [
        state.method + (f", χ = {state.chi}" if state.chi else "") + (f", tvd {TVD}" if "tvd" in options else ""),
        with_error(audit.bound, audit.bound_error),
        f"{audit.exact_share:.0%}",
        f"{audit.acceptance:.1%}",
        f"{setup:.0f} s",
        f"{count / seconds:,.0f}",
        f"{count:,}",
        *(with_error(scores[group]["slope"], scores[group]["slope_error"]) for group in ("two_point", "three_point")),
        with_error(totals["mean"] / totals["exact_mean"], totals["mean_error"] / totals["exact_mean"]),
    ]


def small() -> Iterator[list[str]]:
    """Four modes and two million shots, against thewalrus."""
    yield ["transmission", "displaced", "cavity: measured", "bound", "tvd 0.01: method", "measured", "bound"]
    for transmission in 0.3, 0.5, 0.7, 0.9, 1.0:
        for shift in 0.0, 0.6:
            settings = {"transmission": transmission, "shift": shift}
            circuit, table = random_circuit(4, **settings), photon_table(4, 20, **settings)
            row = [f"{transmission:.0%}", "yes" if shift else "no"]
            for options in {"method": "cavity"}, {"tvd": TVD}:
                with warnings.catch_warnings(action="ignore", category=gbsmps.AccuracyWarning):
                    state = gbsmps.build(circuit.covs[0], mean=circuit.means[0], threads=1, **options)
                audit = state.audit(20_000, seed=1)
                row += [state.method] * ("tvd" in options)
                row += [with_error(*measured_tvd(state.sample(2 * 10**6, seed=1), table))]
                row += [with_error(audit.bound, audit.bound_error)]
            yield row


if __name__ == "__main__":
    print_markdown({"published": published, "mps": mps, "small": small}[sys.argv[1]](*sys.argv[2:]))
