"""The sectors' measurements as sectors.json, with the paper's bootstrap errors and its comparisons of samplers.

A measured TVD falls with the number of shots. The verdicts allow for that, and take all of a sampler's shots. Here the
samplers stand side by side, so each is first cut to the same number.
"""

import math
from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.distance import pdist

from gbsmps.circuits.model import Model
from gbsmps.gaussian.states import Indices, Real
from gbsmps.referee.bootstrap import bootstrap
from gbsmps.referee.sectors.bayes import bayesian_tests
from gbsmps.referee.sectors.large_errors import MOST_RESAMPLED, are_spread_out, pair_tvd_error, tvd_error
from gbsmps.referee.sectors.measurement import SamplerInSector, SectorMeasurement, measure_sectors
from gbsmps.referee.sectors.plan import SectorRequest, plan_sectors
from gbsmps.referee.sectors.probabilities import SectorProbabilities
from gbsmps.referee.sectors.references import draw_references
from gbsmps.referee.sectors.tallies import Tallies, tally_samplers
from gbsmps.referee.stream import ShotSource
from gbsmps.truth.reference import total_distributions
from gbsmps.truth.totals.distributions import expected_tvd

_FEWEST_OF_MEDIAN = 0.1  # a sampler with a smaller share of the median's shots would cost the others their precision
_EXAMPLE_PATTERNS = 150
_FEWEST_FOR_BOOTSTRAP = 20  # shots. It understates the error of fewer.

_SAMPLER_KEYS = ("xeb", "xeb_error", "impossible", "tvd", "tvd_error", "tvd_shots", "tvd_floor")


class EqualShotTvds(NamedTuple):
    shots: int  #: the number that the samplers are cut to
    from_truth: dict[str, dict[str, float]]  #: each sampler's keys of sectors.json
    pairs: list[dict[str, Any]]  #: the TVDs between those that have that many


def score_shots_by_sector(circuit: Model, sources: Mapping[str, ShotSource], request: SectorRequest) -> dict[str, Any]:
    """From the shots to the contents of sectors.json, without any test.

    Only estimated sectors get an ideal XEB from reference shots, since exact ones would cost as much as a sampler.
    """
    totals, _ = total_distributions(circuit, halves=False)
    plan = plan_sectors(circuit, totals, request, sources, exact_ideals=False)
    tallies = tally_samplers(circuit, plan, sources)
    references = draw_references(circuit, [sector for sector in plan if sector.estimated], tallies)
    measured = measure_sectors(circuit, plan, tallies, SectorProbabilities(circuit), references)
    return sector_scores(circuit, tallies, measured)


def sector_scores(circuit: Model, tallies: Tallies, measured: Sequence[SectorMeasurement]) -> dict[str, Any]:
    """The contents of sectors.json. None stands for no data."""
    return {
        "detector": circuit.detector.kind,
        "samplers": list(tallies),
        "without_shots": [name for name, own in tallies.items() if own is None],
        "sectors": [_sector_entry(measurement, tallies) for measurement in measured],
    }


def _sector_entry(measurement: SectorMeasurement, tallies: Tallies) -> dict[str, Any]:
    truth, samplers, sector = measurement.truth, measurement.samplers, measurement.truth.sector
    rng = np.random.default_rng(sector.total)
    scores: dict[str, dict[str, Any]] = {
        name: {"shots": None if own is None else int(own[sector.total].counts.sum())} | dict.fromkeys(_SAMPLER_KEYS)
        for name, own in tallies.items()
    }
    for name, sampler in samplers.items():
        scores[name] |= _xeb_scores(sampler, rng)
    entry: dict[str, Any] = {"total": sector.total, "patterns": sector.size, "probability": truth.probability}
    entry |= dict.fromkeys(["tvd_shots", "tvd_floor", "exact_xeb", "reference", "example"])
    entry |= {"listed": sector.listed, "scores": scores, "pairs": [], "bayes": []}
    if sector.estimated:
        entry["estimated"] = True
    if truth.reference_logs is not None and truth.ideal and len(truth.reference_logs) >= sector.fewest_shots:
        entry["reference"] = {
            "shots": len(truth.reference_logs),
            "xeb": truth.ideal.mean,
            "xeb_error": truth.ideal.error,
            "tvd_bound": truth.reference_tvd,
        }
    if not samplers or truth.logs is None or truth.ideal is None:
        return entry

    distribution = np.exp(truth.logs)  # positive everywhere, as the Bayesian test needs
    distribution /= distribution.sum()
    names, counts = list(samplers), np.zeros((len(samplers), sector.size), np.int64)
    for row, sampler in zip(counts, samplers.values(), strict=True):
        row[sampler.places] = sampler.counts
    tvds = _tvds_at_equal_shots(names, counts, distribution, rng)
    for name in names:
        scores[name] |= tvds.from_truth[name]
    return entry | {
        "tvd_shots": tvds.shots,
        "tvd_floor": expected_tvd(distribution, tvds.shots),
        "pairs": tvds.pairs,
        "exact_xeb": truth.ideal.mean,
        "bayes": bayesian_tests(names, counts, distribution, rng),
        "example": _example(names, counts, distribution),
    }


