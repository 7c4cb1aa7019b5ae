"""A circuit's row of the paper's Table I."""

from typing import Any

import numpy as np

from gbsmps.circuits.model import Model
from gbsmps.decomposition.split import Decomposition, core_of, squeezed_photons
from gbsmps.gaussian.states import Real
from gbsmps.gaussian.symplectic import squeezing_parameters

_UNSQUEEZED_BELOW = 1e-5  #: a mode with a smaller r counts as the vacuum


def parameters(circuit: Model, parts: list[Decomposition]) -> dict[str, Any]:
    """The squeezing, photons and transmission. Those of the sources are None where only a covariance was given."""
    output, squeezed = circuit.photons().sum(), squeezed_photons(parts)
    row = {
        "modes": circuit.modes,
        "detector": circuit.detector.kind,
        "input_squeezing": None,
        "input_photons": None,
        "transmission": None,
        "actual_squeezing": _range_of(np.concatenate([squeezing_parameters(core_of(part).pure) for part in parts])),
        "output_photons": output,
        "squeezed_photons": squeezed,
        "ratio": squeezed / output if output > 0 else None,
    }
    if circuit.sources:
        sent = circuit.sources.photons.sum()
        arrived = circuit.photons(displaced=False).sum()
        row["input_squeezing"] = _range_of(np.abs(circuit.sources.squeezing))
        row["input_photons"] = sent
        row["transmission"] = arrived / sent if sent else None
    return row


def _range_of(squeezing: Real) -> list[float]:
    """The least and greatest squeezing, vacuum aside."""
    active = squeezing[squeezing > _UNSQUEEZED_BELOW]
    return [active.min(), active.max()] if active.size else [0.0, 0.0]
