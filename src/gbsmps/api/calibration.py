"""`gbsmps.calibrate`: why a device differs from its circuit. See docs/calibration.md."""

import os
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import TYPE_CHECKING, Literal

from numpy.typing import ArrayLike

from gbsmps.api.circuit import Circuit
from gbsmps.calibration.diagnosis import HELD_OUT, Diagnosis, checked_effects, checked_transfer_errors, diagnose
from gbsmps.circuits.from_arrays import circuit_from_arrays
from gbsmps.referee.condition import Condition
from gbsmps.results.calibration import parameter_rows, statistics_of_experiment
from gbsmps.results.shots import GivenShots, Samples
from gbsmps.runtime.errors import InputError
from gbsmps.runtime.threads import available_cores

if TYPE_CHECKING:
    from pandas import DataFrame


class Calibration:
    """What `calibrate` found. Printing it gives the diagnosis, in a few sentences."""

    def __init__(self, diagnosis: Diagnosis) -> None:
        self._diagnosis = diagnosis

    @property
    def causes(self) -> list[str]:
        """The effects that the data call for, strongest first, and then any that they cannot tell from one of those."""
        return list(self._diagnosis.causes)

    @property
    def parameters(self) -> "DataFrame":
        """A row for each parameter of every effect, with the columns `effect`, `index`, `value`, `error` and `fitted`.

        `index` numbers the outputs or the sources from 0. Where `fitted` is False the circuit keeps the nominal value,
        and `value` is what the parameter would be if it alone were fitted too.
        """
        import pandas as pd

        return pd.DataFrame(parameter_rows(self._diagnosis))

    @property
    def circuit(self) -> Circuit:
        """The fitted circuit, to sample, judge or plan with.

        It has any new T, wiring and common saturation. It leaves out an unsteady pump and the detectors' other faults.
        """
        return Circuit(self._diagnosis.fit.circuit)

    @property
    def verdicts(self) -> "DataFrame | None":
        """`judge`'s table, up to order 3, for the held-out shots against the fitted circuit. None if there are none."""
        return self._diagnosis.verdicts

    def __str__(self) -> str:
        return "\n".join(self._diagnosis.sentences)

    __repr__ = __str__


def calibrate(
    cov: ArrayLike | Circuit,
    samples: Samples | None = None,
    *,
    total: int | Sequence[int] | Literal["observed"] | None = None,
    herald: Mapping[int, int | Sequence[int | None]] | None = None,
    effects: Sequence[str] | None = None,
    transfer_error: ArrayLike | None = None,
    held_out: float = HELD_OUT,
    detector: str | None = None,
    fanout: int | None = None,
    mean: ArrayLike | None = None,
    hbar: float = 2,
    quadratures: str = "xxpp",
    layout: str | None = None,
    mirror: str | os.PathLike[str] | None = None,
) -> Calibration:
    """Find out how a device differs from its nominal circuit, and fit the circuit to it.

    Args:
        cov: The nominal Circuit, or its 2M × 2M covariance. Only a Circuit with sources has their faults fitted.
        samples: The device's shots in the order of time, as an array of shots × modes or a file. Without them, a
            published circuit is fitted to its experiment's own statistics. A histogram serves too.
        total: Fit only the shots with this total, or with one from (least, most), given that selection. "observed"
            takes each shot's own total as given, as in `judge`.
        herald: Likewise for these counts in these modes.
        effects: Those to look for. By default all: "efficiency", "phase", "squeezing", "thermal", "distinguishable",
            "dark_counts", "transfer", "drift", "pump_noise", "wiring", "crosstalk", "afterpulses", "dead_time" and
            "saturation".
        transfer_error: The r.m.s. error of each complex entry of the circuit's T, as a table like T or as one number.
            By default the data choose how far "transfer" may move them.
        held_out: The share of the shots, up to 0.5, that is kept from the fit in order to judge it.
        detector: "pnr", "threshold" or "ppnrd". By default the Circuit's own, or "pnr".
        fanout: The threshold detectors at each output, for "ppnrd".
        mean: The 2M means of the quadratures.
        hbar: The vacuum's variance is `hbar`/2.
        quadratures: Their order in `cov` and `mean`, "xxpp" or "xpxp".
        layout: That of the file, if it is in an experiment's own.
        mirror: A folder or URL to take published statistics from, as in `Circuit.published`. By default the
            circuit's own.

    Returns:
        The causes, the parameters with their errors, and the fitted circuit.

    Raises:
        ValueError: For bad input, fewer than 1,000 shots to fit, or more than 400 modes.

    Example:
        >>> nominal = gbsmps.Circuit.random("haar", 4, squeezing=0.5)
        >>> device = gbsmps.Circuit.from_sources(nominal.transfer * [[1], [1], [0.8], [1]], nominal.squeezing)
        >>> fit = gbsmps.calibrate(nominal, gbsmps.sample(device, 20_000, method="exact", seed=1))
        >>> fit.causes, fit.parameters.query("fitted")["index"].tolist()
        (['efficiency'], [2])
    """
    circuit = circuit_from_arrays(cov, mean=mean, hbar=hbar, detector=detector, fanout=fanout, quadratures=quadratures)
    if not (isinstance(held_out, Real) and 0 <= held_out <= 0.5):
        raise InputError(f"held_out must be a share from 0 to 0.5, not {held_out!r}.")
    allowed, condition = checked_effects(effects, circuit), Condition.of(total, herald)
    errors = checked_transfer_errors(transfer_error, circuit)
    shots = None if samples is None else GivenShots(samples, circuit.modes, layout, selected=condition is not None)
    data = shots or statistics_of_experiment(circuit, mirror)
    return Calibration(diagnose(circuit, data, condition, allowed, held_out, available_cores(), errors))
