"""The ways in which a device can differ from its circuit. A new one is a class here and a place in `EFFECTS`.

An effect on the light only says what it does to it. Each of its parameters must act on its own source or output alone,
and its derivatives then follow. The faults that leave no Gaussian state have modules of their own.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from typing import Literal

import numpy as np

from gbsmps.calibration.light import Light
from gbsmps.gaussian.states import Real

#: The names that a diagnosis can give.
CAUSES = (
    *("efficiency", "dark_counts", "phase", "squeezing", "thermal", "distinguishable", "transfer"),
    *("drift", "pump_noise", "wiring", "crosstalk", "afterpulses", "dead_time", "saturation"),
)
#: Those that need the circuit's sources.
OF_SOURCES = ("phase", "squeezing", "distinguishable", "transfer", "pump_noise")


class Effect:
    """Parameters that describe a fault."""

    name: str  #: in the table of parameters
    cause: str  #: in the diagnosis. Two forms of one fault share it.
    quantity: str  #: what a value is, in words
    per: Literal["output", "source", "link", "device"]  #: what has a parameter. Link i joins outputs i and i + 1.
    nominal = 0.0  #: the value that changes nothing
    lowest, highest = -np.inf, np.inf
    spread = 0.3  #: of a weak prior around the nominal value, which settles what the data leave open
    needs_sources = False
    relative = False  #: whether only the differences between its parameters can be seen
    sets_brightness = False
    is_rare = False  #: whether it is a form of its cause that is named only where the usual one will not do

    @property
    def is_noise(self) -> bool:
        """Whether it can only be added, and not taken away."""
        return self.lowest == self.nominal

    def size(self, light: Light) -> int:
        """The number of its parameters."""
        modes = light.nominal.modes
        return {"output": modes, "source": light.sources, "link": modes - 1, "device": 1}[self.per]


class LightEffect(Effect, ABC):
    @abstractmethod
    def apply(self, light: Light, values: Real) -> Light:
        """The light with this effect."""


class Squeezing(LightEffect):
    """A factor on a source's r, which raises its variances e^(±2r) to that power."""

    name = cause = "squeezing"
    quantity, per, needs_sources = "the factor on r", "source", True
    nominal, lowest, highest = 1.0, 1e-3, 3.0
    sets_brightness = True

    def apply(self, light: Light, values: Real) -> Light:
        return light.with_variances(*(variance ** light.by_input(values) for variance in light.variances))


class ThermalPhotons(LightEffect):
    """Thermal light enters the squeezers in place of the vacuum, and widens both their quadratures."""

    name, cause = "thermal_photons", "thermal"
    quantity, per, needs_sources = "the number of thermal photons that enter a squeezer", "device", True
    lowest = 0.0

    def apply(self, light: Light, values: Real) -> Light:
        widening = np.ones((len(light.photons), 1))
        widening[0] += 2 * values
        return light.with_variances(*(widening * variance for variance in light.variances))


class Distinguishable(LightEffect):
    """A share f of every source's photons is in a second Schmidt mode, which is squeezed too."""

    name = cause = "distinguishable"
    quantity, per, needs_sources = "the share of the photons in a second Schmidt mode", "device", True
    nominal = lowest = 1e-6  # not 0, where the second mode's ⟨aa⟩ ∝ √f has no derivative
    highest = 0.5

    def apply(self, light: Light, values: Real) -> Light:
        shares, photons = np.array([1 - values, values]), light.photons[0]
        pairing = light.pairing[0] * np.sqrt(shares * (1 + shares * photons) / (1 + photons))  # as √(n(n + 1))
        return replace(
            light,
            photons=np.vstack([shares * photons, light.photons[1:]]),
            pairing=np.vstack([pairing, light.pairing[1:]]),
            displacement=np.insert(light.displacement, 1, 0, axis=0),
        )


class Thermal(LightEffect):
    """A source keeps its photons, but its ⟨aa⟩ shrinks by a share. Fast jitter of its phase does much the same."""

    name = cause = "thermal"
    quantity, per = "the share by which ⟨aa⟩ shrinks", "source"
    lowest, highest = 0.0, 1.0

    def apply(self, light: Light, values: Real) -> Light:
        return replace(light, pairing=light.pairing * (1 - light.by_input(values)))


class Phase(LightEffect):
    """A source's columns of the transfer matrix are multiplied by e^(iφ), which turns its ⟨aa⟩ by 2φ."""

    name = cause = "phase"
    quantity, per, needs_sources = "the phase in radians", "source", True
    spread, relative = 0.5, True

    def apply(self, light: Light, values: Real) -> Light:
        return replace(light, phases=light.phases + light.by_input(values))


class Efficiency(LightEffect):
    """A factor on the power that an output's detector sees."""

    name = cause = "efficiency"
    quantity, per = "the factor on the power", "output"
    nominal, lowest, spread = 1.0, 1e-6, 0.5
    sets_brightness = True

    def apply(self, light: Light, values: Real) -> Light:
        return replace(light, efficiency=light.efficiency * values)


class DarkCounts(LightEffect):
    """Poissonian counts that need no light, beyond any that the circuit has."""

    name = cause = "dark_counts"
    quantity, per = "the number of dark counts in a shot", "output"
    lowest = 0.0

    def apply(self, light: Light, values: Real) -> Light:
        return replace(light, dark_counts=light.dark_counts + values)


#: In the order in which they act.
EFFECTS: tuple[LightEffect, ...] = (
    Squeezing(),
    ThermalPhotons(),
    Distinguishable(),
    Thermal(),
    Phase(),
    Efficiency(),
    DarkCounts(),
)

#: The values of some effects' parameters, by the effect's name.
Settings = Mapping[str, Real]


def with_effects(light: Light, settings: Settings) -> Light:
    for effect in EFFECTS:
        if effect.name in settings:
            light = effect.apply(light, settings[effect.name])
    return light


def brightened(light: Light, settings: Settings, factor: float) -> Settings:
    """`settings` with a stronger pump or, if the sources are unknown, with more transmission."""
    name = Squeezing.name if light.nominal.sources else Efficiency.name
    return {**settings, name: settings[name] * factor}
