"""One point of a sweep: how much light it has, how entangled that is, and which sampler can follow it."""

import math
import warnings
from dataclasses import dataclass, replace

from gbsmps.circuits.model import Model
from gbsmps.decomposition.split import Decomposition, OnSpan, decompose_circuit, squeezed_photons
from gbsmps.gaussian.states import Real
from gbsmps.results.sweep import NO_SAMPLER, UNDECIDED, PointResult
from gbsmps.runtime.errors import InputError
from gbsmps.runtime.limits import LEAST_ERROR
from gbsmps.samplers.mps.cuts.assemble import ModeOrder, sweep_orders
from gbsmps.samplers.mps.cuts.counting import chain_chi_for_error, lost_weight
from gbsmps.simulation.cost.centre import centre_spectrum
from gbsmps.simulation.cost.estimate import estimate
from gbsmps.simulation.cost.machine import Machine
from gbsmps.simulation.cost.pilot import audit_shots_for, budget_seconds
from gbsmps.simulation.cost.workload import Workload
from gbsmps.simulation.planning import Plan, plan_circuit
from gbsmps.simulation.request import checked_request
from gbsmps.workflow.config.grid import PointSettings

# Enough shots that loading a sampler is a small part of their time, and too few to fill a disk.
_PLANNED_SHOTS = 10**4
# The standard errors by which a first look must lie under the target, to count without the pilot.
_FIRST_LOOK_MARGIN = 3

_CENTRE_ONLY = "With so many modes, chi is that of the centre cut in the given order."
_FIRST_LOOK_ONLY = "With so many modes, the cavity sampler had only a first look. A run with this tvd tries harder."
_NOT_SHOWN = "An MPS at chi = {chi:,} is affordable and may be near enough, but its audit did not show that."

#: Of one distinguishable part: for each order of the modes, the spectrum q of each cut.
_Chains = list[list[Real]]


@dataclass(frozen=True)
class _Truncation:
    chi: int
    error: float
    spectra: list[Real]  #: of every part's cuts


def measure_point(circuit: Model, settings: PointSettings, threads: int = 1) -> PointResult:
    """A circuit that no sampler reaches is a result like any other. Warnings go into its note."""
    options = {
        key: getattr(settings, key) for key in ("tvd", "decomposition", "order", "cutoff", "engine", "pilot_minutes")
    }
    request = checked_request(**options, threads=threads)
    with warnings.catch_warnings(record=True, action="always") as warned:
        parts = decompose_circuit(circuit, settings.decomposition)
        chains = [_chains(part, settings.order) for part in parts]
        needed = _truncated(chains, settings.error or settings.tvd**2)
        result = PointResult(
            photons=float(circuit.photons().sum()),
            squeezed_photons=squeezed_photons(parts),
            chi=settings.chi or needed.chi,
            truncation_error=_error_at(chains, settings.chi) if settings.chi else needed.error,
            tvd=settings.tvd,
            sampler=NO_SAMPLER,
        )
        try:
            result = _with_sampler(result, plan_circuit(circuit, request, _PLANNED_SHOTS))
        except InputError as beyond_a_limit:
            result = replace(result, note=str(beyond_a_limit))
    if result.sampler == NO_SAMPLER and not circuit.by_sources:
        # An audit can fail on a bright state that is hardly entangled. Such a point must not pass for a hard one.
        smallest = _truncated(chains, settings.tvd**2)
        if _is_affordable(smallest, circuit.modes, settings):
            result = replace(result, sampler=UNDECIDED, note=f"{_NOT_SHOWN.format(chi=smallest.chi)} {result.note}")
    remarks = [result.note, *(str(each.message) for each in warned if issubclass(each.category, UserWarning))]
    if any(isinstance(part, OnSpan) for part in parts):
        remarks.append(_CENTRE_ONLY)
    return replace(result, note=" ".join(dict.fromkeys(filter(None, remarks))))


def _with_sampler(result: PointResult, plan: Plan) -> PointResult:
    result = replace(result, bound=plan.bound, bound_error=plan.bound_error)
    if plan.refusal:
        return replace(result, note=plan.refusal)
    if plan.provisional:
        result = replace(result, note=_FIRST_LOOK_ONLY)
        if (plan.bound or 0) + _FIRST_LOOK_MARGIN * (plan.bound_error or 0) > result.tvd:
            return replace(result, sampler=UNDECIDED)
    return replace(
        result,
        sampler=plan.method,
        sampler_chi=plan.chi,
        acceptance=plan.acceptance,
        setup_seconds=plan.build_seconds,
        shot_seconds=plan.sample_seconds * plan.cores / plan.shots,
    )


def _truncated(chains: list[_Chains], error: float) -> _Truncation:
    """The least χ for this error, with each part in its better order of the modes."""
    error = max(error, LEAST_ERROR)
    best = [min(orders, key=lambda cuts: chain_chi_for_error(cuts, error)) for orders in chains]
    spectra = [q for cuts in best for q in cuts]
    return _Truncation(chain_chi_for_error(spectra, error), error, spectra)


def _error_at(chains: list[_Chains], chi: int) -> float:
    """The truncation error of this χ, with each part in its better order of the modes."""
    return max(min(max(lost_weight(q, chi) for q in cuts) for cuts in orders) for orders in chains)


def _chains(part: Decomposition, order: ModeOrder) -> _Chains:
    if isinstance(part, OnSpan):
        return [[centre_spectrum(part)]]
    (by_order,) = sweep_orders([part], order)
    return [swept.spectra for swept in by_order.values()]


def _is_affordable(mps: _Truncation, modes: int, settings: PointSettings) -> bool:
    """Whether the pilot has the time to build this MPS, and to draw the shots of its audit."""
    workload, one_core = Workload.counted(modes, mps.chi, mps.spectra), Machine(cores=1, memory=math.inf)
    cost = estimate(workload, one_core, shots=audit_shots_for(settings.tvd), engine=settings.engine)
    return cost.build_seconds + cost.sample_seconds <= budget_seconds(modes, settings.pilot_minutes)
