"""`gbsmps.Circuit`."""

import os
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gbsmps.circuits.from_arrays import (
    checked_marginal,
    checked_sources,
    circuit_from_arrays,
    only_part,
    squeezing_of,
    transfer_of,
    with_dark_counts,
    with_detector,
    with_saturation,
)
from gbsmps.circuits.from_files import adjacency_from
from gbsmps.circuits.graphs import circuit_from_graph
from gbsmps.circuits.libraries import moments_of
from gbsmps.circuits.load import load_circuit
from gbsmps.circuits.model import ModelHolder
from gbsmps.runtime.errors import blame


class Circuit(ModelHolder):
    """A Gaussian state and its detectors. Whatever takes a covariance takes a Circuit.

    Make one with a class method. One that is made from sources forms no covariance until `cov` is asked for.
    """

    @classmethod
    def published(cls, name: str, mirror: str | os.PathLike[str] | None = None) -> "Circuit":
        """A published experiment's circuit, with its own detectors.

        Args:
            name: Such as "B-M72" or "J2-P65-5". docs/circuits.md lists them.
            mirror: A folder or URL to take the files from. By default $GBSMPS_MIRROR, or else they are downloaded.

        Returns:
            The circuit.

        Raises:
            ValueError: For an unknown name, or files that cannot be had or fail their checksums.

        Example:
            >>> gbsmps.Circuit.published("B-M72").modes
            72
        """
        return cls(load_circuit({"published": name}, os.fspath(mirror or "")))

    @classmethod
    def from_sources(
        cls,
        transfer: ArrayLike,
        squeezing: ArrayLike,
        *,
        sources: str = "single-mode",
        distinguishable: bool = False,
        thermal_photons: ArrayLike = 0,
        detector: str = "pnr",
        fanout: int | None = None,
    ) -> "Circuit":
        """Squeezers in front of a lossy circuit.

        Args:
            transfer: Outputs × inputs, dense or sparse.
            squeezing: Each source's r, or one for all. The variance of a single-mode source's x is e^(2r) times the
                vacuum's. A complex r·e^(iφ) turns that axis by φ/2.
            sources: "single-mode", one for each input, or "two-mode", one for each pair of inputs (0, 1), (2, 3), ….
            distinguishable: Whether `squeezing` is a table of sources × parts, whose parts do not interfere.
            thermal_photons: The mean photons of the thermal light that each source squeezes, or one number for all.
            detector: "pnr", "threshold" or "ppnrd".
            fanout: The threshold detectors at each output, for "ppnrd".

        Returns:
            The circuit.

        Raises:
            ValueError: If the matrix has gain, or the sizes do not agree.

        Example:
            >>> gbsmps.Circuit.from_sources([[0.5, 0.5], [0.5, -0.5]], 0.8).cov.shape
            (4, 4)
        """
        circuit = checked_sources(transfer, squeezing, sources, distinguishable, thermal_photons)
        return cls(with_detector(circuit, detector, fanout))

    @classmethod
    def from_covariance(
        cls,
        cov: ArrayLike,
        mean: ArrayLike | None = None,
        *,
        hbar: float = 2,
        quadratures: str = "xxpp",
        detector: str | None = None,
        fanout: int | None = None,
    ) -> "Circuit":
        """A state that is given by its moments.

        Args:
            cov: The 2M × 2M covariance.
            mean: The 2M means of the quadratures or, with "complex" and "husimi", the M amplitudes ⟨a⟩.
            hbar: The vacuum's matrix is `hbar`/2 · I, in every form but "husimi", where it is I.
            quadratures: "xxpp" or "xpxp"; "complex", over a₁ … a_M, a₁† … a_M†; or "husimi", thewalrus's Qmat.
            detector: "pnr", which is the default, "threshold" or "ppnrd".
            fanout: The threshold detectors at each output, for "ppnrd".

        Returns:
            The circuit.

        Raises:
            ValueError: If the matrix is not a physical state in that convention.

        Example:
            >>> gbsmps.Circuit.from_covariance(1.5 * np.eye(2), quadratures="husimi").cov.diagonal().tolist()
            [2.0, 2.0]
        """
        return cls(
            circuit_from_arrays(cov, mean=mean, hbar=hbar, quadratures=quadratures, detector=detector, fanout=fanout)
        )

    @classmethod
    def from_graph(
        cls,
        adjacency: Any,
        mean_photons: float,
        transmission: ArrayLike = 1,
        *,
        detector: str = "pnr",
        fanout: int | None = None,
    ) -> "Circuit":
        """The state in which, without loss, a pattern's probability goes as |haf|² of the subgraph that it picks.

        Args:
            adjacency: A symmetric matrix, which may be weighted, complex or sparse; the name of its file; or a
                networkx graph, whose `nodes` give the order of the modes.
            mean_photons: The mean number of photons in all modes together, before the loss.
            transmission: The share of the light that reaches the detectors, for all nodes or for each.
            detector: "pnr", "threshold" or "ppnrd".
            fanout: The threshold detectors at each output, for "ppnrd".

        Returns:
            The circuit, with a mode for each node.

        Raises:
            ValueError: If the matrix is not symmetric or has no edges, or a number is out of range.

        Example:
            >>> gbsmps.Circuit.from_graph(1 - np.eye(4), mean_photons=2).modes
            4
        """
        circuit = circuit_from_graph(adjacency_from(adjacency), mean_photons, transmission)
        return cls(with_detector(circuit, detector, fanout))

    @classmethod
    def from_state(cls, state: Any, *, detector: str = "pnr", fanout: int | None = None) -> "Circuit":
        """A Gaussian state of piquasso, deepquantum, MrMustard or Strawberry Fields, read in that library's convention.

        Args:
            state: The library's own object, or a result that has it as `state`. For deepquantum, also a circuit
                that has been run, or the list [cov, mean] that it returned.
            detector: "pnr", "threshold" or "ppnrd".
            fanout: The threshold detectors at each output, for "ppnrd".

        Returns:
            The circuit.

        Raises:
            ValueError: For any other object, a state that is not Gaussian, or a batch of several.

        Example:
            >>> import piquasso as pq
            >>> gbsmps.Circuit.from_state(pq.GaussianSimulator(d=3).create_initial_state()).modes
            3
        """
        with blame("state"):
            cov, mean, hbar = moments_of(state)
            return cls.from_covariance(cov, mean, hbar=hbar, detector=detector, fanout=fanout)

    @classmethod
    def random(
        cls,
        ensemble: str = "haar",
        modes: int | None = None,
        *,
        squeezers: int | None = None,
        squeezing: float = 1.0,
        transmission: float = 0.5,
        unevenness: float = 0.0,
        depth: int | None = None,
        layer_loss: float = 0.0,
        seed: int = 0,
        detector: str | None = None,
        fanout: int | None = None,
    ) -> "Circuit":
        """Equal squeezers in front of a random interferometer.

        Args:
            ensemble: "haar"; "brickwork", which is layers of beam splitters between neighbours; or a model of an
                experiment's geometry: "ustc", "xanadu" or "jiuzhang4".
            modes: The number of outputs. For "jiuzhang4" it follows from `squeezers`.
            squeezers: By default, one at every input.
            squeezing: Their r.
            transmission: The mean share of the light that reaches a detector, apart from any `layer_loss`.
            unevenness: Each output's transmission is off by a random share of itself, up to this.
            depth: The number of layers, for "brickwork". By default, as many as there are modes.
            layer_loss: The share of the light that each of those layers loses.
            seed: Of the interferometer and the losses.
            detector: By default "threshold" for "jiuzhang4", and else "pnr".
            fanout: The threshold detectors at each output, for "ppnrd".

        Returns:
            The circuit.

        Raises:
            ValueError: For an unknown ensemble, or a number out of range.

        Example:
            >>> gbsmps.Circuit.random("jiuzhang4", squeezers=64, squeezing=1.8, transmission=0.51).modes
            4336
        """
        random = {"ensemble": ensemble, "modes": modes, "squeezers": squeezers, "squeezing": squeezing, "seed": seed}
        random |= {"transmission": transmission, "unevenness": unevenness, "depth": depth, "layer_loss": layer_loss}
        return cls(load_circuit({"random": random, "detector": detector, "fanout": fanout}))

    @property
    def modes(self) -> int:
        """The number of outputs."""
        return self._circuit.modes

    @property
    def cov(self) -> NDArray[np.float64]:
        """The 2M × 2M covariance, in xxpp order with ħ = 2."""
        return only_part(self._circuit.covs)

    @property
    def mean(self) -> NDArray[np.float64]:
        """The 2M means of the quadratures, in the same convention."""
        return only_part(self._circuit.means)

    @property
    def transfer(self) -> NDArray[np.complex128] | None:
        """A copy of the transfer matrix, outputs × inputs, or None if the state was given by its moments.

        It includes all loss, and the phases of complex squeezing.
        """
        return transfer_of(self._circuit)

    @property
    def squeezing(self) -> NDArray[np.float64] | None:
        """A copy of each source's r, or None if the state was given by its moments.

        Two-mode sources have one r for each pair of inputs. Distinguishable ones have a table of sources × parts.
        """
        return squeezing_of(self._circuit)

    @property
    def detector(self) -> str:
        """The kind of detector: "pnr", "threshold" or "ppnrd"."""
        return self._circuit.detector.kind

    def marginal(self, modes: ArrayLike) -> "Circuit":
        """The state of some of the modes.

        Args:
            modes: Their numbers, from 0, in the order wanted.

        Returns:
            Their circuit, with the same detectors.

        Raises:
            ValueError: Unless they are distinct modes of this circuit.

        Example:
            >>> gbsmps.Circuit.random("haar", 8).marginal([5, 0]).modes
            2
        """
        return type(self)(checked_marginal(self._circuit, modes))

    def with_dark_counts(self, rate: ArrayLike) -> "Circuit":
        """The same light, before detectors that also count without it. The result has no `cov` or `mean`.

        Args:
            rate: The mean number of dark counts in a shot, for every output or for each. They are Poissonian, so a
                threshold detector in the dark clicks with probability 1 - e^(-rate).

        Returns:
            The circuit.

        Raises:
            ValueError: For a negative rate, or a list of the wrong length.

        Example:
            >>> gbsmps.Circuit.random("haar", 4).with_dark_counts(0.01).modes
            4
        """
        with blame("rate"):
            return type(self)(with_dark_counts(self._circuit, rate))

    def with_saturation(self, saturation: int) -> "Circuit":
        """The same light, before photon counters that saturate: a count is min(n, `saturation`).

        Args:
            saturation: The largest count, from 1 to 64. With 1, they are threshold detectors.

        Returns:
            The circuit. Its detectors stay as they are if they count no higher anyway.

        Raises:
            ValueError: For a number out of range, or one that is below the `fanout` of "ppnrd" detectors.

        Example:
            >>> thermal = gbsmps.Circuit.from_covariance(3 * np.eye(2))  # of one photon
            >>> gbsmps.exact_cumulants(thermal.with_saturation(3), [[0]]).round(6).tolist()
            [0.875]
        """
        return type(self)(with_saturation(self._circuit, saturation))

    def __repr__(self) -> str:
        saturation = self._circuit.detector.saturation
        limit = f" that saturate at {saturation}" if saturation else ""
        return f"<gbsmps.Circuit: {self.modes} modes, {self.detector} detectors{limit}>"
