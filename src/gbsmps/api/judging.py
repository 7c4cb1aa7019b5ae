"""`gbsmps.judge`: every test of every sampler, as one table. See docs/referee.md."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Literal

from numpy.typing import ArrayLike

from gbsmps.api.scores import HIGHEST_ORDER, SUBSETS
from gbsmps.api.sector_tests import checked_effort, plan_and_tally
from gbsmps.calibration.overall import OverallFit, calibrated, fit_calibration
from gbsmps.circuits.from_arrays import circuit_from_arrays
from gbsmps.circuits.model import Model, ModelHolder
from gbsmps.gaussian.states import Indices
from gbsmps.referee.hearing import hear_orders, hear_sectors, hear_shots
from gbsmps.referee.protocol import Finding
from gbsmps.referee.sectors.evidence import sector_evidence
from gbsmps.referee.sectors.plan import SectorProbabilities
from gbsmps.referee.statistics import Statistics
from gbsmps.referee.stream import Shots
from gbsmps.referee.verdicts import verdict_table
from gbsmps.results.shots import Samples, named_samples, reading_shots
from gbsmps.runtime.errors import InputError, blame
from gbsmps.runtime.limits import whole_number
from gbsmps.runtime.threads import available_cores
from gbsmps.samplers.exact import HOURS
from gbsmps.truth.reference import Splits, Truth, checked_splits, ground_truth, truth_by_order

if TYPE_CHECKING:
    from pandas import DataFrame


def judge(
    cov: ArrayLike | ModelHolder,
    samples: Samples | Mapping[str, Samples],
    *,
    detector: str | None = None,
    fanout: int | None = None,
    mean: ArrayLike | None = None,
    hbar: float = 2,
    quadratures: str = "xxpp",
    layout: str | None = None,
    highest_order: int = HIGHEST_ORDER,
    sectors: Sequence[int] | Literal["auto"] = "auto",
    estimated_sectors: Sequence[int] = (),
    xeb_shots: int = 10**4,
    exact_hours: float = HOURS,
    splits: Splits | None = None,
    fit: str | None = None,
) -> "DataFrame":
    """Test whether each sampler's shots are consistent with the ground truth, and rank the samplers.

    Args:
        cov: A Circuit, or the 2M × 2M covariance.
        samples: Each sampler's shots by its name, as an array of shots × modes or a file. One alone is "samples".
        detector: "pnr", "threshold" or "ppnrd". By default the Circuit's own, or "pnr".
        fanout: The threshold detectors at each output, for "ppnrd".
        mean: The 2M means of the quadratures.
        hbar: The vacuum's variance is `hbar`/2.
        quadratures: Their order in `cov` and `mean`, "xxpp" or "xpxp".
        layout: That of all the files, if they are in an experiment's own.
        highest_order: Of the cumulants, from 3 to 6.
        sectors: The totals at which to test TVD and XEB. "auto" takes those that a few CPU-minutes allow.
        estimated_sectors: More totals for XEB, whose probabilities are estimated. For photon numbers only.
        xeb_shots: The most shots to take in a sector that has only XEB.
        exact_hours: The most CPU-hours for the sectors that are asked for by number.
        splits: More grouped counts to test, by name: two lists of modes, or one that is set against the rest.
        fit: A sampler's name. It is judged again, as "NAME (fitted truth)", against the transmission, squeezing and
            thermal noise that fit its means and totals. The table's `attrs["fit"]` has those.

    Returns:
        A row for each sampler and test, with the columns `sampler`, `test`, `value`, `error`, `ideal`, `shots`,
        `p_value`, `upper`, `verdict`, `rank` and `basis`. A verdict is "consistent", "rejected", "undecided" or
        "no data". Each sampler has a row whose test is "overall". Rank 1 is the best, and NaN is unranked.

    Raises:
        ValueError: For bad input, or sectors that would take more than `exact_hours`.

    Example:
        >>> import numpy as np, gbsmps
        >>> rng = np.random.default_rng(1)
        >>> shots = {"right": rng.geometric(1 / 2, (5000, 2)) - 1, "wrong": rng.poisson(1, (5000, 2))}
        >>> table = gbsmps.judge(3 * np.eye(4), shots, sectors=[])  # two thermal modes of one photon each
        >>> table.query("test == 'overall'")[["sampler", "verdict", "rank"]].values.tolist()
        [['right', 'consistent', 1.0], ['wrong', 'rejected', 2.0]]
    """
    circuit = circuit_from_arrays(cov, mean=mean, hbar=hbar, detector=detector, fanout=fanout, quadratures=quadratures)
    named, threads = named_samples(samples), available_cores()
    highest_order = whole_number("highest_order", highest_order, HIGHEST_ORDER, 3)
    if fit is not None and fit not in named:
        raise InputError(f"fit: it must be the name of one of the samplers, not {fit!r}.")
    effort, groups = checked_effort(10**6, xeb_shots, exact_hours), checked_splits(splits or {}, circuit.modes)
    truth = ground_truth(circuit, groups)
    plan, tallies = plan_and_tally(circuit, truth.totals, named, layout, effort, sectors, estimated_sectors)
    evidence = sector_evidence(circuit, plan, tallies, SectorProbabilities(circuit))
    by_order = truth_by_order(circuit, highest_order, SUBSETS) if min(highest_order, circuit.modes) > 3 else None
    findings = {}
    for name, own in named.items():
        with reading_shots(own, layout, circuit.modes, name) as chunks:
            statistics, findings[name] = hear_shots(circuit, truth, chunks, threads)
        if name == fit:
            with blame("fit"):
                calibration = fitted_calibration(circuit, statistics)
        del statistics
        with reading_shots(own, layout, circuit.modes, name) as chunks:
            findings[name] += hear_orders(circuit, truth, by_order, chunks, threads)[2]
        findings[name] += hear_sectors(circuit, truth, evidence[name])
    if fit is None:
        return verdict_table(findings)
    with reading_shots(named[fit], layout, circuit.modes, fit) as chunks:
        table = verdict_table(findings, {fit: hear_fitted(circuit, calibration, groups, lambda _: chunks, threads)})
    table.attrs["fit"] = calibration._asdict()
    return table


def fitted_calibration(circuit: Model, statistics: Statistics) -> OverallFit:
    if not statistics.cumulants or statistics.totals is None:
        raise InputError("a fit needs the sampler's means and the distribution of its total.")
    return fit_calibration(circuit, statistics.shots, statistics.cumulants[0].values, statistics.totals)


def hear_fitted(
    circuit: Model,
    calibration: OverallFit,
    groups: Mapping[str, tuple[Indices, Indices]],
    shown: Callable[[Truth], Iterable[Shots] | Statistics],
    threads: int = 1,
) -> list[Finding]:
    """The first pass against the fitted truth. `shown` takes that truth, and gives the shots or their statistics."""
    state = calibrated(circuit, calibration)
    truth = ground_truth(state, groups)
    note = "; the truth is fitted to these means and totals: transmission × {:.4f}, squeezing × {:.4f}, thermal {:.4f}"
    findings = hear_shots(state, truth, shown(truth), threads)[1]
    return [each._replace(basis=each.basis + note.format(*calibration) * bool(each.shots)) for each in findings]
