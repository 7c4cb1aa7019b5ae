"""The CPU time of a probability, from rates that were measured on one core."""

import math

from gbsmps.circuits.model import Model
from gbsmps.truth.accuracy import EVALUATIONS
from gbsmps.truth.few_photons import seconds_per_table

_SECONDS_PER_PATTERN = 2e-6  #: the overhead of any pattern
_SECONDS_PER_CLICK_TERM = 8e-7  #: a term of a click pattern's alternating sum
_SECONDS_PER_HAFNIAN = 3e-6  #: the overhead of one run of the Fock recurrence
_SECONDS_PER_ENTRY = 2e-8  #: an entry of that recurrence's table
_SECONDS_PER_SIEVE_STEP = 1.6e-8
_SECONDS_PER_BALL = 1e-6  #: an operation in ball arithmetic
_BALLS_PER_CLICK_TERM = 40

#: An estimate by importance sampling costs this for each count, and grows as the square beyond `_LINEAR_COUNTS`.
_SECONDS_PER_ESTIMATED_COUNT = 2.5e-4
_LINEAR_COUNTS = 40

#: The largest table of the Fock recurrence, in entries of 16 bytes.
MOST_ENTRIES = 2**27

#: The factor by which `_table_entries` may overstate a table near that limit.
_OVERCOUNT = 4

#: A photon that is alone in its mode multiplies the table by e^(-0.35)·2², since not every entry is reached.
_LOG_SAVING_PER_LONE_PHOTON = 0.35

#: With this many photons in one mode, the sieve loses its digits.
_SIEVE_BELOW = 10

#: The logarithm of a number of steps that nobody will wait for. Two such numbers multiply without overflow.
_LOG_FOREVER = 300


def seconds_per_pattern(circuit: Model, total: int) -> float:
    """The time of one exact probability in the sector `total`, for the most even pattern, which is the dearest."""
    each, more = divmod(total, circuit.modes)
    counts = [each + 1] * more + [each] * (circuit.modes - more)
    return seconds_for(circuit, [count for count in counts if count])


def seconds_for(circuit: Model, counts: list[int], precise: bool = False) -> float:
    """The time for a pattern with these `counts` in its lit modes. With `precise`, it is in ball arithmetic."""
    if (saturation := circuit.detector.saturation) in counts:
        seconds = math.inf if precise else _with_saturated_modes(counts, circuit.detector.most, circuit.parts)
    elif circuit.detector.clicks and not saturation:
        per_term = _BALLS_PER_CLICK_TERM * _SECONDS_PER_BALL if precise else _SECONDS_PER_CLICK_TERM
        seconds = circuit.parts * per_term * _capped_exp(_log_subpatterns(counts))
    elif precise:
        seconds = _photons_in_balls(counts, circuit.parts)
    else:
        seconds = _photons_in_doubles(counts, circuit.parts)
    return EVALUATIONS * (_SECONDS_PER_PATTERN + seconds)


def seconds_per_estimate(total: int) -> float:
    """The time to estimate one probability of `total` photons or clicks by importance sampling."""
    return _SECONDS_PER_ESTIMATED_COUNT * total * max(1, total / _LINEAR_COUNTS)


def may_sieve(counts: list[int]) -> bool:
    """Whether the recurrence's table may be too large, and a sum by inclusion and exclusion could take its place."""
    return _table_entries(counts) > MOST_ENTRIES and max(counts) < _SIEVE_BELOW


def _with_saturated_modes(counts: list[int], saturation: int, parts: int) -> float:
    """There is a table for each way to trace out some of them."""
    sizes, saturated = [count + 1 for count in counts if count < saturation], counts.count(saturation)
    ways = [_capped_exp(math.log(math.comb(saturated, kept))) for kept in range(saturated + 1)]
    return sum(own * seconds_per_table(sizes + [saturation] * kept, parts) for kept, own in enumerate(ways))


def _photons_in_doubles(counts: list[int], parts: int) -> float:
    subpatterns, entries = _capped_exp(_log_subpatterns(counts)), _table_entries(counts)
    if may_sieve(counts) and entries > _OVERCOUNT * MOST_ENTRIES:
        whole_pattern = _SECONDS_PER_SIEVE_STEP * subpatterns * len(counts) ** 2 * sum(counts)
    else:
        whole_pattern = _SECONDS_PER_ENTRY * entries
    if parts == 1:
        return _SECONDS_PER_HAFNIAN + whole_pattern
    # Each part needs every subpattern. Together their tables are about ∏(1.4 + n/3) times the whole pattern's.
    all_tables = _capped_exp(sum(math.log(1.4 + count / 3) for count in counts))
    return parts * (_SECONDS_PER_HAFNIAN * subpatterns + whole_pattern * all_tables)


def _photons_in_balls(counts: list[int], parts: int) -> float:
    log_subpatterns = _log_subpatterns(counts)
    operations_per_entry = 2 * len(counts) + 2
    entries = _capped_exp(2 * log_subpatterns)  # a subpattern for the ket, and one for the bra
    tables = 1 if parts == 1 else parts * _capped_exp(log_subpatterns)
    return _SECONDS_PER_BALL * operations_per_entry * entries * tables


def _table_entries(counts: list[int]) -> float:
    """About how many entries the recurrence fills. An entry is a subpattern of the ket and one of the bra."""
    return _capped_exp(2 * _log_subpatterns(counts) - _LOG_SAVING_PER_LONE_PHOTON * counts.count(1))


def _log_subpatterns(counts: list[int]) -> float:
    """log ∏(n + 1), the number of patterns that have at most these counts."""
    return sum(math.log(count + 1) for count in counts)


def _capped_exp(log: float) -> float:
    return math.exp(min(log, _LOG_FOREVER))
