"""TVD and XEB within sectors of one total N, where the truth is p(S)/Pr(N)."""

from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import Any

import numpy as np
from scipy.spatial.distance import pdist

from gbsmps.circuits.model import Model
from gbsmps.gaussian.states import Indices, Real
from gbsmps.referee.bootstrap import bootstrap
from gbsmps.referee.sectors.bayes import bayesian_tests
from gbsmps.referee.sectors.evidence import (
    Probabilities,
    Ratios,
    Tallies,
    listed_probabilities,
    populated,
    ratios,
    reference_draws,
)
from gbsmps.referee.sectors.plan import Sector
from gbsmps.truth.accuracy import Values
from gbsmps.truth.probabilities.patterns import Patterns, all_patterns, positions
from gbsmps.truth.totals.distributions import expected_tvd

_FEWEST_OF_MEDIAN = 0.1  # a sampler with a smaller share would cost all the others their precision
_EXAMPLE_PATTERNS = 150

_KEYS = ("xeb", "xeb_error", "impossible", "tvd", "tvd_error", "tvd_shots", "tvd_floor")


def needed_patterns(circuit: Model, sectors: Sequence[Sector], tallies: Tallies) -> Iterator[tuple[Sector, Patterns]]:
    """The arrays whose probabilities `score_sectors` and `sector_evidence` will ask for."""
    for sector in sectors:
        if sector.listed:
            yield sector, all_patterns(circuit.modes, sector.total, circuit.detector)
        elif draws := reference_draws(circuit, sector, tallies):
            yield sector, draws.patterns
            yield from ((sector, own.patterns) for own in populated(tallies, sector).values())


def score_sectors(
    circuit: Model, sectors: Sequence[Sector], tallies: Tallies, probabilities: Probabilities
) -> dict[str, Any]:
    """The contents of sectors.json. None stands for no data."""
    return {
        "detector": circuit.detector.kind,
        "samplers": list(tallies),
        "without_shots": [name for name, own in tallies.items() if own is None],
        "sectors": [_score_sector(circuit, sector, tallies, probabilities) for sector in sectors],
    }


def cross_entropy(counts: Indices, found: Ratios, rng: np.random.Generator) -> dict[str, float]:
    """XEB = ⟨log p(S)/𝒩⟩, with 𝒩 = Pr(N)/patterns. Eq. 25 of the paper."""
    shots = counts.sum()
    value, error = bootstrap(lambda drawn: drawn @ found.logs / shots, counts[None], rng)
    impossible = counts[found.impossible].sum() / shots
    return {"xeb": value.item(), "xeb_error": error.item(), "impossible": float(impossible)}


def distances(names: Sequence[str], counts: Indices, truth: Real, rng: np.random.Generator) -> dict[str, Any]:
    """The TVD of each row of samplers × patterns `counts` from the truth and from the others, at equal shots.

    A sampler with far fewer shots than the rest keeps its own number, and is not comparable.
    """
    available = counts.sum(axis=1)
    equal = int(available[available >= _FEWEST_OF_MEDIAN * np.median(available)].min())
    shots = np.minimum(available, equal)
    taken = np.array([rng.multivariate_hypergeometric(*pair) for pair in zip(counts, shots, strict=True)])

    def halved_norms(drawn: Indices) -> Real:
        return pdist(np.vstack([truth, drawn / shots[:, None]]), "cityblock") / 2

    values, errors = (array.tolist() for array in bootstrap(halved_norms, taken, rng))
    own = {
        name: {"tvd": value, "tvd_error": error, "tvd_shots": used, "tvd_floor": expected_tvd(truth, used)}
        for name, value, error, used in zip(names, values, errors, shots.tolist(), strict=False)
    }
    between = zip(combinations(names, 2), values[len(names) :], errors[len(names) :], strict=True)
    pairs = [
        {"samplers": list(pair), "tvd": value, "tvd_error": error}
        for pair, value, error in between
        if all(own[name]["tvd_shots"] == equal for name in pair)
    ]
    return {"own": own, "pairs": pairs, "tvd_shots": equal, "tvd_floor": expected_tvd(truth, equal)}


def _score_sector(circuit: Model, sector: Sector, tallies: Tallies, probabilities: Probabilities) -> dict[str, Any]:
    rng, present = np.random.default_rng(sector.total), populated(tallies, sector)
    if sector.listed:
        patterns, exact = listed_probabilities(circuit, sector, probabilities)
        places = {name: positions(tally.patterns, patterns) for name, tally in present.items()}
        weight = float(exact.values.sum())
        seen = {name: Values(exact.values[own], exact.errors[own]) for name, own in places.items()}
    else:
        weight = sector.probability or 0.0
        seen = {name: probabilities(sector, tally.patterns) for name, tally in present.items()}

    scores: dict[str, dict[str, Any]] = {
        name: {"shots": own and int(own[sector.total].counts.sum())} | dict.fromkeys(_KEYS)
        for name, own in tallies.items()
    }
    result: dict[str, Any] = {"total": sector.total, "patterns": sector.size, "probability": weight}
    result |= dict.fromkeys(["tvd_shots", "tvd_floor", "exact_xeb", "example"])
    result |= {"listed": sector.listed, "scores": scores, "pairs": [], "bayes": []}
    if sector.estimated:
        result["estimated"] = True
    if not (present and weight > 0):
        return result

    mean = weight / sector.size
    for name, tally in present.items():
        scores[name] |= cross_entropy(tally.counts, ratios(seen[name], mean, sector.estimated), rng)
    if sector.listed:
        truth = np.exp(ratios(exact, mean, False).logs)
        truth /= truth.sum()
        names, counts = list(present), np.zeros((len(present), sector.size), np.int64)
        for row, (name, tally) in zip(counts, present.items(), strict=True):
            row[places[name]] = tally.counts
        result |= distances(names, counts, truth, rng)
        for name, own in result.pop("own").items():
            scores[name] |= own
        result["exact_xeb"] = float(truth @ np.log(truth * sector.size))
        result["bayes"] = bayesian_tests(names, counts, truth, rng)
        result["example"] = _example(names, counts, truth)
    return result


def _example(names: Sequence[str], counts: Indices, truth: Real) -> dict[str, Any]:
    """Probabilities and frequencies of patterns at evenly spaced ranks, from the likeliest down."""
    ranks = np.unique(np.linspace(0, len(truth) - 1, _EXAMPLE_PATTERNS).round().astype(int))
    shown = np.argsort(-truth, kind="stable")[ranks]
    frequencies = {name: (row[shown] / row.sum()).tolist() for name, row in zip(names, counts, strict=True)}
    return {"ranks": (ranks + 1).tolist(), "truth": truth[shown].tolist(), "frequencies": frequencies}
