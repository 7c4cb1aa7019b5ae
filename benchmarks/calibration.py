"""The tables of docs/benchmarks.md.

    python benchmarks/calibration.py named --modes 24    each fault alone and in pairs, and the fit on fresh shots
    python benchmarks/calibration.py rates --modes 24    false alarms, and how often the errors cover
    python benchmarks/calibration.py selected            the same for selected shots
    python benchmarks/calibration.py published           the experiments, and what their transfer matrices explain
    python benchmarks/calibration.py squeezers FOLDER    real shots of two of Borealis's squeezers
    python benchmarks/calibration.py cost                time and memory

A simulated device is written with `Circuit.from_sources`, and its detectors' faults are applied to its photons. So it
shares no code with the effects that are fitted.
"""

import argparse
import itertools
import multiprocessing
import re
import tempfile
import time
import warnings
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.optimize import minimize

import gbsmps
from gbsmps import Calibration, Circuit
from gbsmps.calibration.light import Light
from gbsmps.calibration.moments import Prediction
from gbsmps.circuits.model import Model
from gbsmps.gaussian.states import quadratures
from gbsmps.referee.statistics import cumulants_of_moments
from gbsmps.results.shots import published_statistics
from gbsmps.truth.cumulants import exact_cumulants, exact_variances
from gbsmps.truth.subsets import all_subsets

DETECTORS = ("pnr", "threshold")
PUMPS = np.linspace(0.96, 1.04, 8)
#: The index and the true value of each fault.
FAULTS = {
    "efficiency": (5, 0.85),
    "dark_counts": (0, 0.01),
    "phase": (3, 0.2),
    "squeezing": (2, 0.9),
    "thermal": (0, 0.1),
    "distinguishable": (0, 0.1),
    "drift": (0, PUMPS.std()),
}
OF_DETECTORS = {"efficiency", "dark_counts"}


