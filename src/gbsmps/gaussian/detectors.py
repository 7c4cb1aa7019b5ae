"""All that differs between the kinds of detector. A new kind is added here and to the configuration's schema.

The rest of the package asks a `Detector` what it does, and never for its name. A dry run reads this module, so NumPy is
imported only where shots are handled.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol, TypeAlias

from gbsmps.runtime import limits
from gbsmps.runtime.errors import InputError

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

    from gbsmps.gaussian.states import Real

Counts: TypeAlias = "NDArray[np.int32]"

MOST_FANOUT = 1024
_MOST_PHOTONS = 100 * limits.PHOTONS_PER_MODE


class Kind(NamedTuple):
    description: str  #: as in "… detectors"
    clicks: bool = False  #: whether it counts the threshold detectors that fire, and not the photons
    fans_out: bool = False  #: whether the user says how many of those share an output
    reads_photons: bool = False  #: whether a photon number in a file of shots tells its count

    @property
    def unit(self) -> str:
        return "clicks" if self.clicks else "photons"


DETECTORS = {
    "pnr": Kind("photon-number"),
    "threshold": Kind("threshold", clicks=True, reads_photons=True),
    "ppnrd": Kind("pseudo-number-resolving", clicks=True, fans_out=True),
}


def fans_out(kind: str | None) -> bool:
    return kind in DETECTORS and DETECTORS[kind].fans_out


def check_fanout(kind: str, fanout: int | None) -> None:
    if not fans_out(kind):
        if fanout not in (None, 1):
            takers = " or ".join(filter(fans_out, DETECTORS))
            raise InputError(f"fanout is for the {takers} detector, but the detector is {kind}.")
    elif fanout is None:
        raise InputError(f"{kind} needs fanout, the number of threshold detectors at each output.")
    else:
        limits.whole_number("fanout", fanout, MOST_FANOUT)


@dataclass(frozen=True)
class Detector:
    """What sits at each output: a photon counter, or `fanout` threshold detectors that share the light evenly."""

    kind: str = "pnr"
    fanout: int = 1

    @property
    def clicks(self) -> bool:
        """Whether a count is a number of clicks, at most `fanout`, and not of photons."""
        return DETECTORS[self.kind].clicks

    @property
    def binary(self) -> bool:
        """Whether every count is 0 or 1."""
        return self.most == 1

    @property
    def most(self) -> int:
        """The largest count at one output."""
        return self.fanout if self.clicks else _MOST_PHOTONS

    @property
    def reads_photons(self) -> bool:
        """Whether a count above `most` in a file of shots can be read as `most`."""
        return DETECTORS[self.kind].reads_photons

    def response(self, most_photons: int) -> Real:
        """P(count | n photons) for n up to `most_photons`, as photons × counts. Each photon picks a detector."""
        import numpy as np

        if not self.clicks:
            return np.eye(most_photons + 1)
        taken = np.arange(self.fanout + 1) / self.fanout
        chances = np.zeros((most_photons + 1, self.fanout + 1))
        chances[0, 0] = 1
        for photons, before in enumerate(chances[:-1], 1):
            chances[photons] = before * taken + np.roll(before * (1 - taken), 1)
        return chances

    def count_at_quantiles(self, photons: Counts, quantiles: Callable[[], Real]) -> Counts:
        """The counts that `photons` give. `quantiles`, of the same shape, is called only if chance has a part."""
        import numpy as np

        if not fans_out(self.kind):
            return photons.clip(max=1) if self.clicks else photons
        uniform, cumulative = quantiles(), self.response(int(photons.max())).cumsum(axis=1)
        counts = np.zeros_like(photons)
        for number in range(1, len(cumulative)):
            here = photons == number
            counts[here] = np.searchsorted(cumulative[number], uniform[here], "right").clip(max=min(number, self.most))
        return counts

    def count_at_random(self, photons: Counts, rng: np.random.Generator) -> Counts:
        """The same by following each photon, which shares nothing with `response`."""
        if not self.clicks:
            return photons
        counts = 0 * photons
        for arrived in range(photons.max()):
            counts += (photons > arrived) & (rng.integers(self.fanout, size=photons.shape) >= counts)
        return counts

    def count_coherent(self, photons: NDArray[np.floating], rng: np.random.Generator) -> NDArray[np.integer]:
        """The counts of coherent light with these mean photon numbers."""
        import numpy as np

        if not self.clicks:
            return rng.poisson(photons)
        dark, counts = np.exp(photons / -self.fanout), np.zeros(photons.shape, np.int32)
        for _ in range(self.fanout):
            counts += rng.random(photons.shape, np.float32) >= dark
        return counts

    def rates(self, real: NDArray[np.float32], imag: NDArray[np.float32]) -> NDArray[np.float32]:
        """The real part of coherent light's mean count, continued to a complex mean photon number."""
        import numpy as np

        if not self.clicks:
            return real
        return self.fanout * (1 - np.exp((real / -self.fanout).clip(max=50)) * np.cos(imag / self.fanout))

    def count_at_rates(self, rates: NDArray[np.floating], rng: np.random.Generator) -> NDArray[np.integer]:
        """The counts of coherent light with these mean counts."""
        return rng.binomial(self.fanout, rates / self.fanout) if self.clicks else rng.poisson(rates)


class _Draws(Protocol):
    """A sampler's random numbers. Its `readout` has the `detector`, the `modes` and each site's entry in `outputs`."""

    @property
    def readout(self) -> Any: ...

    def fanout_thresholds(self) -> Real: ...


def detect(photons: Counts, draws: _Draws) -> Counts:
    """shots × modes, in the user's order, from sites × shots. Distinguishable parts add before detection."""
    readout = draws.readout
    by_mode = photons[readout.outputs.argsort(kind="stable")].reshape(readout.modes, -1, photons.shape[1])
    return readout.detector.count_at_quantiles(by_mode.sum(axis=1, dtype="int32"), draws.fanout_thresholds).T.copy()
