"""The Bayesian test on subsystems of a large circuit: do the shots favour the truth over classical light?

The score is ⟨log P_truth/P_classical⟩ of which modes have light, summed over many disjoint subsystems that are small
enough to list. True shots score the sum of the relative entropies, and the classical light's own score below zero.
"""

from collections.abc import Iterator

import numpy as np
from scipy.special import ndtr

from gbsmps.circuits.model import Model
from gbsmps.gaussian.states import Indices, Real
from gbsmps.referee.protocol import FEWEST_SHOTS, Evidence, Finding, Test
from gbsmps.referee.stream import Shots
from gbsmps.samplers.baselines.classical import classical_inputs
from gbsmps.truth.cumulants import dark_table
from gbsmps.truth.reference import Truth

_SIZE, _MOST = 10, 400
_KINDS = ("squashed", "thermal")
_FLOOR = 1e-11  # below which a pattern's probability is lost in rounding


class Subsystems(Test):
    def __init__(self, circuit: Model, truth: Truth) -> None:
        super().__init__(circuit, truth)
        self._members = _strongly_joined(truth) if circuit.by_sources else np.empty((0, _SIZE), np.int64)
        marginals = [circuit.marginal(modes) for modes in self._members]
        true = np.reshape([_patterns(each) for each in marginals], (-1, 2**_SIZE))
        mocks = [[_patterns(classical_inputs(each, kind)) for each in marginals] for kind in _KINDS]
        self._logs = np.log(true / np.reshape(mocks, (len(_KINDS), -1, 2**_SIZE)))
        self._ideals = (true * self._logs).sum(axis=(1, 2))
        self._variances = (true * self._logs**2).sum(axis=(1, 2)) - ((true * self._logs).sum(axis=2) ** 2).sum(axis=1)
        self._moments = np.zeros((3, len(_KINDS)))

    def see(self, shots: Shots) -> None:
        if len(self._members):
            scores = np.zeros((len(_KINDS), len(shots)))
            for index, modes in enumerate(self._members):
                scores += self._logs[:, index, (shots[:, modes] == 0) @ 2 ** np.arange(_SIZE)]
            self._moments += [(scores**power).sum(axis=1) for power in range(3)]

    def findings(self, evidence: Evidence) -> Iterator[Finding]:
        for index, kind in enumerate(_KINDS if len(self._members) else ()):
            (shots, first, second), ideal, name = self._moments[:, index], self._ideals[index], f"bayes_{kind}"
            if not shots:
                yield Finding(name, "it needs raw shots")
                continue
            score = first / shots
            error = np.sqrt(max(second / shots - score**2, self._variances[index], 1e-20) / shots)
            p_value = float(2 * ndtr(-abs(score - ideal) / error)) if shots >= FEWEST_SHOTS else None
            basis = (
                f"exact probabilities of {len(self._members)} subsystems of {_SIZE} modes; below 0 favours {kind} light"
            )
            yield Finding(name, basis, int(shots), float(score), float(error), float(ideal), p_value)


def _strongly_joined(truth: Truth) -> Indices:
    """Disjoint sets of modes, merged along the pairs in the order of their exact cumulants."""
    sets = {mode: [mode] for mode in range(truth.modes)}
    for one, other in truth.subsets[1][np.argsort(-abs(truth.cumulants[1]), kind="stable")].tolist():
        if sets[one] is not sets[other] and len(sets[one]) + len(sets[other]) <= _SIZE:
            sets |= dict.fromkeys(joined := sets[one] + sets[other], joined)
    full = [modes for mode, modes in sets.items() if len(modes) == _SIZE and mode == modes[0]]
    return np.array(full[:_MOST], np.int64).reshape(-1, _SIZE)


def _patterns(circuit: Model) -> Real:
    """The chance that just the modes of each mask are dark, from the chances that at least those are."""
    table = dark_table(circuit, np.arange(_SIZE)[None], 1.0).reshape((2,) * _SIZE)
    for axis in range(_SIZE):
        either, dark = np.moveaxis(table, axis, 0)
        either -= dark
    return table.ravel().clip(min=_FLOOR)
