"""A circuit's moments as the parameters of its effects change."""

from collections.abc import Callable, Sequence
from copy import copy
from functools import cache
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from gbsmps.calibration.crosstalk import Crosstalk, leaks
from gbsmps.calibration.data import Observed
from gbsmps.calibration.drift import PUMP_NOISE, mixed
from gbsmps.calibration.effects import EFFECTS, Effect, Settings, brightened, with_effects
from gbsmps.calibration.light import Light
from gbsmps.calibration.moments import Moments, Prediction
from gbsmps.circuits.model import Model
from gbsmps.gaussian.states import Real

_PUMP_STEP = 1e-3


class Expectation(NamedTuple):
    """What the data should be, for some settings of the effects."""

    moments: Moments
    derivatives: Callable[[], Moments]
    deviations: np.ndarray  #: of the residuals, like `Observed.deviations`


class Device:
    """A circuit, its data, and the effects that may lie between them. Selected shots have a subclass.

    All the parameters stand end to end, as *shifts* from their nominal values: the light's, then any noise of the pump,
    and then any crosstalk.
    """

    rounds = 24
    settled_shift = 0.1  #: a step of less than this share of each effect's spread can be the last
    references: str | None = None  #: the reference shots that stand in for exact moments, in words

    def __init__(
        self, circuit: Model, observed: Observed, noisy_pump: bool = False, crosstalk: Sequence[Crosstalk] = ()
    ) -> None:
        self.light, self.observed, self._crosstalk = Light.of(circuit), observed, crosstalk
        self.shots, self.timeline = observed.shots, observed.timeline
        effects: list[Effect] = [effect for effect in EFFECTS if circuit.sources or not effect.needs_sources]
        self.of_light = sum(effect.size(self.light) for effect in effects)  #: the number of the light's parameters
        self.sizes = {effect: effect.size(self.light) for effect in [*effects, *[PUMP_NOISE] * noisy_pump, *crosstalk]}
        self.spreads = np.repeat([effect.spread for effect in self.sizes], list(self.sizes.values()))

    def with_light(self, light: Light) -> Self:
        device = copy(self)
        device.light = light
        return device

    def settings(self, shifts: Real) -> Settings:
        parts = np.split(shifts, np.cumsum(list(self.sizes.values()))[:-1])
        return {effect.name: effect.nominal + own for effect, own in zip(self.sizes, parts, strict=True)}

    def is_of(self, effect: Effect) -> NDArray[np.bool_]:
        """Which of the shifts are the effect's."""
        return np.repeat([own is effect for own in self.sizes], list(self.sizes.values()))

    def reined(self, step: Real) -> Real:
        """No parameter moves by more than its spread at once, since the moments are linear only nearby."""
        return step / max(abs(step / self.spreads).max(), 1)

    def circuit(self, shifts: Real) -> Model:
        settings, nominal = self.settings(shifts), self.light.nominal
        moved = {own.name: settings[own.name] for own in self.sizes if (settings[own.name] != own.nominal).any()}
        light = with_effects(self.light, moved)
        is_nominal = light is self.light and (not nominal.sources or light.transfer is nominal.sources.transfer)
        return nominal if is_nominal else light.as_circuit()

    def predict(self, shifts: Real, pump: float = 1.0) -> Prediction:
        """The light's own moments, which are those of a steady pump and no crosstalk."""
        settings = brightened(self.light, self.settings(shifts), pump)
        return Prediction(self.light, settings, self.observed.bins, self.observed.ceilings)

    def brightest(self, shifts: Real) -> float:
        """The most photons that the sources and the dark counts give one output."""
        light = with_effects(self.light, self.settings(shifts))
        return float(np.max(np.einsum("poi,pi->o", abs(light.optics) ** 2, light.photons) + light.dark_counts))

    def pump_slope(self, shifts: Real) -> float:
        """The derivative of the mean total by the factor on the pump."""
        more, less = (self.predict(shifts, 1 + step).moments.means.sum() for step in (_PUMP_STEP, -_PUMP_STEP))
        return max((more - less) / (2 * _PUMP_STEP), 1 / self.observed.shots)

    def pump_variance(self, shifts: Real, drift_variance: float) -> float:
        """That of the factor on the pump, from its noise and from a drift that gives the total this variance."""
        of_drift = drift_variance / self.pump_slope(shifts) ** 2 if drift_variance else 0.0
        return min(of_drift + float(np.sum(self.settings(shifts).get(PUMP_NOISE.name, 0))), 0.8)

    def expect(self, shifts: Real, drift_variance: float = 0.0) -> Expectation:
        prediction, variance = self.predict(shifts), self.pump_variance(shifts, drift_variance)
        steady = moments = prediction.moments
        first_leak = self.of_light + (PUMP_NOISE in self.sizes)

        @cache
        def by_pump_variance() -> Moments:
            swing = max(np.sqrt(variance), _PUMP_STEP)
            unsteady = mixed(self.predict(shifts, 1 + swing).moments, self.predict(shifts, 1 - swing).moments)
            return Moments(*((new - old) / swing**2 for new, old in zip(unsteady, steady, strict=True)))

        @cache
        def by_crosstalk() -> Moments:
            return leaks(self._crosstalk, steady, self.light.nominal.detector, self.observed)

        def derivatives() -> Moments:
            found = prediction.derivatives(spare=len(shifts) - self.of_light)
            for place, own in enumerate(found):
                if PUMP_NOISE in self.sizes:
                    own[:, self.of_light] = by_pump_variance()[place]
                if self._crosstalk:
                    own[:, first_leak:] = by_crosstalk()[place].astype(np.float32).toarray()  # type: ignore[attr-defined]
            return found

        if variance:
            moments = Moments(*(own + by * variance for own, by in zip(moments, by_pump_variance(), strict=True)))
        if (chances := shifts[first_leak:]).any():
            moments = Moments(*(own + by @ chances for own, by in zip(moments, by_crosstalk(), strict=True)))
        return Expectation(moments, derivatives, self.observed.deviations)
