"""Where the cavity sampler works: its audit, measured over the number of squeezers and the transmission."""

from functools import partial
from itertools import product
from typing import Any

import numpy as np

from gbsmps.circuits.load import load_circuit
from gbsmps.decomposition.split import decompose_circuit
from gbsmps.runtime.progress import progress
from gbsmps.samplers.audit.bound import Audit, Findings
from gbsmps.samplers.audit.evidence import Auditor, Extent
from gbsmps.samplers.audit.target import Target
from gbsmps.samplers.cavity.sampler import CavitySampler

SQUEEZING = 1.5
SQUEEZERS = (8, 16, 32, 64, 128)
TRANSMISSIONS = (0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9)
DILUTIONS = (1, 8)  #: the modes for each squeezer

_PROPOSALS = 100
_ROUGHLY = Target(tvd=0.06)  # sets the tolerances of the loop hafnians
_CHECK_SECONDS = 0.2


def cavity_map(
    squeezers: tuple[int, ...] = SQUEEZERS, transmissions: tuple[float, ...] = TRANSMISSIONS
) -> dict[str, Any]:
    """The bound and the unsettled share, each as a table of dilutions × squeezers × transmissions."""
    audits, cells = [], list(product(DILUTIONS, squeezers, transmissions))
    with progress("Mapping the cavity sampler", len(cells)) as advance:
        for cell in cells:
            audits.append(_audit(*cell))
            advance(1)
    shape = len(DILUTIONS), len(squeezers), len(transmissions)
    return {
        "squeezing": SQUEEZING,
        "proposals": _PROPOSALS,
        "dilutions": DILUTIONS,
        "squeezers": squeezers,
        "transmissions": transmissions,
        "bound": np.reshape([audit.bound for audit in audits], shape),
        "unsettled_share": np.reshape([audit.unsettled_share for audit in audits], shape),
    }


def _audit(dilution: int, squeezers: int, transmission: float) -> Audit:
    """That of the sampler without rejection, on one Haar-random circuit."""
    random = {
        "modes": dilution * squeezers,
        "squeezers": squeezers,
        "squeezing": SQUEEZING,
        "transmission": transmission,
    }
    circuit = load_circuit({"random": random})
    sampler = CavitySampler(circuit, partial(decompose_circuit, circuit, on_span=True))
    evidence = Auditor(sampler, _ROUGHLY).gather(Extent(chains=_PROPOSALS, points=1), seed=0, threads=1)
    return Findings.checked(sampler, evidence, 0, _CHECK_SECONDS).audit()
