"""`gbsmps.plan`: what a simulation will cost, before it runs."""

import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from numpy.typing import ArrayLike

from gbsmps.circuits.from_arrays import circuit_from_arrays
from gbsmps.circuits.model import Model, ModelHolder
from gbsmps.decomposition.split import Decomposition, Method, OnSpan, decompose_circuit, squeezed_photons
from gbsmps.runtime import limits
from gbsmps.runtime.limits import LEAST_ERROR
from gbsmps.samplers.mps.cuts.assemble import ModeOrder, Sweep, assemble, chi_for, sweep_orders
from gbsmps.samplers.mps.cuts.chain import Chain
from gbsmps.samplers.mps.cuts.counting import chain_chi_for_error, chi_for_error, lost_weight
from gbsmps.samplers.mps.tensors.sites import Engine
from gbsmps.samplers.protocol import stream
from gbsmps.simulation.cost.calibration import calibrate
from gbsmps.simulation.cost.cavity import CavityLoad
from gbsmps.simulation.cost.centre import centre_spectrum
from gbsmps.simulation.cost.estimate import Cost, estimate, shortfall
from gbsmps.simulation.cost.machine import Machine, Rates, this_machine
from gbsmps.simulation.cost.workload import SiteSize, Workload
from gbsmps.simulation.mps import Accuracy
from gbsmps.simulation.pilot import Choice, choose, guess
from gbsmps.simulation.request import Request, checked_request
from gbsmps.simulation.state import target_sampler

DEFAULT_SHOTS = 10**6

# Up to so many states over all bonds, a plan lists them as a run does. Beyond, it counts them.
_MOST_LISTED = 5 * 10**7
# The largest χ at which sites are built and timed.
_TRIAL_CHI = {"auto": 10_000, "factored": 10_000, "dense": 1000}

# Building and loading a site is mostly Python, which holds the GIL, so this share of it does not spread over threads.
_SERIAL_SHARE = 0.5
# What starting Snakemake and a run's chain of jobs takes on the reference core.
_WORKFLOW_SECONDS = 5
# The longest that shots are timed for.
_TRIAL_SECONDS = 10

Sweeps = Sequence[dict[str, Sweep]]


@dataclass(frozen=True)
class Plan:
    """What `gbsmps.plan` returns. Memory and times are those of one process on all of this machine's cores."""

    modes: int
    squeezed_photons: float
    chi: int | None  #: in the order that a run would use. None, like the next two, unless the method is "mps".
    order: str | None
    truncation_error: float | None
    chi_by_order: dict[str, int]  #: what each order needs for the error asked for, or reached at a given `chi`
    counted: bool  #: whether the bonds were too large to list, so that χ and the error are upper bounds
    shots: int
    engine: str | None
    cores: int
    disk_bytes: int  #: of the run's folder in the workflow
    memory_bytes: int
    build_seconds: float  #: from the circuit to the sampler, a pilot run included
    sample_seconds: float
    workflow_seconds: float  #: what the workflow adds to those two
    refusal: str | None  #: why this machine would refuse the run
    rates: dict[str, float]  #: a core's measured speeds, as a cluster's site settings take them
    planning_seconds: dict[str, float]  #: what making this plan took, by stage
    method: str = "mps"
    bound: float | None = None  #: on the total variation distance, if a pilot has measured it
    bound_error: float | None = None
    acceptance: float = 1.0  #: the share of its proposals that the sampler keeps
    provisional: bool = False  #: whether the circuit is so large that the pilot's choice was only guessed


