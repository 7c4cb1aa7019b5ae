"""What a probability costs, from rates measured on one core."""

import math

from gbsmps.circuits.model import Model
from gbsmps.truth.accuracy import EVALUATIONS

_SECONDS_PER_PATTERN = 2e-6
_SECONDS_PER_CLICK_TERM = 8e-7
_SECONDS_PER_HAFNIAN, _SECONDS_PER_ENTRY = 3e-6, 2e-8
_SECONDS_PER_SIEVE_STEP = 1.6e-8
_SECONDS_PER_BALL = 1e-6
_SECONDS_PER_ESTIMATED_PHOTON = 4e-4

#: The largest table of the Fock recurrence, in entries of 16 bytes.
MOST_ENTRIES = 2**27
_OVERCOUNT = 4  # of `_entries`, near that limit
_SIEVE_BELOW = 10  # photons in a mode, from which a sieve loses its digits

_FOREVER = 600  # the logarithm of a number of steps that still fits a float


def seconds_per_pattern(circuit: Model, total: int) -> float:
    """The CPU time of one exact probability in the sector `total`, for the most even pattern, where it is largest."""
    each, more = divmod(total, circuit.modes)
    return seconds_for(circuit, [each + 1] * more + [each] * (circuit.modes - more) * bool(each))


def seconds_for(circuit: Model, counts: list[int], precise: bool = False) -> float:
    """The same for a pattern with these `counts` in its lit modes. `precise` is in ball arithmetic."""
    parts, terms = circuit.parts, sum(math.log(count + 1) for count in counts)
    if circuit.detector.clicks:
        seconds = parts * (40 * _SECONDS_PER_BALL if precise else _SECONDS_PER_CLICK_TERM) * _exp(terms)
    elif precise:
        seconds = (
            _SECONDS_PER_BALL * (2 * len(counts) + 2) * _exp(2 * terms) * (1 if parts == 1 else parts * _exp(terms))
        )
    else:
        largest = _SECONDS_PER_ENTRY * _entries(counts)
        if may_sieve(counts) and _entries(counts) > _OVERCOUNT * MOST_ENTRIES:
            largest = _SECONDS_PER_SIEVE_STEP * _exp(terms) * len(counts) ** 2 * sum(counts)
        seconds = _SECONDS_PER_HAFNIAN + largest
        if parts > 1:
            smaller = _exp(sum(math.log(1.4 + count / 3) for count in counts))
            seconds = parts * (_SECONDS_PER_HAFNIAN * _exp(terms) + largest * smaller)
    return EVALUATIONS * (_SECONDS_PER_PATTERN + seconds)


def may_sieve(counts: list[int]) -> bool:
    """Whether the recurrence's table may be too large, and a sum by inclusion and exclusion could take its place."""
    return _entries(counts) > MOST_ENTRIES and max(counts) < _SIEVE_BELOW


def seconds_per_estimate(total: int) -> float:
    return _SECONDS_PER_ESTIMATED_PHOTON * total * max(1, total / 25)


def _entries(counts: list[int]) -> float:
    """The recurrence reaches 1.62 patterns for each photon that is alone in its mode, not 2."""
    return _exp(2 * sum(math.log(count + 1) for count in counts) - 0.35 * counts.count(1))


def _exp(log: float) -> float:
    return math.exp(min(log, _FOREVER / 2))
