"""What a simulation will cost, before it runs.

The circuit is decomposed and a pilot chooses the sampler, as in a run. An MPS's bonds are then listed or counted, and
a few of its sites are timed. Of any other sampler a block of shots is timed.
"""

import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gbsmps.circuits.model import Model
from gbsmps.decomposition.split import Decomposition, OnSpan, decompose_circuit, squeezed_photons
from gbsmps.runtime import limits
from gbsmps.runtime.device import CPU
from gbsmps.runtime.limits import LEAST_ERROR
from gbsmps.samplers.audit.target import Target
from gbsmps.samplers.mps.cuts.assemble import Sweep, assemble, chi_for, sweep_orders
from gbsmps.samplers.mps.cuts.chain import Chain
from gbsmps.samplers.mps.cuts.counting import chain_chi_for_error, chi_for_error, lost_weight
from gbsmps.samplers.protocol import stream
from gbsmps.simulation.cost.baseline import baseline_cost
from gbsmps.simulation.cost.centre import centre_spectrum
from gbsmps.simulation.cost.estimate import Cost, estimate, shortfall
from gbsmps.simulation.cost.machine import Machine, Rates, this_machine
from gbsmps.simulation.cost.timing import measure_core
from gbsmps.simulation.cost.workload import SiteSize, Workload
from gbsmps.simulation.mps import Accuracy
from gbsmps.simulation.pilot.cavity import plain_cavity
from gbsmps.simulation.pilot.choice import Choice
from gbsmps.simulation.pilot.loop import choose
from gbsmps.simulation.request import Request
from gbsmps.simulation.state import target_sampler

if TYPE_CHECKING:
    import pandas as pd

DEFAULT_SHOTS = 10**6

# Up to so many states over all bonds, a plan lists them as a run does. Beyond, it counts them.
_MOST_LISTED = 5 * 10**7
# The largest χ at which sites are built and timed.
_TRIAL_CHI = {"auto": 10_000, "factored": 10_000, "dense": 1000}
# The longest that shots are timed for.
_TRIAL_SECONDS = 10

# Building and loading a site is mostly Python, which holds the GIL, so this share of it does not spread over threads.
_SERIAL_SHARE = 0.5
# What starting Snakemake and a run's chain of jobs takes on the reference core.
_WORKFLOW_SECONDS = 5
# The stages of a plan that a run goes through as well.
_STAGES_OF_A_RUN = ("decompose", "pilot", "sweep", "truncate")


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
    device: str = "cpu"  #: where the shots are drawn. On a GPU, `sample_seconds` is that one card's.
    sampler: str | None = None  #: the one that the `bound` is on, as the `ladder` names it
    rungs: tuple[dict[str, Any], ...] = field(default=(), repr=False)  #: the rows of the `ladder`

    @property
    def ladder(self) -> "pd.DataFrame":
        """Distance against cost for all that the pilot audited, cheapest first. The times are the cost model's."""
        import pandas as pd

        return pd.DataFrame(list(self.rungs), columns=["sampler", "bound", "bound_error", "shot_seconds"])


def plan_circuit(circuit: Model, request: Request, shots: int = DEFAULT_SHOTS) -> Plan:
    """A run that is too large is reported in the plan's `refusal`, and raises nothing."""
    shots, watch = limits.whole_number("shots", shots, limits.SHOTS), _Stopwatch()
    with watch.stage("decompose"):
        parts = decompose_circuit(circuit, request.decomposition)
    with watch.stage("pilot"):
        # Such a circuit's pilot takes many minutes, so a plan runs it only if it is told how many.
        provisional = bool(circuit.by_sources and request.tvd and request.method != "mps" and not request.pilot_minutes)
        if provisional:
            guess = Target(request.tvd, cap=1.25)
            choice = plain_cavity(circuit, lambda: parts, request, lambda: 1.0, audited=True, target=guess)
        else:
            choice = choose(circuit, lambda: parts, request, audited=True)

    planner = _Planner(circuit, parts, request, shots, watch)
    if choice.method != "mps":
        plan = planner.by_timing_shots(choice)
    elif spans := [part for part in parts if isinstance(part, OnSpan)]:
        plan = planner.by_centre_cut(spans)
    elif request.tvd:
        plan = planner.by_sweep(replace(request.mps, chi=None, error=choice.error or max(LEAST_ERROR, request.tvd**2)))
    else:
        plan = planner.by_sweep(request.mps)

    plan = replace(plan, refusal=choice.refusal or plan.refusal)
    if audit := choice.audit:
        plan = replace(plan, bound=audit.bound, bound_error=audit.bound_error, acceptance=audit.acceptance)
        plan = replace(plan, provisional=provisional, sampler=choice.name, rungs=choice.ladder)
    return plan


