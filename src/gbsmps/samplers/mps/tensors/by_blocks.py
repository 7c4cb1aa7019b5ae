"""Dense sites built by operations on whole arrays, which suits a GPU.

They come from the recurrence of `recurrence`, a block at a time. Let G[p, q] be the block of the inputs with p photons
and the outputs with q. A step removes two photons, so the whole block follows at once from G[p - 2, q],
G[p - 1, q - 1] and G[p, q - 2].
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from gbsmps.gaussian.states import Complex, Indices, Real
from gbsmps.runtime.device import Device
from gbsmps.runtime.errors import InputError
from gbsmps.samplers.mps.cuts.chain import Recipe
from gbsmps.samplers.mps.tensors.dense import DenseSite, all_states, require_contraction, split_by_parity
from gbsmps.samplers.mps.tensors.fock import FockSet
from gbsmps.samplers.mps.tensors.kept_outputs import DROPPED_SHARE, Columns, choose_columns
from gbsmps.samplers.mps.tensors.recurrence import AVERAGE_ABOVE

Array: TypeAlias = Any  #: on the device

# The elements may fill this share of the memory. The rest holds up to eight slabs of rows that are being worked on.
_ELEMENTS_SHARE = 0.8
_SLAB_SHARE = 0.02
_ELEMENT_BYTES = 16  # complex, in double precision


def build_dense_on(device: Device, recipe: Recipe, share: float = DROPPED_SHARE) -> tuple[DenseSite, Columns]:
    """As `build_dense`. Only the kept columns come back to the host, in single precision."""
    device.free_workspaces()
    inputs, outputs = all_states(recipe)
    elements = _Elements(device, recipe, inputs, outputs, 1 + recipe.right.modes_used())
    elements.fill()
    schmidt = recipe.left.weights()
    largest_row, weights = elements.squares(schmidt)
    require_contraction(largest_row)
    columns = choose_columns(recipe, weights, schmidt.sum(), share)
    return split_by_parity(recipe, columns.widths, elements.submatrix), columns


@dataclass(frozen=True)
class _Level:
    """The states of one photon number. Entry [e, s] is about the e-th occupied mode of state s, or has weight 0."""

    span: slice  #: their place among the states of their parity
    mode: Array  #: that mode
    root: Array  #: the square root of the photons in it
    parent: Array  #: in the level below
    grandparent: Array  #: [e, f, s], two levels below, by way of the parent's f-th occupied mode
    pair: Array  #: [e, f, s]: √k_i·B_ij·√(k - e_i)_j for those two modes


class _Side:
    """The inputs or the outputs, ordered within each parity by photon number."""

    def __init__(self, device: Device, states: FockSet, generator: Complex) -> None:
        levels = [np.flatnonzero(states.photons == photons) for photons in range(states.photons.max() + 1)]
        self.parity = states.photons % 2
        self.by_parity = [np.concatenate([np.arange(0), *levels[parity::2]]) for parity in (0, 1)]
        self.place = _places(self.by_parity)  # of each state, among those of its parity
        mode, root, parent = (_by_edge(states, values) for values in (states.mode, states.count**0.5, states.parent))
        place_in_level, occupied_modes = _places(levels), np.diff(states.first_edge)
        self.levels = []
        for level in levels:
            edges, start = max(1, occupied_modes[level].max()), int(self.place[level[0]])
            modes, roots, parents = (table[:edges, level] for table in (mode, root, parent))
            next_modes, next_roots, grandparents = (
                table[:edges, parents].swapaxes(0, 1) for table in (mode, root, parent)
            )
            self.levels.append(
                _Level(
                    span=slice(start, start + len(level)),
                    mode=device.put(modes),
                    root=device.put(roots),
                    parent=device.put(place_in_level[parents]),
                    grandparent=device.put(place_in_level[grandparents]),
                    pair=device.put(roots[:, None] * generator[modes[:, None], next_modes] * next_roots),
                )
            )


def _places(groups: list[Indices]) -> Indices:
    """Each state's index within its group."""
    return np.concatenate([np.arange(len(group)) for group in groups])[np.argsort(np.concatenate(groups))]


def _by_edge(states: FockSet, values: NDArray[Any]) -> NDArray[Any]:
    """A value for each edge, as a table edges × states that is padded with zeros."""
    nth = np.arange(len(values)) - states.first_edge[states.state]
    table = np.zeros((nth.max(initial=0) + 1, len(states)), values.dtype)
    table[nth, states.state] = values
    return table


