"""All that differs between the kinds of detector. A new kind is added here and to the configuration's schema.

The rest of the package asks a `Detector` what it does, and never for its name. A dry run reads this module, so NumPy is
imported only where shots are handled.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

from gbsmps.runtime import limits
from gbsmps.runtime.errors import InputError

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

    from gbsmps.gaussian.states import Real

Counts: TypeAlias = "NDArray[np.int32]"

#: The most threshold detectors that may share an output.
MOST_FANOUT = 1024

#: The highest count at which a photon counter may saturate.
MOST_SATURATION = 64

#: A photon counter's reading above this is taken for a fault in the file.
_MOST_PHOTONS = 100 * limits.PHOTONS_PER_MODE

#: A larger exponent could overflow in single precision.
_LARGEST_EXPONENT = 50

#: A uniform number in double precision cannot resolve a smaller chance.
_NEGLIGIBLE_CHANCE = 1e-17

#: The points between which a saturating counter's mean count is inverted.
_INTERPOLATED_RATES = 4096


class DetectorKind(NamedTuple):
    """What a kind of detector counts."""

    description: str  #: its name in messages, as in "photon-number detectors"
    clicks: bool = False  #: whether it counts the threshold detectors that fire, and not the photons
    fans_out: bool = False  #: whether the user says how many threshold detectors share an output
    reads_photons: bool = False  #: whether a photon number in a file of shots determines its count

    @property
    def unit(self) -> str:
        return "clicks" if self.clicks else "photons"


DETECTORS = {
    "pnr": DetectorKind("photon-number"),
    "threshold": DetectorKind("threshold", clicks=True, reads_photons=True),
    "ppnrd": DetectorKind("pseudo-number-resolving", clicks=True, fans_out=True),
}


def fans_out(kind: str | None) -> bool:
    """Whether this kind of detector takes a `fanout`."""
    return kind in DETECTORS and DETECTORS[kind].fans_out


def check_fanout(kind: str, fanout: int | None) -> None:
    """Refuse a `fanout` that is missing, out of range, or given to a detector that takes none."""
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

    def __new__(cls, *_: Any, **fields: Any) -> Detector:
        """A detector is stored as its fields, and `Detector(**fields)` is that detector again, of either class."""
        return object.__new__(SaturatingCounter if "ceiling" in fields else cls)

    def with_saturation(self, saturation: int) -> Detector:
        """This detector, if it reported min(count, `saturation`)."""
        saturation = limits.whole_number("saturation", saturation, MOST_SATURATION)
        if saturation >= self.most:
            return self
        if saturation == 1:
            return Detector("threshold")
        if fans_out(self.kind):
            raise InputError(f"saturation is for photon counters. These {self.kind} detectors count to their fanout.")
        return SaturatingCounter(ceiling=saturation)

    @property
    def saturation(self) -> int | None:
        """The count at which a photon counter saturates, if it does."""
        return None

    @property
    def clicks(self) -> bool:
        """Whether a count is a number of clicks, which stops at `most`, and so may be fewer than the photons."""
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
        """P(count | n photons) for n up to `most_photons`, as photons × counts."""
        import numpy as np

        if not self.clicks:
            return np.eye(most_photons + 1)
        return np.array(list(islice(self._click_chances(), most_photons + 1)))

    def _click_chances(self) -> Iterator[Real]:
        """P(clicks | n photons) for n = 0, 1, 2 and so on.

        Each photon goes to one of the threshold detectors at random, and adds a click unless that one has fired.
        """
        import numpy as np

        already_fired = np.arange(self.fanout + 1) / self.fanout
        chances = np.eye(1, self.fanout + 1)[0]
        while True:
            yield chances
            one_more = chances[:-1] * (1 - already_fired[:-1])
            chances = chances * already_fired
            chances[1:] += one_more

    def count_at_quantiles(self, photons: Counts, quantiles: Callable[[], Real]) -> Counts:
        """The counts that `photons` give, by inverting the cumulative `response`, one photon number at a time.

        `quantiles` gives a uniform number for each entry of `photons`. It is called only if the count is random.
        """
        import numpy as np

        if not fans_out(self.kind):
            return photons.clip(max=1) if self.clicks else photons
        # After n photons, one of the k detectors is still idle with a chance below k·exp(-n/k).
        saturation = math.ceil(self.fanout * math.log(self.fanout / _NEGLIGIBLE_CHANCE))
        uniform, counts = quantiles(), np.zeros_like(photons)
        counts[photons > saturation] = self.most
        present = set(np.unique(photons[(photons > 0) & (photons <= saturation)]).tolist())
        for number, chances in enumerate(islice(self._click_chances(), max(present, default=0) + 1)):
            if number in present:
                here = photons == number
                cumulative = np.asarray(chances.cumsum(), like=uniform)  # on the device of the photons
                counts[here] = np.searchsorted(cumulative, uniform[here], "right").clip(max=min(number, self.most))
        return counts

    def count_at_random(self, photons: Counts, rng: np.random.Generator) -> Counts:
        """The counts that `photons` give, by following each photon. It is an independent check on `response`."""
        if not self.clicks:
            return photons
        counts = 0 * photons
        for arrived in range(photons.max()):
            finds_idle_detector = rng.integers(self.fanout, size=photons.shape) >= counts
            counts += (photons > arrived) & finds_idle_detector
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
        dark = np.exp((real / -self.fanout).clip(max=_LARGEST_EXPONENT)) * np.cos(imag / self.fanout)  # Re e^(-n/k)
        return self.fanout * (1 - dark)

    def count_at_rates(self, rates: NDArray[np.floating], rng: np.random.Generator) -> NDArray[np.integer]:
        """The counts of coherent light with these mean counts."""
        return rng.binomial(self.fanout, rates / self.fanout) if self.clicks else rng.poisson(rates)


@dataclass(frozen=True)
class SaturatingCounter(Detector):
    """A photon counter that clicks once for each photon, up to its `ceiling`: a count is min(n, `ceiling`)."""

    ceiling: int = MOST_SATURATION

    @property
    def saturation(self) -> int:
        return self.ceiling

    @property
    def clicks(self) -> bool:
        return True

    @property
    def most(self) -> int:
        return self.ceiling

    @property
    def reads_photons(self) -> bool:
        return True

    def response(self, most_photons: int) -> Real:
        import numpy as np

        return np.eye(self.ceiling + 1)[np.arange(most_photons + 1).clip(max=self.ceiling)]

    def count_at_quantiles(self, photons: Counts, quantiles: Callable[[], Real]) -> Counts:
        return photons.clip(max=self.ceiling)

    def count_at_random(self, photons: Counts, rng: np.random.Generator) -> Counts:
        return photons.clip(max=self.ceiling)

    def count_coherent(self, photons: NDArray[np.floating], rng: np.random.Generator) -> NDArray[np.integer]:
        return rng.poisson(photons).clip(max=self.ceiling)

    def rates(self, real: NDArray[np.float32], imag: NDArray[np.float32]) -> NDArray[np.float32]:
        return self._mean_count(real.clip(min=-1) + 1j * imag.astype(float)).real.astype(real.dtype)

    def count_at_rates(self, rates: NDArray[np.floating], rng: np.random.Generator) -> NDArray[np.integer]:
        import numpy as np

        photons = np.linspace(0, 2 * self.ceiling + 10, _INTERPOLATED_RATES)
        return self.count_coherent(np.interp(rates, self._mean_count(photons), photons), rng)

    def _mean_count(self, photons: NDArray[Any]) -> NDArray[Any]:
        """s − Σ (s − n)·P(n), for Poissonian light of these mean `photons`."""
        import numpy as np

        chance, mean = np.exp(-photons), np.full_like(photons, self.ceiling)
        for count in range(self.ceiling):
            mean -= (self.ceiling - count) * chance
            chance *= photons / (count + 1)
        return mean
