"""States of every kind, and whether the default's shots of one have its exact moments."""

import math
import time
from typing import NamedTuple

import numpy as np
from scipy.stats import unitary_group

import gbsmps

SHOTS, TVD = 3000, 0.05


class Case(NamedTuple):
    about: str
    method: str | None
    refusal: str | None
    faults: list[str]
    seconds: float


def dark_chance(cov, modes, efficiency):
    """That detectors of this efficiency on these modes see nothing. An efficiency of 2 gives the mean parity."""
    rows = np.concatenate([modes, np.add(modes, len(cov) // 2)])
    identity = np.eye(len(rows))
    return np.linalg.det(identity + efficiency * (cov[np.ix_(rows, rows)] - identity) / 2) ** -0.5


def given_vacuum_in_last(cov):
    last = [len(cov) // 2 - 1, len(cov) - 1]
    rest = np.delete(np.arange(len(cov)), last)
    cross = cov[np.ix_(rest, last)]
    return cov[np.ix_(rest, rest)] - cross @ np.linalg.solve(cov[np.ix_(last, last)] + np.eye(2), cross.T)


def exact_moments(cov, fanout):
    """The mean of the total n, of n(n - 1) and, for photons, of n mod 2. `fanout` is None for photon counters."""
    modes = np.arange(len(cov) // 2)
    if not fanout:
        excess = (cov - np.eye(len(cov))) / 2
        photons = np.trace(excess) / 2
        return photons, photons**2 + np.sum(excess**2) / 2, (1 - dark_chance(cov, modes, 2)) / 2
    dark = np.array([dark_chance(cov, [mode], 1 / fanout) for mode in modes])
    both = [[dark_chance(cov, list({i, j}), (1 + (i == j)) / fanout) for i in modes] for j in modes]
    pairs_of_detectors = fanout**2 - fanout * np.eye(len(modes))
    return fanout * np.sum(1 - dark), np.sum(pairs_of_detectors * (1 - dark[:, None] - dark + both))


def default_case(seed, **options):
    """1 to 40 modes, no loss to heavy loss, 10⁻⁴ to 30 photons, any detector, and at times a herald."""
    rng = np.random.default_rng(seed)
    modes, transmission = round(40 ** rng.random()), rng.choice([1, 0.99, 0.9, 0.7, 0.4, 0.1])
    sources, photons = rng.integers(1, modes + 1), 10 ** rng.choice([rng.uniform(-4, 0), rng.uniform(0, 1.5)])
    squeezing = math.asinh(math.sqrt(photons / transmission / sources))
    mixing = unitary_group.rvs(modes, random_state=rng) if modes > 1 else np.eye(1)
    cov = gbsmps.Circuit.from_sources(math.sqrt(transmission) * mixing[:, :sources], squeezing).cov
    detector, fanout = [("pnr", None), ("threshold", 1), ("ppnrd", 3)][rng.integers(3)]
    herald = {modes - 1: 0} if modes > 1 and rng.random() < 0.3 else None
    about = f"{modes} modes, {sources} sources, η = {transmission}, {photons:.2g} photons, {detector}, herald {herald}"
    start = time.process_time()
    try:
        state = gbsmps.build(cov, detector=detector, fanout=fanout, herald=herald, threads=1, **options)
    except ValueError as refusal:
        return Case(about, None, str(refusal), [], time.process_time() - start)
    seconds, totals = time.process_time() - start, state.sample(SHOTS, seed).sum(axis=1).astype(float)
    exact = exact_moments(given_vacuum_in_last(cov) if herald else cov, fanout)
    seen = {"mean": totals, "coincidences": totals * (totals - 1), "parity": totals % 2}
    faults = []
    for (name, values), right in zip(seen.items(), exact, strict=False):
        stated = TVD * right if name != "parity" else TVD if "chi" in options else state.audit().reach
        noise = (
            math.sqrt(max(values.var(), 2 * abs(right)) / SHOTS) if name != "parity" else math.sqrt(abs(right) / SHOTS)
        )
        if abs(values.mean() - right) > stated + 4.5 * noise + 3 / SHOTS:
            faults.append(f"{name}: {values.mean():.4g}, not {right:.4g}")
    return Case(about, state.method, None, faults, seconds)