class _Elements:
    """G in double precision, as a matrix for each parity."""

    def __init__(self, device: Device, recipe: Recipe, inputs: FockSet, outputs: FockSet, output_modes: int) -> None:
        self.on, self.amplitude = device, float(recipe.amplitude)
        generator = np.pad(recipe.generator, (0, 1))  # so that even an empty bond has a mode 0
        self.rows = _Side(device, inputs, generator[output_modes:, output_modes:])
        self.columns = _Side(device, outputs, generator[:output_modes, :output_modes])
        self.crossing = device.put(generator[output_modes:, :output_modes])
        shapes = [(len(self.rows.by_parity[parity]), len(self.columns.by_parity[parity])) for parity in (0, 1)]
        needed = _ELEMENT_BYTES * sum(rows * columns for rows, columns in shapes)
        room = _ELEMENTS_SHARE * device.memory
        if needed > room:
            raise InputError(
                f"A site needs {needed / 1e9:.3g} GB of the GPU's memory to build, but has only {room / 1e9:.3g} GB. "
                "Lower chi or cutoff, or use device cpu."
            )
        self.matrices = [device.zeros(shape, np.complex128) for shape in shapes]

    def fill(self) -> None:
        """Compute every block G[p, q] with p + q even, after those that it follows from."""
        self.matrices[0][0, 0] = self.amplitude
        for p, rows in enumerate(self.rows.levels):
            for q in range(p % 2 if p else 2, len(self.columns.levels), 2):
                start, columns = rows.span.start, self.columns.levels[q].span
                for slab in self._slabs(rows.span.stop - start):
                    self.matrices[p % 2][start + slab.start : start + slab.stop, columns] = self._recur(p, q, slab)

    def squares(self, schmidt: Real) -> tuple[float, Real]:
        """The largest squared norm of a row, and each output's weight Σ_a λ_a²|G[a, n, b]|²."""
        norms, weights = [], np.zeros(len(self.columns.place))
        for matrix, rows, columns in zip(self.matrices, self.rows.by_parity, self.columns.by_parity, strict=True):
            for slab in self._slabs(len(rows) if len(columns) else 0):
                squares = abs(matrix[slab, :]) ** 2
                norms.append(self.on.get(squares.sum(axis=1)))
                weights[columns] += self.on.get(self.on.put(schmidt[rows[slab]]) @ squares)
        return float(np.concatenate(norms).max()), weights

    def submatrix(self, rows: Indices, columns: Indices) -> NDArray[np.complex64]:
        """Some inputs and outputs of one parity, on the host."""
        result = np.empty((len(columns), len(rows)), np.complex64)
        for slab in self._slabs(len(rows) if len(columns) else 0):
            part = np.take(self.matrices[self.rows.parity[rows[0]]], self.on.put(self.rows.place[rows[slab]]), axis=0)
            part = np.take(part.astype(np.complex64).T, self.on.put(self.columns.place[columns]), axis=0)
            result[:, slab] = self.on.get(part)
        return result.T

    def _slabs(self, rows: int) -> Iterator[slice]:
        """Slices of so many rows, each small enough to be worked on at once."""
        step = max(1, int(_SLAB_SHARE * self.on.memory / (_ELEMENT_BYTES * len(self.columns.place))))
        return (slice(start, min(start + step, rows)) for start in range(0, rows, step))

    def _block(self, p: int, q: int) -> Array:
        return self.matrices[p % 2][self.rows.levels[p].span, self.columns.levels[q].span]

    def _recur(self, p: int, q: int, slab: slice) -> Array:
        """Some rows of G[p, q], by a step on their first mode, or by the average over all photons."""
        rows, columns = self.rows.levels[p], self.columns.levels[q]
        if p + q > AVERAGE_ABOVE:
            total = self.on.zeros((slab.stop - slab.start, columns.mode.shape[1]), np.complex128)
            for edge in range(rows.mode.shape[0]):
                total += self._two_inputs(p, q, slab, edge) + 2 * self._one_of_each(p, q, slab, edge)
            for edge in range(columns.mode.shape[0]):
                total += self._two_outputs(p, q, slab, edge)
            return total / (p + q)
        if p:
            return (self._two_inputs(p, q, slab, 0) + self._one_of_each(p, q, slab, 0)) / rows.root[0, slab, None] ** 2
        return self._two_outputs(p, q, slab, 0) / columns.root[0, :] ** 2

    # The next three methods are the parts of √k_i·Σ_j B_ij·√(k - e_i)_j·G[k - e_i - e_j], where i is the mode of
    # `edge`. They take the two photons both from the input, both from the output, or one from each.

    def _two_inputs(self, p: int, q: int, slab: slice, edge: int) -> Array:
        rows = self.rows.levels[p]
        return sum(
            rows.pair[edge, second, slab, None]
            * np.take(self._block(p - 2, q), rows.grandparent[edge, second, slab], axis=0)
            for second in range(min(p - 1, rows.mode.shape[0]))
        )

    def _two_outputs(self, p: int, q: int, slab: slice, edge: int) -> Array:
        columns = self.columns.levels[q]
        return sum(
            columns.pair[edge, second, :]
            * np.take(self._block(p, q - 2)[slab, :], columns.grandparent[edge, second, :], axis=1)
            for second in range(min(q - 1, columns.mode.shape[0]))
        )

    def _one_of_each(self, p: int, q: int, slab: slice, edge: int) -> Array:
        if not p or not q:
            return 0
        rows, columns = self.rows.levels[p], self.columns.levels[q]
        parents = np.take(self._block(p - 1, q - 1), rows.parent[edge, slab], axis=0)
        couplings = np.take(self.crossing, rows.mode[edge, slab], axis=0) * rows.root[edge, slab, None]
        return sum(
            np.take(couplings, columns.mode[second, :], axis=1)
            * columns.root[second, :]
            * np.take(parents, columns.parent[second, :], axis=1)
            for second in range(columns.mode.shape[0])
        )
