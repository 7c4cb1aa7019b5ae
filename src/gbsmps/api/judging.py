"""`gbsmps.judge`: every test of every sampler, as one table. See docs/judging.md."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Literal

from numpy.typing import ArrayLike

from gbsmps.calibration.overall import fit_calibration, fitted_findings, require_fittable
from gbsmps.circuits.from_arrays import circuit_from_arrays
from gbsmps.circuits.model import ModelHolder
from gbsmps.referee.condition import Condition, require_unselected
from gbsmps.referee.judging import Referee
from gbsmps.referee.sectors.plan import TVD_SHOTS, XEB_SHOTS, checked_sector_request
from gbsmps.referee.statistics import HIGHEST_ORDER, LOW_ORDERS
from gbsmps.referee.verdicts import verdict_table
from gbsmps.results.shots import Samples, shots_by_name
from gbsmps.runtime.device import DeviceName
from gbsmps.runtime.errors import InputError, blame
from gbsmps.runtime.limits import whole_number
from gbsmps.runtime.threads import available_cores
from gbsmps.samplers.exact import HOURS
from gbsmps.simulation.devices import device_named
from gbsmps.truth.reference import Splits, checked_splits, ground_truth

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
    xeb_shots: int = XEB_SHOTS,
    exact_hours: float = HOURS,
    splits: Splits | None = None,
    fit: str | None = None,
    total: int | Sequence[int] | Literal["observed"] | None = None,
    herald: Mapping[int, int | Sequence[int | None]] | None = None,
    device: DeviceName = "cpu",
) -> "DataFrame":
    """Test whether each sampler's shots are consistent with the ground truth, and rank the samplers.

    Args:
        cov: A Circuit, or the 2M × 2M covariance.
        samples: Each sampler's shots by its name, as an array of shots × modes, a histogram {pattern: count} or a
            file. One alone is "samples".
        detector: "pnr", "threshold" or "ppnrd". By default the Circuit's own, or "pnr".
        fanout: The threshold detectors at each output, for "ppnrd".
        mean: The 2M means of the quadratures.
        hbar: The vacuum's variance is `hbar`/2.
        quadratures: Their order in `cov` and `mean`, "xxpp" or "xpxp".
        layout: That of all the files, if they are in an experiment's own.
        highest_order: Of the cumulants, from 3 to 6.
        sectors: The totals at which to test TVD and XEB. "auto" takes those that a few CPU-minutes allow.
        estimated_sectors: More totals for XEB, whose probabilities are estimated.
        xeb_shots: The most shots to take in a sector that has only XEB.
        exact_hours: The most CPU-hours for the sectors that are asked for by number.
        splits: More grouped counts to test, by name: two lists of modes, or one that is set against the rest.
        fit: A sampler's name. It is judged again, as "NAME (fitted truth)", against the transmission, squeezing and
            thermal noise that fit its means and totals. The table's `attrs["fit"]` has those.
        total: Judge only the shots with this total, or with one from (least, most), against the truth given that.
            "observed" takes each shot's own total as given, however the totals were chosen.
        herald: Likewise for these counts in these modes, as in `sample`.
        device: Where the products of counts are summed: "cpu" or "gpu".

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
    condition = Condition.of(total, herald)
    if condition and condition.selection:
        condition.selection.require_possible(circuit)
    sources = shots_by_name(samples, circuit.modes, layout, selected=condition is not None, judged=True)
    highest_order = whole_number("highest_order", highest_order, HIGHEST_ORDER, LOW_ORDERS)
    request = checked_sector_request(sectors, estimated_sectors, TVD_SHOTS, xeb_shots, exact_hours)
    groups = checked_splits(splits or {}, circuit.modes)
    if fit is not None:
        with blame("fit"):
            if fit not in sources:
                raise InputError(f"it must be the name of one of the samplers, not {fit!r}.")
            require_unselected(condition)
            require_fittable(circuit)

    summing = device_named(device)
    referee = Referee(circuit, ground_truth(circuit, groups), available_cores(), condition, summing)
    judged = referee.judge(sources, request, highest_order)
    findings = {name: judgement.findings for name, judgement in judged.items()}
    if fit is None:
        return verdict_table(findings, given=condition)
    with blame("fit"):
        parameters = fit_calibration(circuit, judged[fit].statistics)
    table = verdict_table(findings, {fit: fitted_findings(referee, parameters, sources[fit])})
    table.attrs["fit"] = parameters._asdict()
    return table
