"""A circuit's row of the paper's Table I."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gbsmps.circuits.model import Circuit
from gbsmps.decomposition.split import Decomposition
from gbsmps.gaussian.states import Real, mean_photons
from gbsmps.gaussian.symplectic import squeezing_parameters

_UNSQUEEZED_BELOW = 1e-5


def parameters(circuit: Circuit, parts: Sequence[Decomposition]) -> dict[str, Any]:
    """The figures of the sources are None where only a covariance was given."""
    output = sum(mean_photons(cov, mean).sum() for cov, mean in zip(circuit.covs, circuit.means, strict=True))
    squeezed = max(0.0, sum(mean_photons(part.pure).sum() for part in parts))
    row = {
        "modes": circuit.modes,
        "detector": circuit.detector.kind,
        "input_squeezing": None,
        "input_photons": None,
        "transmission": None,
        "actual_squeezing": _span(np.concatenate([squeezing_parameters(part.pure) for part in parts])),
        "output_photons": output,
        "squeezed_photons": squeezed,
        "ratio": squeezed / output if output > 0 else None,
    }
    if circuit.sources:
        sent = np.sum(np.sinh(circuit.sources.squeezing) ** 2)
        arrived = sum(mean_photons(cov).sum() for cov in circuit.covs)
        row["input_squeezing"] = _span(np.abs(circuit.sources.squeezing))
        row["input_photons"] = sent
        row["transmission"] = arrived / sent if sent else None
    return row


def _span(squeezing: Real) -> list[float]:
    """The least and greatest squeezing, vacuum aside."""
    active = squeezing[squeezing > _UNSQUEEZED_BELOW]
    return [active.min(), active.max()] if active.size else [0.0, 0.0]
