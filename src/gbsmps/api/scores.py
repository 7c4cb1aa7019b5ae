"""`gbsmps.score`, and the exact values that it compares shots with. See docs/judging.md."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gbsmps.circuits.from_arrays import circuit_from_arrays
from gbsmps.circuits.model import ModelHolder
from gbsmps.gaussian.states import Real
from gbsmps.referee.scores import score_shots
from gbsmps.referee.statistics import HIGHEST_ORDER
from gbsmps.results.shots import GivenShots, Samples
from gbsmps.runtime.device import DeviceName
from gbsmps.runtime.errors import InputError
from gbsmps.runtime.limits import whole_number
from gbsmps.runtime.threads import available_cores
from gbsmps.simulation.devices import device_named
from gbsmps.truth import cumulants
from gbsmps.truth.reference import checked_groups, grouped_distribution, total_distributions
from gbsmps.truth.totals.clicks import ROUGH
from gbsmps.truth.totals.distributions import Distribution


def score(
    cov: ArrayLike | ModelHolder,
    samples: Samples,
    *,
    detector: str | None = None,
    fanout: int | None = None,
    mean: ArrayLike | None = None,
    hbar: float = 2,
    quadratures: str = "xxpp",
    layout: str | None = None,
    highest_order: int | None = None,
    device: DeviceName = "cpu",
) -> dict[str, Any]:
    """Compare shots with the state's exact statistics. `judge` turns such scores into verdicts.

    Args:
        cov: A Circuit, or the 2M × 2M covariance.
        samples: An array of shots × modes, a histogram {pattern: count}, or a file of either.
        detector: "pnr", "threshold" or "ppnrd". By default the Circuit's own, or "pnr".
        fanout: The threshold detectors at each output, for "ppnrd".
        mean: The 2M means of the quadratures.
        hbar: The vacuum's variance is `hbar`/2.
        quadratures: Their order in `cov` and `mean`, "xxpp" or "xpxp".
        layout: That of the file, if it is in an experiment's own.
        highest_order: Adds `["spearman"]`, the rank correlation for each order up to this.
        device: Where the products of counts are summed: "cpu" or "gpu".

    Returns:
        The keys of scores.json, such as `["two_point"]["slope"]`.

    Raises:
        ValueError: For bad input.

    Example:
        >>> import numpy as np, gbsmps
        >>> gbsmps.score(3 * np.eye(2), [[0], [1], [5]])["totals"]["mean"]
        2.0
    """
    circuit = circuit_from_arrays(cov, mean=mean, hbar=hbar, detector=detector, fanout=fanout, quadratures=quadratures)
    if highest_order is not None:
        highest_order = whole_number("highest_order", highest_order, HIGHEST_ORDER)
    shots = GivenShots(samples, circuit.modes, layout)
    return score_shots(circuit, shots, highest_order, available_cores(), device_named(device))


def exact_cumulants(
    cov: ArrayLike | ModelHolder,
    subsets: ArrayLike,
    *,
    detector: str | None = None,
    fanout: int | None = None,
    mean: ArrayLike | None = None,
    hbar: float = 2,
    quadratures: str = "xxpp",
) -> Real:
    """Joint cumulants of the counts in different modes. Cancellation moves none by more than 10⁻⁷.

    Args:
        cov: A Circuit, or the 2M × 2M covariance.
        subsets: A table whose rows list one to six different modes.
        detector: "pnr", "threshold" or "ppnrd". By default the Circuit's own, or "pnr".
        fanout: The threshold detectors at each output, for "ppnrd".
        mean: The 2M means of the quadratures.
        hbar: The vacuum's variance is `hbar`/2.
        quadratures: Their order in `cov` and `mean`, "xxpp" or "xpxp".

    Returns:
        A value for each row. That of one mode is its mean.

    Raises:
        ValueError: For bad input.

    Example:
        >>> import numpy as np, gbsmps
        >>> gbsmps.exact_cumulants(3 * np.eye(4), [[0], [1]]).tolist()
        [1.0, 1.0]
    """
    circuit = circuit_from_arrays(cov, mean=mean, hbar=hbar, detector=detector, fanout=fanout, quadratures=quadratures)
    rows = np.asarray(subsets)
    if rows.ndim != 2 or rows.dtype.kind not in "iu" or not 1 <= rows.shape[1] <= HIGHEST_ORDER:
        raise InputError(f"subsets: it must be a table of mode numbers, with 1 to {HIGHEST_ORDER} in each row.")
    if ((rows < 0) | (rows >= circuit.modes)).any() or not np.diff(np.sort(rows)).all():
        raise InputError(f"subsets: each row must hold different modes from 0 to {circuit.modes - 1}.")
    return cumulants.exact_cumulants(circuit, rows.astype(np.int64))


def exact_totals(
    cov: ArrayLike | ModelHolder,
    *,
    halves: bool = False,
    split: Sequence[int] | Sequence[Sequence[int]] | None = None,
    detector: str | None = None,
    fanout: int | None = None,
    mean: ArrayLike | None = None,
    hbar: float = 2,
    quadratures: str = "xxpp",
) -> Distribution:
    """The distribution of the total count, or the joint one of the totals in two groups of modes.

    Args:
        cov: A Circuit, or the 2M × 2M covariance.
        halves: Whether the groups are the first and the second half of the modes.
        split: Any two lists of modes as the groups, or one that is set against the rest.
        detector: "pnr", "threshold" or "ppnrd". By default the Circuit's own, or "pnr".
        fanout: The threshold detectors at each output, for "ppnrd".
        mean: The 2M means of the quadratures.
        hbar: The vacuum's variance is `hbar`/2.
        quadratures: Their order in `cov` and `mean`, "xxpp" or "xpxp".

    Returns:
        The `probabilities`, the `method` and that method's `error`, as a total variation distance. An error above
        0.05 comes with a warning. A circuit of thousands of modes has its counts in bins of `width`.

    Raises:
        ValueError: For bad input, or if the distribution is out of reach.

    Example:
        >>> import numpy as np, gbsmps
        >>> gbsmps.exact_totals(3 * np.eye(2)).probabilities[:3].round(6).tolist()
        [0.5, 0.25, 0.125]
    """
    circuit = circuit_from_arrays(cov, mean=mean, hbar=hbar, detector=detector, fanout=fanout, quadratures=quadratures)
    if split is None:
        of_total, of_halves = total_distributions(circuit, halves)
        distribution = of_halves if halves else of_total
    else:
        distribution = grouped_distribution(circuit, checked_groups("split", split, circuit.modes))
    if distribution is None:
        raise InputError("cov: this distribution is out of reach for such a state. See docs/statistics.md.")
    if distribution.error > ROUGH:
        warnings.warn(
            f"phase space has heavy tails here, so this may be off by {distribution.error:.2g}.", stacklevel=2
        )
    return distribution
