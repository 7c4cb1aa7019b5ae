"""Which shots to keep: those with a chosen total, or with chosen counts in some modes."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gbsmps.circuits.model import Model
from gbsmps.gaussian.detectors import Counts
from gbsmps.gaussian.states import Indices
from gbsmps.runtime import limits
from gbsmps.runtime.errors import InputError

#: The upper end of a range that has none.
UNLIMITED = 2**62


class CountRange(NamedTuple):
    """The counts from `least` to `most`, with both."""

    least: int
    most: int

    @classmethod
    def of(cls, name: str, given: Any) -> "CountRange":
        """Check a count, or a pair (least, most) whose upper end may be None."""
        is_pair = isinstance(given, list | tuple) or (isinstance(given, np.ndarray) and given.ndim == 1)
        ends = list(given) if is_pair else [given, given]
        if len(ends) != 2:
            raise InputError(f"{name} must be a count, or a pair (least, most), not {given!r}.")
        least = limits.whole_number(name, ends[0], UNLIMITED, 0)
        most = UNLIMITED if ends[1] is None else ends[1]
        return cls(least, limits.whole_number(f"the upper end of {name}", most, UNLIMITED, least))

    def __str__(self) -> str:
        if self.least == self.most:
            return str(self.least)
        return f"({self.least}, {None if self.most == UNLIMITED else self.most})"

    def holds(self, counts: NDArray[np.integer]) -> NDArray[np.bool_]:
        return (self.least <= counts) & (counts <= self.most)


class Constraint(NamedTuple):
    """The summed counts of some modes must lie in a range."""

    modes: Indices
    counts: CountRange

    def sums(self, counts: Counts) -> Indices:
        """Each shot's."""
        return counts[:, self.modes].sum(axis=1, dtype=np.int64)


@dataclass(frozen=True)
class Selection:
    """Which shots to keep."""

    total: CountRange | None  #: of the sum over all modes
    herald: tuple[tuple[int, CountRange], ...]  #: pairs of a mode and the counts that it may have, by ascending mode

    @classmethod
    def of(cls, total: Any, herald: Any) -> "Selection | None":
        """Check the user's `total` and `herald`. The result is None if they ask for nothing."""
        total = None if total is None else CountRange.of("total", total)
        if not isinstance(herald, Mapping | None):
            raise InputError(f"herald must map modes to counts, as in {{0: 1}}, not {herald!r}.")
        pairs = sorted(
            (
                limits.whole_number("a heralded mode", mode, limits.MODES - 1, 0),
                CountRange.of("a heralded count", wanted),
            )
            for mode, wanted in (herald or {}).items()
        )
        return cls(total, tuple(pairs)) if total or pairs else None

    @classmethod
    def from_json(cls, given: Mapping[str, Any] | None) -> "Selection | None":
        """Read {"total": …, "herald": …} as JSON holds it, with the heralded modes as text."""
        total, herald = (given["total"], given["herald"] or {}) if given else (None, {})
        return cls.of(total, {int(mode): wanted for mode, wanted in herald.items()})

    def __str__(self) -> str:
        conditions = [f"total = {self.total}"] if self.total else []
        if self.herald:
            conditions.append(f"herald = {{{', '.join(f'{mode}: {wanted}' for mode, wanted in self.herald)}}}")
        return " and ".join(conditions)

    def constraints(self, modes: int) -> list[Constraint]:
        """The total's, if there is one, and then each heralded mode's."""
        on_total = [Constraint(np.arange(modes), self.total)] if self.total else []
        return on_total + [Constraint(np.array([mode]), wanted) for mode, wanted in self.herald]

    def possible_totals(self, circuit: Model) -> CountRange:
        """The totals that `total`, the heralds and the detectors leave. The range is empty if `least` > `most`."""
        heralded, wanted = self._heralded_totals(circuit), self.total or CountRange(0, UNLIMITED)
        return CountRange(max(heralded.least, wanted.least), min(heralded.most, wanted.most))

    def _heralded_totals(self, circuit: Model) -> CountRange:
        most = circuit.detector.most
        free_modes = circuit.modes - len(self.herald)
        return CountRange(
            least=sum(wanted.least for _, wanted in self.herald),
            most=sum(min(wanted.most, most) for _, wanted in self.herald) + most * free_modes,
        )

    def require_possible(self, circuit: Model) -> None:
        """Refuse a selection that the circuit's modes and detectors rule out, whatever its state."""
        most = circuit.detector.most
        for mode, wanted in self.herald:
            if mode >= circuit.modes:
                raise InputError(f"herald names mode {mode}, but the modes are 0 to {circuit.modes - 1}.")
            if wanted.least > most:
                raise InputError(f"herald asks for {wanted} in mode {mode}, but its detector counts at most {most:,}.")
        possible, heralded = self.possible_totals(circuit), self._heralded_totals(circuit)
        if possible.least > possible.most:
            raise InputError(f"No shot has {self}: its total would be from {heralded.least} to {heralded.most:,}.")

    def holds(self, counts: Counts) -> NDArray[np.bool_]:
        """For each shot, whether it is kept."""
        return np.all([each.counts.holds(each.sums(counts)) for each in self.constraints(counts.shape[1])], axis=0)