def plan(
    cov: ArrayLike | ModelHolder,
    *,
    error: float | None = None,
    chi: int | None = None,
    tvd: float | None = None,
    method: str | None = None,
    shots: int = DEFAULT_SHOTS,
    detector: str | None = None,
    fanout: int | None = None,
    mean: ArrayLike | None = None,
    hbar: float = 2,
    quadratures: str = "xxpp",
    order: ModeOrder = "auto",
    decomposition: Method = "dual",
    engine: Engine = "auto",
) -> Plan:
    """Say which sampler a run would use, and what it would cost. A run that is too large is reported, not refused.

    Args:
        cov: The 2M × 2M covariance, or a Circuit.
        error: The truncation error that an MPS is to reach.
        chi: The bond dimension of an MPS. It is 100 if none of `chi`, `error`, `tvd` and `method` is given.
        tvd: The total variation distance to stay within. The plan runs the pilot.
        method: "mps", "cavity", "exact" or a baseline's name.
        shots: How many to plan for.
        detector: "pnr", "threshold" or "ppnrd". By default a Circuit's own, or else "pnr".
        fanout: The threshold detectors at each output, for "ppnrd".
        mean: The 2M means of the quadratures.
        hbar: The vacuum's variance is `hbar`/2.
        quadratures: The form of `cov` and `mean`, as in `build`.
        order: Of the modes along an MPS: "auto" or "given".
        decomposition: How the covariance is split: "dual", "cvxpy" or "williamson".
        engine: How an MPS's site is held: "auto", "dense" or "factored".

    Returns:
        The sampler, its time, memory and disk, and why this machine would refuse it, if it would.

    Raises:
        ValueError: For bad input.

    Example:
        >>> gbsmps.plan(gbsmps.Circuit.random("haar", 4), chi=3).chi
        3
    """
    circuit = circuit_from_arrays(cov, mean=mean, hbar=hbar, detector=detector, fanout=fanout, quadratures=quadratures)
    request = checked_request(
        chi, error=error, tvd=tvd, method=method, order=order, decomposition=decomposition, engine=engine
    )
    return plan_circuit(circuit, request, shots)


def plan_circuit(circuit: Model, request: Request, shots: int = DEFAULT_SHOTS) -> Plan:
    shots = limits.whole_number("shots", shots, limits.SHOTS)
    seconds: dict[str, float] = {}
    with _timed(seconds, "decompose"):
        parts = decompose_circuit(circuit, request.decomposition)
    with _timed(seconds, "pilot"):
        provisional = bool(circuit.by_sources and request.tvd and request.method != "mps")
        choice = guess(circuit, parts, request) if provisional else choose(circuit, lambda: parts, request)
    if choice.method != "mps":
        found = _plan_by_trial(circuit, parts, choice, shots, seconds)
    elif spans := [part for part in parts if isinstance(part, OnSpan)]:
        found = _plan_by_centre(spans, request, shots, seconds)
    elif request.tvd:
        accuracy = replace(request.mps, chi=None, error=choice.error or max(LEAST_ERROR, request.tvd**2))
        found = _plan_mps(circuit, parts, accuracy, shots, request.engine, seconds)
    else:
        found = _plan_mps(circuit, parts, request.mps, shots, request.engine, seconds)
    found = replace(
        found, build_seconds=found.build_seconds + seconds["pilot"], refusal=choice.refusal or found.refusal
    )
    if audit := choice.audit:
        return replace(
            found,
            bound=audit.bound,
            bound_error=audit.bound_error,
            acceptance=audit.acceptance,
            provisional=provisional,
        )
    return found


def _plan_by_trial(
    circuit: Model, parts: list[Decomposition], choice: Choice, shots: int, seconds: dict[str, float]
) -> Plan:
    """Any sampler but an MPS is ready at once, so some of its shots are timed, unless even that would be slow."""
    machine, shot_seconds = this_machine(Path.cwd()), choice.shot_seconds
    sampler = choice.sampler or target_sampler(choice.method, circuit, lambda: parts, choice.target)
    if shot_seconds * sampler.batch < _TRIAL_SECONDS:
        list(stream(sampler, 0, [range(1)]))  # loads the kernels
        with _timed(seconds, "calibrate"):
            list(stream(sampler, 0, [range(sampler.batch)]))
        shot_seconds = seconds["calibrate"] / sampler.batch
    machine = replace(machine, rates=Rates(sample=choice.shot_seconds / shot_seconds or 1.0))
    cost = (choice.load or CavityLoad(circuit.modes, len(parts), circuit.inputs, 0)).estimate(
        machine, shots, machine.cores
    )
    found = _plan_from(cost, machine, circuit.modes, parts, shots, seconds)
    return replace(found, method=choice.method, sample_seconds=shots * shot_seconds / machine.cores)


def _plan_by_centre(parts: list[OnSpan], request: Request, shots: int, seconds: dict[str, float]) -> Plan:
    """An MPS with too many modes to sweep. As in the paper, every bond is taken to be the centre's."""
    with _timed(seconds, "count"):
        spectra, modes = list(map(centre_spectrum, parts)), len(parts[0].frame)
        error = request.mps.error or (request.tvd or 0) ** 2
        chi = max(chi_for_error(q, max(error, LEAST_ERROR)) for q in spectra) if error else request.mps.chi or 1
        sites = tuple(SiteSize.of(q, float(chi), float(chi))._replace(copies=modes) for q in spectra)
        error = error or max(lost_weight(q, chi) for q in spectra)
    machine = this_machine(Path.cwd())
    cost = estimate(Workload(modes, chi, sites), machine, shots=shots, engine=request.engine, threads=machine.cores)
    found = _plan_from(cost, machine, modes, parts, shots, seconds)
    found = replace(found, chi=chi, order="given", truncation_error=error, chi_by_order={"given": chi})
    return replace(found, counted=True, engine=request.engine)


