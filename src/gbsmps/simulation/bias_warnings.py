"""The shots' mean counts against the exact ones, which shows a bias whatever sampler or setting it comes from."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gbsmps.circuits.model import Circuit
from gbsmps.gaussian.detectors import DETECTORS
from gbsmps.gaussian.states import Real
from gbsmps.truth.cumulants import exact_cumulants, exact_variances

#: The share of a mean from which a bias is reported.
NOTABLE = 0.01

_ERRORS = 6  # standard errors, which chance does not give even among thousands of modes
_LEAST_SHOTS, _MOST_SHOTS = 100, 2**20
_MODES_AT_ONCE = 64


class Bias(NamedTuple):
    share: float  #: of the exact mean, and negative for too few
    finding: str


@dataclass(frozen=True)
class ExactMeans:
    circuit: Circuit

    @cached_property
    def moments(self) -> Real:
        """Each mode's mean and variance, and last their sums. No large covariance is formed for them."""
        modes = self.circuit.modes
        groups = map(self.circuit.marginal, np.split(np.arange(modes), range(_MODES_AT_ONCE, modes, _MODES_AT_ONCE)))
        each = np.hstack(
            [(exact_cumulants(few, np.arange(few.modes)[:, None]), exact_variances(few)) for few in groups]
        )
        return np.column_stack([each, each.sum(axis=1)]).clip(min=0)


class MeanWatch:
    """Sums over the first million shots that it is shown. The last column is for the total."""

    def __init__(self, exact: ExactMeans) -> None:
        self._exact, self._circuit = exact, exact.circuit
        self._shots, self._sums = 0, np.zeros((2, exact.circuit.modes + 1))

    def add(self, counts: NDArray[np.integer]) -> None:
        if self._shots < _MOST_SHOTS:
            values = counts.astype(float)
            totals = np.einsum("sm->s", values)[:, None]
            for columns, block in (slice(-1), values), (slice(-1, None), totals):
                self._sums[:, columns] += np.einsum("sm->m", block), np.einsum("sm,sm->m", block, block)
            self._shots += len(counts)

    def bias(self) -> Bias | None:
        """That of the total, or else of the worst mode, if it is both notable and beyond chance."""
        if self._shots < _LEAST_SHOTS:
            return None
        (means, variances), (seen, squares) = self._exact.moments, self._sums / self._shots
        # Counts are skewed. The shots' own variance guards against a lucky high one, and the exact against its absence.
        errors = np.sqrt(np.maximum(variances, squares - seen**2) / self._shots) + 1 / self._shots
        scores = abs(seen - means) / errors * (abs(seen - means) > NOTABLE * means)
        if scores.max() < _ERRORS:
            return None
        at = self._circuit.modes if scores[-1] >= _ERRORS else int(scores.argmax())
        share, unit = float(seen[at] / max(means[at], 1e-300) - 1), DETECTORS[self._circuit.detector.kind].unit
        where = "in all" if at == self._circuit.modes else f"in mode {at}"
        size = f"{abs(share):.1%}" if share < 10 else "far"
        return Bias(
            share,
            f"The shots have {size} too {'few' if share < 0 else 'many'} {unit} {where}: "
            f"{seen[at]:.4g} ± {errors[at]:.2g} on average, where the exact mean is {means[at]:.4g}.",
        )
