"""Where the cavity sampler works: its audit, measured over the number of squeezers and the transmission."""

from functools import partial
from itertools import product
from typing import Any

import numpy as np

from gbsmps.circuits.load import load_circuit
from gbsmps.decomposition.split import decompose_circuit
from gbsmps.runtime.progress import progress
from gbsmps.samplers.audit.bound import WeightedProposals
from gbsmps.samplers.cavity.sampler import CavitySampler
from gbsmps.truth.loop_hafnians.estimate import Refinement

SQUEEZING = 1.5
SQUEEZERS, TRANSMISSIONS, DILUTIONS = (8, 16, 32, 64, 128), (0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9), (1, 8)

_PROPOSALS = 100
_REFINEMENT = Refinement(tolerance=0.02, max_branches=8, exact_entries=2**12, fallback_entries=0)


def cavity_map(
    squeezers: tuple[int, ...] = SQUEEZERS, transmissions: tuple[float, ...] = TRANSMISSIONS
) -> dict[str, Any]:
    """Tables of dilutions × squeezers × transmissions, where a dilution is the modes for each squeezer."""
    cells, points = [], list(product(DILUTIONS, squeezers, transmissions))
    with progress("Mapping the cavity sampler", len(points)) as advance:
        for point in points:
            cells.append(_audited(*point))
            advance(1)
    tables = np.reshape(cells, (len(DILUTIONS), len(squeezers), len(transmissions), -1)).transpose(3, 0, 1, 2)
    about = {"squeezing": SQUEEZING, "proposals": _PROPOSALS, "dilutions": DILUTIONS}
    about |= {"squeezers": squeezers, "transmissions": transmissions}
    return about | dict(zip(("bound", "unsettled_share"), tables, strict=True))


def _audited(dilution: int, squeezers: int, transmission: float) -> tuple[float, float]:
    random = {
        "modes": dilution * squeezers,
        "squeezers": squeezers,
        "squeezing": SQUEEZING,
        "transmission": transmission,
    }
    circuit = load_circuit({"random": random})
    sampler = CavitySampler(circuit, partial(decompose_circuit, circuit, on_span=True))
    audit = WeightedProposals(sampler, seed=0, threads=1).weigh(_PROPOSALS, _REFINEMENT).audit(None)
    return audit.bound, audit.unsettled_share
