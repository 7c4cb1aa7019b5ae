"""The Bayesian test on subsystems of a large circuit: do the shots favour the truth over classical light?

The score is ⟨log P_truth/P_classical⟩ of which modes have light, summed over many disjoint subsystems that are small
enough to list. True shots score the sum of the relative entropies, and the classical light's own score below zero.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy.special import ndtr

from gbsmps.circuits.model import Model
from gbsmps.gaussian.states import Indices, Real
from gbsmps.referee.measurement import Measurement
from gbsmps.referee.protocol import FEWEST_SHOTS, Finding, Test, not_applicable
from gbsmps.referee.second_look import second_look_at_score
from gbsmps.referee.stream import Shots
from gbsmps.samplers.baselines.classical import classical_inputs
from gbsmps.truth.cumulants import dark_table
from gbsmps.truth.reference import Truth

_SIZE = 10  # the modes in a subsystem
_MOST_SUBSYSTEMS = 400
_CLASSICAL_KINDS = ("squashed", "thermal")
_LEAST_PROBABILITY = 1e-11  # below which a pattern's probability is lost in rounding


class Subsystems(Test):
    """Only a circuit that is held by its sources has this test."""

    def __init__(self, circuit: Model, truth: Truth) -> None:
        super().__init__(circuit, truth)
        self._subsystems = _strongly_joined(truth) if circuit.by_sources else np.empty((0, _SIZE), np.int64)
        marginals, kinds = [circuit.marginal(modes) for modes in self._subsystems], len(_CLASSICAL_KINDS)
        true = np.reshape([_dark_patterns(each) for each in marginals], (-1, 2**_SIZE))
        classical = [[_dark_patterns(classical_inputs(each, kind)) for each in marginals] for kind in _CLASSICAL_KINDS]
        self._log_ratios = np.log(true / np.reshape(classical, (kinds, -1, 2**_SIZE)))  # kinds × subsystems × patterns
        entropies = (true * self._log_ratios).sum(axis=2)
        self._ideals = entropies.sum(axis=1)
        # A true shot's variance, if the subsystems were independent.
        self._least_variances = ((true * self._log_ratios**2).sum(axis=2) - entropies**2).sum(axis=1)
        self._power_sums = np.zeros((3, kinds))  # Σ score⁰ to Σ score², over the shots

    def see(self, shots: Shots) -> None:
        if len(self._subsystems):
            scores = self._scores(shots)
            self._power_sums += [(scores**power).sum(axis=1) for power in range(3)]

    def _scores(self, shots: Shots) -> Real:
        """kinds × shots."""
        scores = np.zeros((len(_CLASSICAL_KINDS), len(shots)))
        for index, modes in enumerate(self._subsystems):
            dark_masks = (shots[:, modes] == 0) @ 2 ** np.arange(_SIZE)
            scores += self._log_ratios[:, index, dark_masks]
        return scores

    def _scores_against(self, kind: int, shots: Shots) -> Real:
        return self._scores(shots)[kind]

    def findings(self, measurement: Measurement) -> Iterator[Finding]:
        if not len(self._subsystems):
            return
        for index, kind in enumerate(_CLASSICAL_KINDS):
            shots, total, total_of_squares = self._power_sums[:, index].tolist()
            if measurement.condition:
                yield not_applicable(f"bayes_{kind}", measurement.condition)
                continue
            if not shots:
                yield Finding(f"bayes_{kind}", "it needs raw shots")
                continue
            score, ideal = total / shots, float(self._ideals[index])
            variance = max(total_of_squares / shots - score**2, self._least_variances[index], 1e-20)
            error = float(np.sqrt(variance / shots))
            finding = Finding(
                f"bayes_{kind}",
                f"exact probabilities of {len(self._subsystems)} subsystems of {_SIZE} modes; "
                f"below 0 favours {kind} light",
                int(shots),
                value=score,
                error=error,
                ideal=ideal,
                p_value=float(2 * ndtr(-abs(score - ideal) / error)) if shots >= FEWEST_SHOTS else None,
            )
            # A score is bounded, so no few shots can widen its error, and that serves as the modelled one.
            yield second_look_at_score(finding, partial(self._scores_against, index), error, measurement.judged)


def _strongly_joined(truth: Truth) -> Indices:
    """Disjoint sets of modes, merged along the pairs in the order of their exact cumulants."""
    sets = {mode: [mode] for mode in range(truth.modes)}
    for one, other in truth.subsets[1][np.argsort(-abs(truth.cumulants[1]), kind="stable")].tolist():
        if sets[one] is not sets[other] and len(sets[one]) + len(sets[other]) <= _SIZE:
            sets |= dict.fromkeys(joined := sets[one] + sets[other], joined)
    full = [modes for mode, modes in sets.items() if len(modes) == _SIZE and mode == modes[0]]
    return np.array(full[:_MOST_SUBSYSTEMS], np.int64).reshape(-1, _SIZE)


def _dark_patterns(circuit: Model) -> Real:
    """The chance that just the modes of each mask are dark, from the chances that at least those are."""
    table = dark_table(circuit, np.arange(_SIZE)[None], 1.0).reshape((2,) * _SIZE)
    for axis in range(_SIZE):
        either, dark = np.moveaxis(table, axis, 0)
        either -= dark
    return table.ravel().clip(min=_LEAST_PROBABILITY)
