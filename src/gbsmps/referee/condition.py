"""What the user says of how the shots were chosen, and the exact distributions given that."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gbsmps.gaussian.states import Real
from gbsmps.runtime.errors import InputError
from gbsmps.samplers.selection import Selection
from gbsmps.truth.totals.distributions import Distribution

#: The `total` that takes each shot's own total as given.
OBSERVED = "observed"

_TAIL = 1e-9  # the error of a distribution that counts as exact
_NEGLIGIBLE_ERROR, _MOST_ERROR = 1e-6, 0.1  # of a conditional distribution, as a TVD


@dataclass(frozen=True)
class Condition:
    """The tests are conditional on this."""

    selection: Selection | None  #: only the shots that pass it are judged
    observed: bool = False  #: whether each shot's total is taken as given

    @classmethod
    def of(cls, total: Any, herald: Any) -> "Condition | None":
        """Check the user's `total` and `herald`. The result is None if they ask for nothing."""
        if isinstance(total, str):
            if total != OBSERVED:
                raise InputError(f'total must be a count, a pair (least, most) or "{OBSERVED}", not {total!r}.')
            return cls(Selection.of(None, herald), observed=True)
        selection = Selection.of(total, herald)
        return cls(selection) if selection else None

    @classmethod
    def from_json(cls, given: Mapping[str, Any] | None) -> "Condition | None":
        """Read {"total": …, "herald": …} as JSON holds it, with the heralded modes as text."""
        total, herald = (given["total"], given["herald"] or {}) if given else (None, {})
        return cls.of(total, {int(mode): wanted for mode, wanted in herald.items()})

    def __str__(self) -> str:
        parts = ["each shot's total" if self.observed else None, self.selection]
        return " and ".join(str(part) for part in parts if part)

    @property
    def heralded(self) -> bool:
        return bool(self.selection and self.selection.herald)

    @property
    def fixes_total(self) -> bool:
        """Whether it leaves a shot's total nothing to say."""
        span = self.selection.total if self.selection else None
        return self.observed or (span is not None and span[0] == span[1])

    def keeps_sector(self, total: int) -> bool:
        """Whether the shots of this total are distributed as if there were no condition."""
        span = self.selection.total if self.selection else None
        return not self.heralded and (span is None or span[0] <= total <= span[1])

    def applied_to(self, exact: Distribution | None, seen_totals: Real | None) -> Distribution | None:
        """A distribution of the total, or of two totals that add up to it, given this condition.

        A condition on the total only reweights the cells. `seen_totals` has the relative frequency of each total
        among the shots. The result is None for a herald, or where the weights would magnify the error too much.
        """
        if exact is None or seen_totals is None or exact.width > 1 or self.heralded:
            return None
        total_of_cell = np.indices(exact.probabilities.shape).sum(axis=0)
        chances = np.bincount(total_of_cell.ravel(), exact.probabilities.ravel(), len(seen_totals)).clip(min=1e-300)
        if self.observed:
            weights = np.pad(seen_totals, (0, len(chances) - len(seen_totals))) / chances
        else:
            kept = np.array([self.keeps_sector(total) for total in range(len(chances))])
            if not kept.any():
                return None
            weights = kept / chances[kept].sum()
        error = max(exact.error, _TAIL) * float(weights.max())
        if error > _MOST_ERROR:
            return None
        probabilities = exact.probabilities * weights[total_of_cell]
        return replace(exact, probabilities=probabilities, error=error if error > _NEGLIGIBLE_ERROR else 0.0)


def require_unselected(condition: Condition | None) -> None:
    if condition:
        raise InputError("a fit needs unselected shots, so it cannot be combined with total or herald.")
