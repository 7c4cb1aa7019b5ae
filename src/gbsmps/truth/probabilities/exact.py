"""Exact probabilities of patterns, for every kind of circuit and detector."""

import warnings

import numpy as np
from numpy.typing import NDArray

from gbsmps.circuits.model import Model
from gbsmps.gaussian.states import Indices
from gbsmps.runtime.errors import InputError
from gbsmps.truth.accuracy import TOLERANCE, Values
from gbsmps.truth.probabilities.cost import seconds_for
from gbsmps.truth.probabilities.hafnians import photon_probabilities
from gbsmps.truth.probabilities.patterns import Patterns, to_patterns
from gbsmps.truth.probabilities.saturated import saturated_probabilities
from gbsmps.truth.probabilities.torontonians import click_probabilities

_SECONDS_TO_REFINE = 20  #: the time that one call may spend on computing values again with more digits
_UNDERFLOW = 1e-300  #: a smaller error is never worth more digits
_MOST_TOTAL = 2**16 - 1

# A value whose error is beyond both of these is refused.
_MOST_RELATIVE_ERROR = 0.01
_MOST_ABSOLUTE_ERROR = 1e-12

# The marginal that bounds a shot's probability stays within these.
_BOUND_SECONDS = 0.05
_BOUND_LIT_MODES = 32
_BOUND_DARK_MODES = 256


def pattern_probabilities(
    circuit: Model, patterns: Patterns, negligible: float = 0.0, seconds: float = _SECONDS_TO_REFINE
) -> Values:
    """The exact probability of each pattern of one sector, and its error.

    A value whose error is neither small beside it nor `negligible` is computed again with more digits. The worst go
    first, until `seconds` are spent.
    """
    compute = click_probabilities if circuit.detector.clicks else photon_probabilities
    compute = saturated_probabilities if circuit.detector.saturation else compute
    values, errors = compute(circuit, patterns)
    imprecise = np.flatnonzero(errors > np.maximum(TOLERANCE * values, max(negligible, _UNDERFLOW)))
    chosen = []
    for index in imprecise[np.argsort(-errors[imprecise], kind="stable")]:
        _, counts = np.unique(patterns[index], return_counts=True)
        cost = seconds_for(circuit, counts.tolist(), precise=True)
        if cost <= seconds:
            chosen.append(index)
            seconds -= cost
    if chosen:
        values[chosen], errors[chosen] = compute(circuit, patterns[chosen], precise=True)
    return Values(values, errors)


def count_probabilities(circuit: Model, counts: NDArray[np.integer], most_hours: float) -> Values:
    """The exact probability of each row of `counts`, shots × modes, whatever their totals.

    The request is refused if it would take more than `most_hours`, or if a value is lost in rounding.
    """
    rows, row_of = np.unique(counts, axis=0, return_inverse=True)
    totals = rows.sum(axis=1, dtype=np.int64)
    shapes, shots_of_shape = np.unique(np.sort(rows), axis=0, return_counts=True)
    hours = shots_of_shape @ [seconds_for(circuit, shape[shape > 0].tolist()) for shape in shapes] / 3600
    if hours > most_hours:
        raise InputError(
            f"with totals of up to {totals.max()}, these probabilities would take about {hours:.2g} "
            f"CPU-hours, but exact_hours is {most_hours:g}."
        )
    if totals.max() > _MOST_TOTAL:
        raise InputError(f"a shot has a total of {totals.max():,}, but probabilities are for up to {_MOST_TOTAL:,}.")
    values, errors = np.empty((2, len(rows)))
    for total in np.unique(totals).tolist():
        own = totals == total
        values[own], errors[own] = pattern_probabilities(circuit, to_patterns(rows[own], total))
    if (lost := errors > np.maximum(_MOST_RELATIVE_ERROR * values, _MOST_ABSOLUTE_ERROR)).any():
        shot = np.flatnonzero(lost[row_of.ravel()])[0]
        raise InputError(f"the probability of shot {shot + 1:,} is lost in rounding, and too costly with more digits.")
    return Values(values[row_of.ravel()], errors[row_of.ravel()])


def warn_of_rounding(found: Values) -> None:
    """Warn of imprecise values, for a caller who did not ask for their errors."""
    if (rough := found.errors > np.maximum(TOLERANCE * found.values, _UNDERFLOW)).any():
        warnings.warn(
            f"{rough.sum():,} of these probabilities have fewer than six digits or cannot be told from 0. They may be "
            f"off by {found.errors[rough].max():.1g}; errors=True gives each one's error.",
            stacklevel=3,
        )


def probability_bound(circuit: Model, shot: Indices) -> float:
    """A cheap upper limit on a shot's probability: that of its counts in some dark modes and a few lit ones."""
    lit = np.flatnonzero(shot)
    lit = lit[np.argsort(shot[lit], kind="stable")][:_BOUND_LIT_MODES]
    while len(lit) and seconds_for(circuit, shot[lit].tolist()) > _BOUND_SECONDS:
        lit = lit[:-1]
    modes = np.sort(np.concatenate([lit, np.flatnonzero(shot == 0)[:_BOUND_DARK_MODES]]))
    if not len(modes):
        return 1.0
    pattern = to_patterns(shot[None, modes], int(shot[modes].sum()))
    (value,), (error,) = pattern_probabilities(circuit.marginal(modes), pattern, seconds=0)
    return float(value + error)
