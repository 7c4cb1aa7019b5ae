"""Advice for shots whose counts stop short of what their detectors can count."""

from dataclasses import replace

import numpy as np

from gbsmps.circuits.model import Model
from gbsmps.gaussian.detectors import MOST_SATURATION, fans_out
from gbsmps.referee.condition import Condition
from gbsmps.referee.stream import Shots
from gbsmps.truth.cumulants import exact_cumulants
from gbsmps.truth.reference import Truth

_SHARP_EDGE = 20  # counts at the largest one seen, and as many expected beyond it


class LargestCount:
    """A fault thins the counts out towards their largest. A cut leaves many of that one, and none of the next."""

    def __init__(self, circuit: Model, truth: Truth) -> None:
        self._circuit, self._truth = circuit, truth
        self._shots = self._largest = self._copies = self._largest_total = 0

    def see(self, shots: Shots) -> None:
        if self._circuit.detector.binary:
            return
        if (largest := int(shots.max())) > self._largest:
            self._largest, self._copies = largest, 0
        if self._copies < _SHARP_EDGE and largest == self._largest:
            self._copies += int(np.count_nonzero(shots == self._largest))
        if self._largest_total <= self._largest:
            self._largest_total = int(shots.sum(axis=1).max())
        self._shots += len(shots)

    def advice(self, condition: Condition | None) -> str:
        """What to do if the shots are rejected, or "" if their counts do not look cut."""
        largest, modes, detector = self._largest, self._circuit.modes, self._circuit.detector
        if self._copies < _SHARP_EDGE or not 0 < largest < min(self._largest_total, detector.most, MOST_SATURATION + 1):
            return ""
        if condition and condition.selection and len(condition.selection.herald) == modes:
            return ""
        if largest > 1 and fans_out(detector.kind):
            return ""
        capped = exact_cumulants(
            replace(self._circuit, detector=detector.with_saturation(largest)), np.arange(modes)[:, None]
        )
        if self._shots * (self._truth.cumulants[0] - capped).sum() < _SHARP_EDGE:
            return ""
        if largest > 1:
            advice = f"against the circuit's with_saturation({largest}), or set the key saturation"
            return f"no count is above {largest}: if the detectors saturate, judge them {advice}"
        return (
            "no count is above 1: if only the collision-free shots were kept, judge them with "
            f'herald=dict.fromkeys(range({modes}), (0, 1)), and if they are clicks, with detector="threshold"'
        )
