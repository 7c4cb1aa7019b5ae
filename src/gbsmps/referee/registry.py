"""The tests, in the table's order. A new one needs its own module and a line here."""

from gbsmps.referee.checks import (
    cumulants,
    dependence,
    forbidden,
    grouped_counts,
    pairing,
    parities,
    quadruples,
    repeats,
    subsystems,
    total_moments,
    tvd_and_xeb,
)
from gbsmps.referee.protocol import Test

TESTS: list[type[Test]] = [
    forbidden.Forbidden,
    grouped_counts.GroupedCounts,
    total_moments.TotalMoments,
    parities.Parities,
    cumulants.LowOrders,
    pairing.Pairing,
    subsystems.Subsystems,
    repeats.Repeats,
    dependence.Dependence,
    cumulants.HighOrders,
    quadruples.AllQuadruples,
    tvd_and_xeb.SectorDistance,
    tvd_and_xeb.CrossEntropy,
]