@dataclass(frozen=True)
class _Stopwatch:
    """The wall time of each stage of a plan."""

    seconds: dict[str, float] = field(default_factory=dict)

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        start = time.perf_counter()
        yield
        self.seconds[name] = time.perf_counter() - start


@dataclass(frozen=True)
class _Planner:
    """The three ways to a plan, once the sampler is chosen."""

    circuit: Model
    parts: list[Decomposition]
    request: Request
    shots: int
    watch: _Stopwatch

    def by_timing_shots(self, choice: Choice) -> Plan:
        """Any sampler but an MPS is ready at once, so a batch of its shots is timed, unless even that would be slow."""
        circuit, machine = self.circuit, this_machine(Path.cwd())
        sampler = choice.sampler or target_sampler(
            choice.method, circuit, lambda: self.parts, choice.target, device=self.request.device
        )
        shot_seconds = choice.shot_seconds
        if shot_seconds * sampler.batch < _TRIAL_SECONDS and not choice.refusal:
            list(stream(sampler, 0, [range(1)]))  # loads the kernels
            with self.watch.stage("calibrate"):
                list(stream(sampler, 0, [range(sampler.batch)]))
            shot_seconds = self.watch.seconds["calibrate"] / sampler.batch
        if choice.load:
            speed = choice.shot_seconds / shot_seconds
            machine = replace(machine, rates=Rates(sample=speed) if sampler.device is CPU else Rates(gpu=speed))
            cost = choice.load.estimate(machine, self.shots, machine.cores)
        else:
            sizes = circuit.modes, len(self.parts), circuit.inputs if circuit.by_sources else circuit.modes
            held_shots = machine.cores * sampler.batch
            cost = baseline_cost(*sizes, shots=self.shots, shot_seconds=shot_seconds, held_shots=held_shots)
        sample_seconds = self.shots * shot_seconds / (machine.cores if sampler.device is CPU else 1)
        plan = self._priced(cost, machine)
        return replace(plan, method=choice.method, sample_seconds=sample_seconds, device=sampler.device.name)

    def by_centre_cut(self, spans: Sequence[OnSpan]) -> Plan:
        """An MPS with too many modes to sweep. As in the paper, every bond is taken to be the centre's."""
        request, modes = self.request, self.circuit.modes
        with self.watch.stage("count"):
            spectra = [centre_spectrum(span) for span in spans]
            if error := request.mps.error or (request.tvd or 0) ** 2:
                chi = max(chi_for_error(q, max(error, LEAST_ERROR)) for q in spectra)
            else:
                chi = request.mps.chi or 1
                error = max(lost_weight(q, chi) for q in spectra)
            sites = tuple(SiteSize.of(q, float(chi), float(chi))._replace(copies=modes) for q in spectra)
        plan = self._priced_mps(Workload(modes, chi, sites), Rates())
        return replace(plan, chi=chi, order="given", truncation_error=error, chi_by_order={"given": chi}, counted=True)

    def by_sweep(self, accuracy: Accuracy) -> Plan:
        """An MPS whose cuts are all found. Its bonds are listed as in a run, or counted if they are too large."""
        trial_chi = _TRIAL_CHI[self.request.engine]

        def truncated(chi: int, sweeps: Sequence[dict[str, Sweep]]) -> Chain:
            return assemble(self.circuit, self.parts, sweeps, chi, accuracy.error, accuracy.cutoff)

        with self.watch.stage("sweep"):
            sweeps = sweep_orders(self.parts, accuracy.order)  # for each part, by the order of its modes
        with self.watch.stage("count"):
            error = accuracy.error or _counted_error(sweeps, accuracy.chi or 1)
            needed_chi = [{order: _counted_chi(swept, error) for order, swept in part.items()} for part in sweeps]
            chi = accuracy.chi or max(min(part.values()) for part in needed_chi)
        counted = chi * self.circuit.modes * len(self.parts) > _MOST_LISTED

        with self.watch.stage("truncate"):
            if counted:
                best_orders = [min(part, key=part.__getitem__) for part in needed_chi]
                best = [part[order] for order, part in zip(best_orders, sweeps, strict=True)]
                chain = truncated(min(chi, trial_chi), [{"given": swept} for swept in best])
                workload = Workload.of(chain).enlarged(chi, [q for swept in best for q in swept.spectra])
                order = "auto" if "auto" in best_orders else "given"
            else:
                chi = accuracy.chi or chi_for(sweeps, error)
                chain = truncated(chi, sweeps)
                order, error, workload = chain.order, chain.truncation_error, Workload.of(chain)
        with self.watch.stage("calibrate"):
            trial = chain if counted or chi <= trial_chi else truncated(trial_chi, sweeps)
            measured = measure_core(trial, self.request.engine)

        plan = self._priced_mps(replace(workload, kept=measured.kept), measured.rates)
        chi_by_order = {name: max(part[name] for part in needed_chi) for name in needed_chi[0]}
        chi_by_order[order] = min(chi_by_order[order], chi)  # a count is only an upper bound
        return replace(plan, chi=chi, order=order, truncation_error=error, chi_by_order=chi_by_order, counted=counted)

    def _priced_mps(self, workload: Workload, rates: Rates) -> Plan:
        machine, engine = replace(this_machine(Path.cwd()), rates=rates), self.request.engine
        device = self.request.device.name
        cost = estimate(workload, machine, shots=self.shots, engine=engine, device=device, threads=machine.cores)
        plan = replace(self._priced(cost, machine), engine=engine, device=device)
        if device == "gpu":
            builders = self.request.backend.builders
            slower = cost.build_seconds * _SERIAL_SHARE * (1 / builders - 1 / machine.cores)
            plan = replace(plan, build_seconds=plan.build_seconds + slower, sample_seconds=cost.sample_seconds)
        return plan

    def _priced(self, cost: Cost, machine: Machine) -> Plan:
        """What every plan has, for one process on all of the machine's cores."""
        preparing = sum(self.watch.seconds.get(stage, 0) for stage in _STAGES_OF_A_RUN)
        lost_to_gil = _SERIAL_SHARE * (1 - 1 / machine.cores)
        gpu_rate = {} if self.request.device is CPU else {"gpu": machine.rates.gpu}
        over_limit = f"chi is above the limit of {limits.CHI:,}." if cost.chi > limits.CHI else None
        return Plan(
            modes=self.circuit.modes,
            squeezed_photons=squeezed_photons(self.parts),
            chi=None,
            order=None,
            truncation_error=None,
            chi_by_order={},
            counted=False,
            shots=self.shots,
            engine=None,
            cores=machine.cores,
            disk_bytes=round(cost.disk),
            memory_bytes=round(cost.memory),
            build_seconds=preparing + cost.build_seconds * (1 / machine.cores + lost_to_gil),
            sample_seconds=cost.sample_seconds / machine.cores + cost.load_seconds * lost_to_gil,
            workflow_seconds=_WORKFLOW_SECONDS / machine.rates.build,
            refusal=shortfall(cost, machine) or over_limit,
            rates={"build": machine.rates.build, "sample": machine.rates.sample} | gpu_rate,
            planning_seconds=self.watch.seconds,
        )


def _counted_chi(swept: Sweep, error: float) -> int:
    return chain_chi_for_error(swept.spectra, max(error, LEAST_ERROR))


def _counted_error(sweeps: Sequence[dict[str, Sweep]], chi: int) -> float:
    """The truncation error at `chi`, with each part in its better order."""

    def worst_cut(swept: Sweep) -> float:
        return max(lost_weight(q, chi) for q in swept.spectra)

    return max(min(map(worst_cut, part.values())) for part in sweeps)