def _xeb_scores(sampler: SamplerInSector, rng: np.random.Generator) -> dict[str, float]:
    shots = sampler.shots
    if shots < _FEWEST_FOR_BOOTSTRAP or len(sampler.counts) > MOST_RESAMPLED:
        error = sampler.xeb.spread / math.sqrt(shots - 1)
    else:
        _, errors = bootstrap(lambda counts: counts @ sampler.ratios.logs / shots, sampler.counts[None], rng)
        error = errors.item()
    impossible = float(sampler.counts[sampler.ratios.impossible].sum() / shots)
    return {"xeb": sampler.xeb.mean, "xeb_error": error, "impossible": impossible}


def _tvds_at_equal_shots(names: Sequence[str], counts: Indices, truth: Real, rng: np.random.Generator) -> EqualShotTvds:
    """The TVD of each row of samplers × patterns `counts` from the truth and from the others.

    A sampler with far fewer shots than the rest keeps its own number, and is not compared with them.
    """
    available = counts.sum(axis=1)
    equal = int(available[available >= _FEWEST_OF_MEDIAN * np.median(available)].min())
    shots = np.minimum(available, equal)
    taken = np.array([rng.multivariate_hypergeometric(row, own) for row, own in zip(counts, shots, strict=True)])

    def all_tvds(drawn: Indices) -> Real:
        """The truth against each sampler, and then each pair of samplers."""
        return pdist(np.vstack([truth, drawn / shots[:, None]]), "cityblock") / 2

    if are_spread_out(taken):
        tvds, errors = all_tvds(taken).tolist(), [tvd_error(row, truth) for row in taken]
        errors += [pair_tvd_error(*rows) for rows in combinations(taken, 2)]
    else:
        tvds, errors = (array.tolist() for array in bootstrap(all_tvds, taken, rng))
    from_truth = {
        name: {"tvd": tvd, "tvd_error": error, "tvd_shots": used, "tvd_floor": expected_tvd(truth, used)}
        for name, tvd, error, used in zip(names, tvds, errors, shots.tolist(), strict=False)
    }
    between = zip(combinations(names, 2), tvds[len(names) :], errors[len(names) :], strict=True)
    pairs = [
        {"samplers": list(pair), "tvd": tvd, "tvd_error": error}
        for pair, tvd, error in between
        if all(from_truth[name]["tvd_shots"] == equal for name in pair)
    ]
    return EqualShotTvds(equal, from_truth, pairs)


def _example(names: Sequence[str], counts: Indices, truth: Real) -> dict[str, Any]:
    """Probabilities and frequencies of patterns at evenly spaced ranks, from the likeliest down."""
    ranks = np.unique(np.linspace(0, len(truth) - 1, _EXAMPLE_PATTERNS).round().astype(int))
    shown = np.argsort(-truth, kind="stable")[ranks]
    frequencies = {name: (row[shown] / row.sum()).tolist() for name, row in zip(names, counts, strict=True)}
    return {"ranks": (ranks + 1).tolist(), "truth": truth[shown].tolist(), "frequencies": frequencies}
