"""`gbsmps.plan`."""

from numpy.typing import ArrayLike

from gbsmps.api.circuit import Circuit
from gbsmps.circuits.from_arrays import circuit_from_arrays
from gbsmps.decomposition.split import Method
from gbsmps.runtime.device import DeviceName
from gbsmps.samplers.mps.cuts.assemble import ModeOrder
from gbsmps.samplers.mps.tensors.sites import Engine
from gbsmps.simulation.planning import DEFAULT_SHOTS, Plan, plan_circuit
from gbsmps.simulation.request import checked_request


def plan(
    cov: ArrayLike | Circuit,
    *,
    error: float | None = None,
    chi: int | None = None,
    tvd: float | None = None,
    pilot_minutes: float | None = None,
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
    device: DeviceName = "cpu",
) -> Plan:
    """Say which sampler a run would use, and what it would cost. A run that is too large is reported, not refused.

    Args:
        cov: The 2M × 2M covariance, or a Circuit.
        error: The truncation error that an MPS is to reach.
        chi: The bond dimension of an MPS.
        tvd: The total variation distance to stay within. The plan runs the pilot. It is 0.05 if none of `chi`,
            `error`, `tvd` and `method` is given.
        pilot_minutes: The pilot's budget, as in `build`.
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
        device: Where the run is to be: "cpu", or this machine's "gpu".

    Returns:
        The sampler, its time, memory and disk, why this machine would refuse it, if it would, and the `ladder` of
        all that the pilot audited.

    Raises:
        ValueError: For bad input.

    Example:
        >>> gbsmps.plan(gbsmps.Circuit.random("haar", 4), chi=3).chi
        3
    """
    circuit = circuit_from_arrays(cov, mean=mean, hbar=hbar, detector=detector, fanout=fanout, quadratures=quadratures)
    request = checked_request(
        chi,
        error=error,
        tvd=tvd,
        method=method,
        order=order,
        decomposition=decomposition,
        engine=engine,
        device=device,
        pilot_minutes=pilot_minutes,
    )
    return plan_circuit(circuit, request, shots)