def nominal(modes: int, seed: int = 0) -> Circuit:
    return Circuit.random("haar", modes, squeezers=modes // 3, squeezing=0.8, transmission=0.5, seed=seed)


def device(circuit: Circuit, faults: Collection[str], pump: float = 1.0) -> Circuit:
    """`circuit` with the faults of its sources."""
    transfer, squeezing = circuit.transfer, circuit.squeezing * pump
    size = {name: value if name in faults else 0 for name, (_, value) in FAULTS.items()}
    transfer[:, FAULTS["phase"][0]] *= np.exp(1j * size["phase"])
    squeezing[FAULTS["squeezing"][0]] *= size["squeezing"] or 1
    share = size["distinguishable"]
    photons = np.outer(np.sinh(squeezing) ** 2, [1 - share, share] if share else [1])
    pairing = np.sqrt(photons * (photons + 1))
    pairing[:, 0] *= 1 - size["thermal"]  # a Circuit takes thermal light in its first part only
    xx, pp = 1 + 2 * (photons + pairing), 1 + 2 * (photons - pairing)
    thermal = ((np.sqrt(xx * pp)[:, 0] - 1) / 2).round(12).clip(min=0)
    return Circuit.from_sources(transfer, np.log(xx / pp) / 4, distinguishable=True, thermal_photons=thermal)


def photons_of(circuit: Circuit, faults: Collection[str], shots: int, seed: int) -> np.ndarray:
    """Exact shots of a small circuit, and else the cavity sampler's."""
    pumps, method = PUMPS if "drift" in faults else [1.0], "exact" if circuit.modes <= 24 else "cavity"
    runs = [
        gbsmps.sample(device(circuit, faults, pump), shots // len(pumps), method=method, seed=8 * seed + k, threads=1)
        for k, pump in enumerate(pumps)
    ]
    return np.concatenate(runs)


def detect(photons: np.ndarray, faults: Collection[str], detector: str, seed: int) -> np.ndarray:
    rng, counts = np.random.default_rng(seed), photons.copy()
    if "efficiency" in faults:
        output, efficiency = FAULTS["efficiency"]
        counts[:, output] = rng.binomial(counts[:, output], efficiency)
    if "dark_counts" in faults:
        counts += rng.poisson(FAULTS["dark_counts"][1], counts.shape).astype(counts.dtype)
    return counts.clip(max=1) if detector == "threshold" else counts


def pull(fit: Calibration, effect: str, index: int, true: float) -> float:
    row = fit.parameters.set_index(["effect", "index"]).loc[effect, index]
    return (row["value"] - true) / row["error"]


def coverage(pulls: list[float]) -> str:
    within = [np.mean(np.abs(pulls) < width) for width in (1, 2)]
    return f"{len(pulls)} | {np.mean(pulls):+.2f} | {np.std(pulls):.2f} | {within[0]:.0%} | {within[1]:.0%}"


def named(modes: int) -> None:
    """The held-out tenth of the shots is the fresh one. Beyond 24 modes the two kinds of detector take turns at it."""
    circuit, names, drawn = nominal(modes), list(FAULTS), {}
    pairs, all_pulls = itertools.combinations(names, 2), {name: [] for name in names}
    if modes > 24:
        print("audited TVD of the nominal circuit:", gbsmps.build(circuit, method="cavity").audit(300, seed=0).bound)
    for seed, faults in enumerate([(), *zip(names), *pairs]):
        of_sources = frozenset(faults) - OF_DETECTORS
        if of_sources not in drawn:
            drawn[of_sources] = photons_of(circuit, of_sources, 100_000, seed).astype(np.int16)
        for detector in DETECTORS:
            shots = detect(drawn[of_sources], faults, detector, seed)
            is_judged = "drift" not in faults and (modes <= 24 or detector == DETECTORS[seed % 2])
            fit = gbsmps.calibrate(circuit, shots, detector=detector, held_out=0.1 * is_judged)
            first = set(fit.causes[: len(faults) or None]) == set(faults)
            for name in faults:
                all_pulls[name].append(float(pull(fit, name, *FAULTS[name])))
            pulls = [round(all_pulls[name][-1], 1) for name in faults]
            verdict = "-" if fit.verdicts is None else fit.verdicts["verdict"][0]
            print(faults, detector, "first" if first else "MISSED", fit.causes, pulls, verdict, flush=True)
    print("\n".join(f"| {name} | {coverage(own)} |" for name, own in all_pulls.items()))


def rates(modes: int, devices: int, shots: int = 10_000) -> None:
    """Every device has its own interferometer. A wrong phase or r is the same shots against a changed nominal one."""
    alarms, pulls = dict.fromkeys(DETECTORS, 0), {name: [] for name in FAULTS}
    for seed in range(devices):
        circuit, detector = nominal(modes, seed), DETECTORS[seed % 2]
        photons = photons_of(circuit, (), shots, seed)

        def fit(against: Circuit, light: np.ndarray, faults: Collection[str] = (), kind: str = detector) -> Calibration:
            return gbsmps.calibrate(
                against, detect(light, faults, kind, len(pulls["phase"])), detector=kind, held_out=0
            )

        for kind in DETECTORS:
            alarms[kind] += bool(fit(circuit, photons, kind=kind).causes)
        if seed % 4 > 1:
            continue
        transfer, squeezing = circuit.transfer, circuit.squeezing
        transfer[:, FAULTS["phase"][0]] /= np.exp(1j * FAULTS["phase"][1])
        squeezing[FAULTS["squeezing"][0]] /= FAULTS["squeezing"][1]
        fits = {name: fit(circuit, photons, [name]) for name in OF_DETECTORS}
        fits["phase"] = fit(Circuit.from_sources(transfer, circuit.squeezing), photons)
        fits["squeezing"] = fit(Circuit.from_sources(circuit.transfer, squeezing), photons)
        name = ("thermal", "distinguishable", "drift")[seed // 4 % 3]
        fits[name] = fit(circuit, photons_of(circuit, [name], 2 * shots, devices + seed))
        for name, own in fits.items():
            pulls[name].append(pull(own, name, *FAULTS[name]))
    print(f"false alarms among {devices} devices:", alarms)
    print("\n".join(f"| {name} | {coverage(own)} |" for name, own in pulls.items()), flush=True)

    hard = {
        "one bright source": Circuit.random("haar", 6, squeezers=1, squeezing=1.5, transmission=0.7),
        "no loss": Circuit.random("haar", 6, squeezers=3, squeezing=0.6, transmission=1),
        "faint": Circuit.random("haar", 12, squeezers=4, squeezing=0.3, transmission=0.2),
    }
    for name, circuit in hard.items():
        runs = np.split(gbsmps.sample(circuit, 100 * 2000, method="exact", seed=0, threads=1), 100)
        print(name, sum(bool(gbsmps.calibrate(circuit, run, held_out=0).causes) for run in runs), "of 100", flush=True)


def selected(repeats: int = 1) -> None:
    """Twelve modes, with a weak detector and a wrong phase together."""
    conditions = [{"total": (2, 4)}, {"total": 3}, {"total": "observed"}, {"herald": {0: 0}}]
    faults, alarms, found = ("efficiency", "phase"), 0, 0
    pulls: dict[str, list[float]] = {name: [] for name in faults}
    for seed, (condition, detector) in enumerate(list(itertools.product(conditions, DETECTORS)) * repeats):
        circuit, options = nominal(12, seed), {"detector": detector, "held_out": 0} | condition
        sound = detect(photons_of(circuit, (), 15_000, seed), (), detector, seed)
        alarms += bool(gbsmps.calibrate(circuit, sound, **options).causes)
        fit = gbsmps.calibrate(
            circuit, detect(photons_of(circuit, faults, 80_000, seed), faults, detector, seed), **options
        )
        found += set(fit.causes[:2]) == set(faults)
        for name in faults:
            pulls[name].append(round(float(pull(fit, name, *FAULTS[name])), 2))
        print(condition, detector, fit.causes, [own[-1] for own in pulls.values()], flush=True)
    print(f"of {seed + 1}: {alarms} false alarms, {found} with both named first")
    print("\n".join(f"| {name} | {coverage(own)} |" for name, own in pulls.items()))


def published() -> None:
    for name in "B-M72", "J2-P65-3", "J2-P65-4", "J2-P65-5":
        circuit, data, start = Circuit.published(name), published_statistics(name), time.process_time()
        fit = gbsmps.calibrate(circuit)
        print(f"\n{name}, in {time.process_time() - start:.1f} CPU-seconds\n{fit}")
        subsets = [all_subsets(circuit.modes, order) for order in (1, 2, 3)]
        measured = cumulants_of_moments(circuit.modes, data.moments, subsets)
        models = {"nominal": circuit._circuit, "fitted": fit.circuit._circuit}
        unseen = np.random.default_rng(0).random(len(subsets[1])) < 0.1
        if name in ("B-M72", "J2-P65-5"):
            # The misfit counts as noise, or the entries would bend to whatever else is wrong.
            effective_shots = data.shots / fit._diagnosis.fit.after.pair_chi2
            models["each entry of T too"] = with_free_entries(models["fitted"], measured, effective_shots, unseen)
        for label, model in models.items():
            line, variances = f"{label:20}", exact_variances(model)
            for rows, values in zip(subsets[1:], measured[1:], strict=False):
                exact, noise = exact_cumulants(model, rows), variances[rows].prod(axis=1) / data.shots
                squares = (values - exact) ** 2
                distance = np.sqrt(max(squares.sum() - noise.sum(), 0))
                line += f" order {rows.shape[1]}: χ² {np.mean(squares / noise):.2f}"
                line += f", slope {np.polyfit(exact, values, 1)[0]:.3f}, corrected distance {distance:.4f};"
                if rows.shape[1] == 2:
                    simple = measured[0] * (1 - measured[0] if model.detector.clicks else 1 + measured[0])
                    line += f" with the means' noise {np.mean(squares / simple[rows].prod(axis=1)) * data.shots:.2f};"
                    weakest, *_, strongest = np.array_split((squares / noise)[exact.argsort()], 6)
                    line += f" the weakest and strongest sixth {weakest.mean():.2f} and {strongest.mean():.2f};"
                    line += f" a tenth of the pairs {np.mean((squares / noise)[unseen]):.2f};"
            print(line, flush=True)
        if len(models) > 2:
            own, fitted = (models[label].sources.transfer for label in ("each entry of T too", "fitted"))
            print(f"the entries moved by {np.linalg.norm(own - fitted) / np.linalg.norm(fitted):.1%}, r.m.s.")
            for method in "cavity", "positive-p", "squashed":
                shots = gbsmps.sample(circuit, 400_000, method=method, seed=0, threads=1).astype(np.float32)
                residuals = np.cov(shots.T, dtype=np.float32)[*subsets[1].T] - exact_cumulants(
                    circuit._circuit, subsets[1]
                )
                noise = shots.var(axis=0, dtype=float)[subsets[1]].prod(axis=1) / len(shots)
                square, error = residuals @ residuals - noise.sum(), np.sqrt(2 * noise @ noise)
                print(f"{method}: corrected distance² {square:.2e} ± {error:.1e}, distance {max(square, 0) ** 0.5:.4f}")


def with_free_entries(circuit: Model, measured: list[np.ndarray], shots: float, unseen: np.ndarray) -> Model:
    """The circuit with every entry of T fitted to the means and to all but the `unseen` pairs.

    That is more parameters than pairs, so each has a prior: an error of a tenth of its size.
    """
    light, modes = Light.of(circuit), circuit.modes
    subsets, variances = [all_subsets(modes, 1), all_subsets(modes, 2)], exact_variances(circuit)
    weights = [shots / variances / 100, shots / variances[subsets[1]].prod(axis=1) * ~unseen]  # means only loosely
    scale = 0.1 * abs(light.transfer) / np.sqrt(2)

    def transfer(shifts: np.ndarray) -> np.ndarray:
        return light.transfer + scale * shifts.view(complex).reshape(scale.shape)

    def chi2_and_gradient(shifts: np.ndarray) -> tuple[float, np.ndarray]:
        optics = transfer(shifts)
        prediction = Prediction(replace(light, transfer=optics), {}, bins=0)
        of_means = type(prediction._of_modes)(*(own[::2] for own in prediction._of_modes))
        chi2, by_state = shifts @ shifts, np.zeros((2 * modes, 2 * modes, len(light.photons)), complex)
        for own, rows, seen, weight in zip((of_means, prediction._of_pairs), subsets, measured, weights, strict=False):
            residuals, rows = own.value - seen, quadratures(rows, modes)
            chi2 += weight @ residuals**2
            terms = np.moveaxis(own.by_state, 1, -1) * (2 * weight * residuals)[:, None, None, None]
            np.add.at(by_state, (rows[:, :, None], rows[:, None]), terms)
        gradient = sum(
            4 * (part[:modes, :modes].T @ optics.conj() * photons + part[modes:, :modes].T @ optics * pairing)
            for part, photons, pairing in zip(np.moveaxis(by_state, -1, 0), light.photons, light.pairing, strict=True)
        )
        return chi2, 2 * shifts + (scale * gradient.conj()).ravel().view(float)

    found = minimize(chi2_and_gradient, np.zeros(2 * scale.size), jac=True, method="L-BFGS-B", options={"maxiter": 40})
    return replace(circuit, sources=replace(circuit.sources, transfer=transfer(found.x)))


def squeezers(folder: Path) -> None:
    """The nominal efficiencies are the certificate's: the common one, the three loops' and the two channels'."""
    certified = 0.385 * 0.885 * 0.837 * 0.711 * np.array([[0.936], [0.938]])
    for squeezing in 0.653, 1.156:
        circuit = Circuit.from_sources(np.sqrt(certified / 2) * [[1, 1], [1, -1]], squeezing)
        shots = np.loadtxt(folder / f"QCS_SV_r{squeezing}.csv", np.int32, delimiter=",")
        for effects in None, ["efficiency", "squeezing", "distinguishable"]:
            print(f"\nr = {squeezing}, effects = {effects}\n{gbsmps.calibrate(circuit, shots, effects=effects)}")


def cost() -> None:
    """Each case has a process of its own, for its peak memory. Every device has one weak detector."""
    cases = (
        (nominal(24), 200_000),
        (nominal(24), 2_000_000),
        (nominal(144), 100_000),
        (Circuit.published("B-M288"), 50_000),
    )
    for circuit, shots in cases:
        with tempfile.TemporaryDirectory() as folder, multiprocessing.get_context("spawn").Pool(1) as pool:
            state = gbsmps.build(circuit, method="cavity", threads=1)
            for part in range(shots // 50_000):
                np.save(f"{folder}/{part}.npy", detect(state.sample(50_000, seed=part), ["efficiency"], "pnr", part))
            print(
                f"{circuit.modes} modes, {shots:,} shots:", pool.apply(timed, (circuit, f"{folder}/*.npy")), flush=True
            )


def timed(circuit: Circuit, files: str) -> str:
    start = time.process_time()
    causes = gbsmps.calibrate(circuit, files, held_out=0).causes
    peak = re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]
    return f"{time.process_time() - start:.1f} CPU-seconds, {int(peak) / 1024:.0f} MiB, {causes}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("table", choices=["named", "rates", "selected", "published", "squeezers", "cost"])
    parser.add_argument("folder", nargs="?", type=Path)
    parser.add_argument("--modes", type=int, default=24)
    parser.add_argument("--devices", type=int, default=200)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", gbsmps.AccuracyWarning)
    own = {"named": [arguments.modes], "rates": [arguments.modes, arguments.devices], "squeezers": [arguments.folder]}
    globals()[arguments.table](*own.get(arguments.table, []))


if __name__ == "__main__":
    main()