def _plan_from(
    cost: Cost, machine: Machine, modes: int, parts: Sequence[Decomposition], shots: int, seconds: dict[str, float]
) -> Plan:
    """What every plan has."""
    serial, preparing = _SERIAL_SHARE * (1 - 1 / machine.cores), ("decompose", "sweep", "truncate")
    beyond = f"chi is above the limit of {limits.CHI:,}." if cost.chi > limits.CHI else None
    return Plan(
        modes=modes,
        squeezed_photons=squeezed_photons(parts),
        chi=None,
        order=None,
        truncation_error=None,
        chi_by_order={},
        counted=False,
        shots=shots,
        engine=None,
        cores=machine.cores,
        disk_bytes=round(cost.disk),
        memory_bytes=round(cost.memory),
        build_seconds=sum(seconds.get(stage, 0) for stage in preparing)
        + cost.build_seconds * (serial + 1 / machine.cores),
        sample_seconds=cost.sample_seconds / machine.cores + cost.load_seconds * serial,
        workflow_seconds=_WORKFLOW_SECONDS / machine.rates.build,
        refusal=shortfall(cost, machine) or beyond,
        rates={"build": machine.rates.build, "sample": machine.rates.sample},
        planning_seconds=seconds,
    )


def _plan_mps(
    circuit: Model,
    parts: list[Decomposition],
    accuracy: Accuracy,
    shots: int,
    engine: Engine,
    seconds: dict[str, float],
) -> Plan:
    with _timed(seconds, "sweep"):
        sweeps = sweep_orders(parts, accuracy.order)

    with _timed(seconds, "count"):
        error = accuracy.error or _counted_error(sweeps, accuracy.chi or 1)
        needs = [{name: _counted_chi(swept, error) for name, swept in part.items()} for part in sweeps]
        chi = accuracy.chi or max(min(part.values()) for part in needs)
    counted = chi * circuit.modes * len(parts) > _MOST_LISTED

    def truncated(size: int, among: Sweeps) -> Chain:
        return assemble(circuit, parts, among, size, accuracy.error, accuracy.cutoff)

    with _timed(seconds, "truncate"):
        if counted:
            names = [min(part, key=part.__getitem__) for part in needs]
            best = [part[name] for name, part in zip(names, sweeps, strict=True)]
            trial = truncated(min(chi, _TRIAL_CHI[engine]), [{"given": swept} for swept in best])
            workload = Workload.of(trial).enlarged(chi, [q for swept in best for q in swept.spectra])
            order = "auto" if "auto" in names else "given"
        else:
            chi = accuracy.chi or chi_for(sweeps, error)
            chain = truncated(chi, sweeps)
            order, error, workload = chain.order, chain.truncation_error, Workload.of(chain)
    with _timed(seconds, "calibrate"):
        if not counted:
            trial = chain if chi <= _TRIAL_CHI[engine] else truncated(_TRIAL_CHI[engine], sweeps)
        calibration = calibrate(trial, engine)

    machine = replace(this_machine(Path.cwd()), rates=calibration.rates)
    workload = replace(workload, kept=calibration.kept)
    cost = estimate(workload, machine, shots=shots, engine=engine, threads=machine.cores)
    by_order = {name: max(part[name] for part in needs) for name in needs[0]}
    return replace(
        _plan_from(cost, machine, circuit.modes, parts, shots, seconds),
        chi=chi,
        order=order,
        truncation_error=error,
        chi_by_order=by_order | {order: min(by_order[order], chi)},
        counted=counted,
        engine=engine,
    )


def _counted_chi(swept: Sweep, error: float) -> int:
    return chain_chi_for_error(swept.spectra, max(error, LEAST_ERROR))


def _counted_error(sweeps: Sweeps, chi: int) -> float:
    """The truncation error at `chi`, with each part in its better order."""
    return max(min(max(lost_weight(q, chi) for q in swept.spectra) for swept in part.values()) for part in sweeps)


@contextmanager
def _timed(seconds: dict[str, float], stage: str) -> Iterator[None]:
    start = time.perf_counter()
    yield
    seconds[stage] = time.perf_counter() - start
