"""`gbsmps plan`: what a simulation will cost, before it runs."""

from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING

from gbsmps.commands.options import (
    add_circuit_options,
    add_run_options,
    circuit_from_options,
    number,
    request_from_options,
)
from gbsmps.results.records import stamped
from gbsmps.runtime.atomic import to_json
from gbsmps.runtime.units import format_bytes, format_count, format_seconds

if TYPE_CHECKING:
    from gbsmps.simulation.planning import Plan

_MODE_ORDERS = {"given": "given", "auto": "automatic"}


def add_arguments(parser: ArgumentParser) -> None:
    add_circuit_options(parser)
    add_run_options(parser)
    add = parser.add_argument
    add("--shots", type=number, metavar="N", default=10**6, help="default: a million")
    add("--device", choices=("cpu", "gpu"), default="cpu")
    add("--json", action="store_true", help="print JSON instead of a table")


def main(arguments: Namespace) -> None:
    from gbsmps.simulation.planning import plan_circuit

    request = request_from_options(arguments)
    plan = plan_circuit(circuit_from_options(arguments), request, arguments.shots)
    keys = {"ladder" if key == "rungs" else key: value for key, value in vars(plan).items()}
    print(to_json(stamped(keys)) if arguments.json else _table(plan) + _ladder(plan))


def _ladder(plan: "Plan") -> str:
    if len(plan.rungs) < 2:
        return ""
    width = max(len(rung["sampler"]) for rung in plan.rungs)
    lines = ["", "", f"  {'the pilot audited':{width}}  {'bound on the TVD':18}  1,000 shots, by the cost model"]
    for rung in plan.rungs:
        mark, bound = (
            "*" if rung["sampler"] == plan.sampler else " ",
            f"{rung['bound']:.2g} ± {rung['bound_error']:.1g}",
        )
        lines.append(f"{mark} {rung['sampler']:{width}}  {bound:18}  {format_seconds(1000 * rung['shot_seconds'])}")
    return "\n".join(lines)


def _table(plan: "Plan") -> str:
    cores = " on 1 core" if plan.cores == 1 else f" on {plan.cores} cores"
    rows = {"modes": str(plan.modes), "squeezed photons": f"{plan.squeezed_photons:.4g}", "method": plan.method}
    if plan.bound is not None:
        rows["bound on the TVD"] = f"{plan.bound:.2g} ± {plan.bound_error:.1g}"
        rows["proposals kept"] = f"{plan.acceptance:.0%}"
        if plan.provisional:
            rows["proposals kept"] += ", a guess until the pilot has run"
    if plan.chi and plan.order:
        rows["truncation error"] = f"{plan.truncation_error:.3g}"
        rows |= {f"chi, {_MODE_ORDERS[order]} order": format_count(chi) for order, chi in plan.chi_by_order.items()}
        rows["a run would use"] = f"chi = {format_count(plan.chi)} in the {_MODE_ORDERS[plan.order]} order"
    rows |= {
        "disk": format_bytes(plan.disk_bytes),
        "memory": format_bytes(plan.memory_bytes),
        "time to build": format_seconds(plan.build_seconds) + cores,
        f"time for {plan.shots:,} shots": format_seconds(plan.sample_seconds)
        + (" on the GPU" if plan.device == "gpu" else cores),
        "fits this machine": f"no. {plan.refusal}" if plan.refusal else "yes",
    }
    width = max(map(len, rows))
    return "\n".join(f"{name:{width}}  {value}" for name, value in rows.items())
