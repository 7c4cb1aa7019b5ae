"""The tests by sector and the exact sampler, as library functions. See docs/judging.md."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gbsmps.circuits.from_arrays import circuit_from_arrays
from gbsmps.circuits.model import ModelHolder
from gbsmps.gaussian.states import Real
from gbsmps.referee.sectors.plan import TVD_SHOTS, XEB_SHOTS, checked_hours, checked_sector_request
from gbsmps.referee.sectors.scores import score_shots_by_sector
from gbsmps.referee.stream import detected
from gbsmps.results.shots import GivenShots, Samples, shots_by_name
from gbsmps.runtime import limits
from gbsmps.runtime.errors import blame
from gbsmps.runtime.limits import checked_seed
from gbsmps.runtime.threads import available_cores
from gbsmps.samplers.exact import HOURS, ExactSampler
from gbsmps.samplers.protocol import stream
from gbsmps.truth.probabilities.exact import count_probabilities, warn_of_rounding


def score_sectors(
    cov: ArrayLike | ModelHolder,
    samples: Samples | Mapping[str, Samples],
    sectors: Sequence[int] | Literal["auto"] = "auto",
    *,
    detector: str | None = None,
    fanout: int | None = None,
    mean: ArrayLike | None = None,
    hbar: float = 2,
    quadratures: str = "xxpp",
    layout: str | None = None,
    estimated_sectors: Sequence[int] = (),
    tvd_shots: int = TVD_SHOTS,
    xeb_shots: int = XEB_SHOTS,
    exact_hours: float = HOURS,
) -> dict[str, Any]:
    """TVD, XEB and the Bayesian test within the shots of each total.

    Args:
        cov: A Circuit, or the 2M × 2M covariance.
        samples: Each sampler's shots by its name, as an array of shots × modes or a file. One alone is "samples".
        sectors: The totals. "auto" takes those that a few CPU-minutes allow.
        detector: "pnr", "threshold" or "ppnrd". By default the Circuit's own, or "pnr".
        fanout: The threshold detectors at each output, for "ppnrd".
        mean: The 2M means of the quadratures.
        hbar: The vacuum's variance is `hbar`/2.
        quadratures: Their order in `cov` and `mean`, "xxpp" or "xpxp".
        layout: That of all the files, if they are in an experiment's own.
        estimated_sectors: More totals for XEB, whose probabilities are estimated. Not for distinguishable parts.
        tvd_shots: The most shots, and patterns, of a sector that has a TVD.
        xeb_shots: The most shots to take in a sector that has only XEB.
        exact_hours: The most CPU-hours, by estimate.

    Returns:
        The keys of sectors.json.

    Raises:
        ValueError: For bad input, too costly a sector, or one whose probabilities do not add up to Pr(N).

    Example:
        >>> import numpy as np, gbsmps
        >>> (sector,) = gbsmps.score_sectors(3 * np.eye(4), [[1, 0]] * 50, [1])["sectors"]
        >>> round(sector["scores"]["samples"]["tvd"], 6)
        0.5
    """
    circuit = circuit_from_arrays(cov, mean=mean, hbar=hbar, detector=detector, fanout=fanout, quadratures=quadratures)
    request = checked_sector_request(sectors, estimated_sectors, tvd_shots, xeb_shots, exact_hours)
    return score_shots_by_sector(circuit, shots_by_name(samples, circuit.modes, layout), request)


def exact_probabilities(
    cov: ArrayLike | ModelHolder,
    samples: Samples,
    *,
    detector: str | None = None,
    fanout: int | None = None,
    mean: ArrayLike | None = None,
    hbar: float = 2,
    quadratures: str = "xxpp",
    exact_hours: float = HOURS,
    errors: bool = False,
) -> Real | tuple[Real, Real]:
    """The ground truth's probability of each shot.

    Args:
        cov: A Circuit, or the 2M × 2M covariance.
        samples: An array of shots × modes, or a file of them. Each pattern of a histogram counts as one shot.
        detector: "pnr", "threshold" or "ppnrd". By default the Circuit's own, or "pnr".
        fanout: The threshold detectors at each output, for "ppnrd".
        mean: The 2M means of the quadratures.
        hbar: The vacuum's variance is `hbar`/2.
        quadratures: Their order in `cov` and `mean`, "xxpp" or "xpxp".
        exact_hours: The most CPU-hours, by estimate.
        errors: Whether to return the errors too. If not, a value with fewer than six digits gives a warning.

    Returns:
        A probability for each shot; with `errors`, those and a limit on the absolute error of each.

    Raises:
        ValueError: For bad input, or a probability that costs too much or is lost in rounding.

    Example:
        >>> import numpy as np, gbsmps
        >>> gbsmps.exact_probabilities(np.eye(2), [[180]], mean=[26, 0]).round(8).tolist()
        [0.02093476]
    """
    circuit = circuit_from_arrays(cov, mean=mean, hbar=hbar, detector=detector, fanout=fanout, quadratures=quadratures)
    hours = checked_hours(exact_hours)
    with GivenShots(samples, circuit.modes).rows() as chunks:
        counts = np.concatenate(list(detected(chunks, circuit.modes, circuit.detector)))
        found = count_probabilities(circuit, counts, hours)
    if errors:
        return found
    warn_of_rounding(found)
    return found.values


def sample_exact(
    cov: ArrayLike | ModelHolder,
    shots: int,
    *,
    detector: str | None = None,
    fanout: int | None = None,
    mean: ArrayLike | None = None,
    hbar: float = 2,
    quadratures: str = "xxpp",
    seed: int | None = None,
    exact_hours: float = HOURS,
) -> NDArray[np.int32]:
    """Shots from the ground truth itself. The cost is exponential in the number of photons.

    Args:
        cov: A Circuit, or the 2M × 2M covariance.
        shots: How many to draw.
        detector: "pnr", "threshold" or "ppnrd". By default the Circuit's own, or "pnr".
        fanout: The threshold detectors at each output, for "ppnrd".
        mean: The 2M means of the quadratures.
        hbar: The vacuum's variance is `hbar`/2.
        quadratures: Their order in `cov` and `mean`, "xxpp" or "xpxp".
        seed: The same one gives the same shots.
        exact_hours: The most CPU-hours, by estimate.

    Returns:
        Counts, shots × modes.

    Raises:
        ValueError: For bad input, or a request that costs too much.

    Example:
        >>> import numpy as np, gbsmps
        >>> gbsmps.sample_exact(3 * np.eye(4), 10, seed=1).shape
        (10, 2)
    """
    circuit = circuit_from_arrays(cov, mean=mean, hbar=hbar, detector=detector, fanout=fanout, quadratures=quadratures)
    shots, hours = limits.whole_number("shots", shots, limits.SHOTS), checked_hours(exact_hours)
    seed = checked_seed(seed)
    with blame("cov"):
        sampler = ExactSampler(circuit, shots=shots, hours=hours)
        return np.concatenate([batch.counts for batch in stream(sampler, seed, [range(shots)], available_cores())])
