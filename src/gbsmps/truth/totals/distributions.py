"""A distribution of counts, exact or with a stated error, and its distance from observed frequencies."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import gammaln, xlog1py, xlogy

from gbsmps.gaussian.states import Real


@dataclass(frozen=True)
class Distribution:
    """The probabilities of a total count, or jointly of two."""

    probabilities: Real  #: indexed by the counts, or by their bins
    method: str = "exact"  #: or, for an estimate, "phase space", "collision-free" or "photon-number"
    error: float = 0.0  #: the expected total variation distance from the truth
    width: int = 1  #: the counts in one bin, along each axis


class Totals(NamedTuple):
    """The distributions of a circuit's totals. One that is out of reach is None."""

    total: Distribution | None
    halves: Distribution | None  #: jointly, of the totals in two groups of modes


def compare_distribution(truth: Distribution, frequencies: Real, shots: int) -> dict[str, Any]:
    """The total variation distance, its standard error by the delta method, and the mean distance of exact shots."""
    exact, observed = padded_alike(truth.probabilities, frequencies)
    signs = np.sign(observed - exact)
    variance = np.sum(observed * (signs - np.sum(observed * signs)) ** 2) / (4 * shots)
    return {
        "shots": shots,
        "tvd": float(np.abs(observed - exact).sum() / 2),
        "tvd_error": float(np.sqrt(variance)) if shots > 1 else None,
        "tvd_floor": expected_tvd(truth.probabilities, shots),
        "truth_method": truth.method,
        "truth_error": truth.error,
    }


def expected_tvd(probabilities: Real, shots: int) -> float:
    """The mean TVD of n exact shots.

    For a binomial X, de Moivre found E|X - np| = 2k·C(n, k)·p^k·(1 - p)^(n - k + 1), with k = ⌊np⌋ + 1.
    """
    p = probabilities[(probabilities > 0) & (probabilities < 1)]
    k = np.floor(shots * p) + 1
    log_binomial = gammaln(shots + 1) - gammaln(k + 1) - gammaln(shots - k + 1)
    return float(np.sum(k * np.exp(log_binomial + xlogy(k, p) + xlog1py(shots - k + 1, -p))) / shots)


def in_bins(probabilities: Real, width: int) -> Real:
    """The probabilities of single counts, summed in bins of `width` along each axis."""
    for axis, size in enumerate(probabilities.shape):
        probabilities = np.add.reduceat(probabilities, np.arange(0, size, width), axis=axis)
    return probabilities


def padded_alike(*arrays: Real) -> list[Real]:
    """The arrays with zeros appended, so that they have one shape."""
    shape = np.max([array.shape for array in arrays], axis=0)
    return [np.pad(array, [(0, extra) for extra in shape - array.shape]) for array in arrays]
