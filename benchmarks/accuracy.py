"""What the fast paths cost in accuracy, on B-M72 at χ = 40. It takes about a minute on two cores.

Every variant uses the same random numbers, so the differences between slopes are far less noisy than the slopes.
"""

import os
from collections.abc import Iterator

import numpy as np
from common import Row, print_table

import gbsmps
from gbsmps.circuits.load import load_circuit
from gbsmps.decomposition.split import decompose_circuit
from gbsmps.samplers.mps.sampling.sampler import MpsSampler
from gbsmps.samplers.mps.tensors.kept_outputs import DROPPED_SHARE
from gbsmps.samplers.mps.tensors.sites import Engine, build_site
from gbsmps.samplers.protocol import stream
from gbsmps.simulation.cost.machine import this_machine
from gbsmps.simulation.mps import Accuracy, prepare_chain

SHOTS = 1_000_000


def rows() -> Iterator[Row]:
    circuit, machine = load_circuit({"published": "B-M72"}, os.environ.get("GBSMPS_MIRROR")), this_machine()
    chain = prepare_chain(circuit, lambda: decompose_circuit(circuit), Accuracy(40), machine)

    def two_point(engine: Engine, share: float) -> dict[str, float]:
        sampler = MpsSampler(chain, [build_site(recipe, engine, share)[0] for recipe in chain.recipes])
        shots = np.concatenate([batch.counts for batch in stream(sampler, 0, [range(SHOTS)], machine.cores)])
        return gbsmps.score(circuit.covs[0], shots)["two_point"]

    dense = two_point("dense", DROPPED_SHARE)
    yield "slope, dense", f"{dense['slope']:.4f} ± {dense['slope_error']:.4f}", "≥ 0.93"
    yield "Pearson, dense", f"{dense['pearson']:.4f}", "≥ 0.99"
    yield "distance, dense", f"{dense['distance']:.4f}", "≤ 0.036"
    yield "slope, factored", f"{two_point('factored', DROPPED_SHARE)['slope']:.4f}", "equal within noise"
    yield "slope, dense with every output kept", f"{two_point('dense', 0)['slope']:.4f}", "within 0.005"


if __name__ == "__main__":
    print_table(rows())
