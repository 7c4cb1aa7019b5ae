"""The four-point slope over all quadruples, in a circuit that has too many of them for the pass over random subsets.

Each quadruple's cumulant is far below its noise, so the slope's error falls as the root of their number.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy.special import ndtr, ndtri

from gbsmps.referee.measurement import Measurement
from gbsmps.referee.protocol import ABOVE_LIMIT, Finding, Test, not_applicable
from gbsmps.referee.second_look import second_look_at_score
from gbsmps.truth.cumulants import affordable_cumulants
from gbsmps.truth.quadruples import quadruple_form

_NAME = "all_quadruples_slope"
_MOST_MODES = 100  # 3.9 million quadruples
_FEWEST_SHOTS = 10_000  # fewer would not repay the exact cumulants
_MOST_PRODUCTS = 2**38  # quadruples × shots
_MOST_SECONDS = 30  # for the exact cumulants


class AllQuadruples(Test):
    of_pass = "high orders"

    def findings(self, measurement: Measurement) -> Iterator[Finding]:
        quadruples, by_order, judged = math.comb(self.truth.modes, 4), measurement.by_order, measurement.judged
        if self.circuit.by_sources or self.truth.modes > _MOST_MODES or not by_order or len(by_order.cumulants) < 4:
            return
        if len(by_order.cumulants[3]) == quadruples:  # `four_point_slope` has them all
            return
        if measurement.condition:
            yield not_applicable(_NAME, measurement.condition)
            return
        if judged is None or measurement.shots < _FEWEST_SHOTS:
            yield Finding(_NAME, f"it needs {_FEWEST_SHOTS:,} raw shots")
            return
        if quadruples > affordable_cumulants(self.circuit, 4, _MOST_SECONDS):
            yield Finding(_NAME, "so many exact cumulants of saturated counts are out of reach")
            return
        means, covariances = self.truth.cumulants[:2]
        if (form := quadruple_form(self.circuit, means, self.truth.variances, covariances)) is None:
            yield Finding(_NAME, "the exact cumulants all vanish, so there is no slope")
            return

        pieces, lacking = [], _MOST_PRODUCTS // quadruples
        for chunk in judged.chunks():
            pieces.append(form.scores(chunk[:lacking]))
            if not (lacking := lacking - len(pieces[-1])):
                break
        scores = np.concatenate(pieces)
        shots, slope = len(scores), float(scores.mean())
        modelled_error = math.sqrt(form.least_variance / shots)
        error = max(float(scores.std()) / math.sqrt(shots), modelled_error)
        finding = Finding(
            _NAME,
            f"{quadruples:,} exact cumulants; z test",
            shots,
            value=slope,
            error=error,
            ideal=1,
            p_value=float(2 * ndtr(-abs(slope - 1) / error)),
            upper=float(abs(slope - 1) - ndtri(ABOVE_LIMIT / 2) * error),
        )
        yield second_look_at_score(finding, form.scores, modelled_error, judged)
