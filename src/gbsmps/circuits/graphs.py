"""The circuit that encodes a graph: a pattern's probability goes as |haf|² of the subgraph that it picks."""

import numbers
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gbsmps.circuits.from_arrays import circuit_from_sources
from gbsmps.circuits.model import Model
from gbsmps.gaussian import checks
from gbsmps.gaussian.states import Complex, Real
from gbsmps.runtime import limits
from gbsmps.runtime.errors import InputError, blame

_NULL_BELOW = 1e-12  #: a singular value this small, beside the largest, needs no squeezer
_MOST_ASYMMETRY = 1e-4  #: a greater difference between Aᵢⱼ and Aⱼᵢ, beside the largest entry, is not rounding


def checked_adjacency(graph: Any) -> NDArray[Any]:
    """The symmetric matrix of an array, a sparse matrix or a networkx graph, scaled to a largest entry near 1."""
    given = checks.numbers(_networkx_matrix(graph) if hasattr(graph, "adj") else graph)
    if given.ndim != 2 or given.shape[0] != given.shape[1]:
        raise InputError(
            f"it is {checks.shape_of(given)}, but an adjacency matrix is square. "
            "Read a list of edges with networkx.read_edgelist, and pass the graph or save its matrix."
        )
    limits.whole_number("the number of nodes", len(given), limits.MODES)
    if not (largest := np.abs(given).max()):
        raise InputError("the graph has no edges, so it gives no photons.")
    error = checks.rounding(given).clip(max=_MOST_ASYMMETRY * largest)
    checks.check_symmetric("adjacency matrix", given, error + error.T)
    return (given / largest + given.T / largest) / 2


def circuit_from_graph(adjacency: NDArray[Any], mean_photons: float, transmission: ArrayLike = 1) -> Model:
    """With A = U·diag(λ)·Uᵀ, squeezers tanh r = c·λ in front of U give the state exp(½ c·a†ᵀAa†)|0⟩."""
    most = limits.PHOTONS_PER_MODE
    if isinstance(mean_photons, bool) or not isinstance(mean_photons, numbers.Real) or not 0 < mean_photons <= most:
        raise InputError(f"mean_photons must be above 0 and at most {most:,}, not {mean_photons!r}.")
    with blame("transmission"):
        transmissions = checks.checked_each(transmission, len(adjacency), "nodes", 1)
    values, vectors = _takagi(adjacency)
    return circuit_from_sources(
        np.sqrt(transmissions)[:, None] * vectors, _squeezing(values, float(mean_photons))[None]
    )


def _networkx_matrix(graph: Any) -> Complex:
    import networkx

    limits.whole_number("the number of nodes", len(graph), limits.MODES)
    try:
        return networkx.to_numpy_array(graph, dtype=complex)
    except (TypeError, ValueError):
        raise InputError("an edge's weight is not a number.") from None


def _takagi(matrix: NDArray[Any]) -> tuple[Real, Complex]:
    """Takagi's factorisation A = U·diag(λ)·Uᵀ: the λ over the largest |λ|, and U, both without the null space.

    It is found from a symmetric eigenproblem, which copes with equal values. For a complex matrix, A·ū = λ·u with
    u = x + iy is a real problem for (x, y), whose values come in pairs ±λ.
    """
    if matrix.imag.any():
        values, halves = np.linalg.eigh(np.block([[matrix.real, matrix.imag], [matrix.imag, -matrix.real]]))
        values, vectors = values.clip(min=0), halves[: len(matrix)] + 1j * halves[len(matrix) :]
    else:
        values, vectors = np.linalg.eigh(matrix.real)
    values = values / abs(values).max()
    needed = abs(values) > _NULL_BELOW
    return values[needed], vectors[:, needed].astype(complex)


def _squeezing(values: Real, photons: float) -> Real:
    """The r with tanh r in proportion to `values`, and Σ sinh²r = `photons`."""
    from scipy.optimize import brentq

    def squeezing(share: float) -> Real:
        """When the strongest source sends this share of the photons."""
        return np.arctanh(values * np.sqrt(share * photons / (1 + share * photons)))

    def relative_excess(share: float) -> float:
        return float(np.sum(np.sinh(squeezing(share)) ** 2) / photons - 1)

    return squeezing(brentq(relative_excess, 0, 2, xtol=1e-15))
