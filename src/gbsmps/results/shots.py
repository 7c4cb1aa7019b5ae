"""Anyone's shots, from an array or from any kind of file, a chunk at a time; or the statistics that stand for them."""

import os
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gbsmps.circuits.measured import load_measured
from gbsmps.readers.arrays import block_rows
from gbsmps.readers.cells import counts_up
from gbsmps.readers.formats import file_blocks, file_format
from gbsmps.readers.names import is_pattern, listed_files, require, split_member, suggest
from gbsmps.readers.releases import RELEASES, release_blocks
from gbsmps.readers.zarrs import zarr_blocks
from gbsmps.referee.statistics import PublishedStatistics
from gbsmps.referee.stream import Shots
from gbsmps.results.samples import SampleStore, is_sample_store
from gbsmps.runtime import limits
from gbsmps.runtime.errors import InputError, blame

LAYOUTS = ("borealis", *RELEASES)

_LEAST_LABELS = 6  #: fewer counts than this may well run 0, 1, 2, … by chance
_MOST_COUNT = np.iinfo(np.int32).max
_ROWS_AT_ONCE = 2**14

#: Shots as a user gives them: an array of shots × modes, or the name of a file.
Samples = ArrayLike | str | os.PathLike[str]


@dataclass(frozen=True)
class GivenShots:
    """A user's shots, as the referee's `ShotSource`. Nothing is opened or checked until they are read."""

    samples: Samples
    modes: int  #: the circuit's
    layout: str | None = None  #: that of a file, if it is an experiment's own
    name: str = "samples"  #: what an error calls an array. A file goes by its path.
    selected: bool = False  #: whether they are judged as selected shots, so that a store of those needs no warning

    @contextmanager
    def read(self) -> Iterator[Iterable[Shots]]:
        if not isinstance(self.samples, str | os.PathLike):
            with blame(self.name):
                yield _array_chunks(self.samples)
            return
        path = os.fspath(self.samples)
        chunks = open_shots(path, self.layout, self.modes, self.selected).chunks()
        try:
            yield chunks
        except InputError as error:  # the file's own reader has named it already, but the referee has not
            raise type(error)(f"{path}: {str(error).removeprefix(f'{path}: ')}") from None


def shots_by_name(
    samples: Samples | Mapping[str, Samples], modes: int, layout: str | None, selected: bool = False
) -> dict[str, GivenShots]:
    """Each sampler's shots. One that comes alone is called "samples"."""
    named = samples if isinstance(samples, Mapping) else {"samples": samples}
    if not named:
        raise InputError("samples: it names no sampler.")
    return {name: GivenShots(own, modes, layout, name, selected) for name, own in named.items()}


def published_statistics(experiment: str | None, mirror: str | Path | None = None) -> PublishedStatistics:
    """What the `experiment` published. Without one, there are no statistics."""
    if experiment is None:
        return PublishedStatistics()
    data = load_measured(experiment, mirror)
    return PublishedStatistics(data.shots, data.moments, data.totals, data.halves)


def open_shots(
    path: str | Path, layout: str | None = None, modes: int | None = None, selected: bool = False
) -> "SampleStore | ShotFile | ShotFiles":
    """Shots with `.modes` and `.chunks()`, from a file, a folder of them or a pattern.

    `layout` names an experiment's release, and `modes` is checked. Unless `selected`, a store of selected shots warns.
    """
    if layout is not None and layout not in LAYOUTS:
        raise InputError(f"{path}: {layout!r} is not a layout. {suggest(layout, LAYOUTS)}")
    (named, member), files = split_member(path), listed_files(path)
    if files != [named]:
        return ShotFiles([f"{file}:{member}" if member else file for file in files], layout, modes, selected)
    if is_pattern(named):
        raise InputError(f"{path}: no file has this name or matches this pattern.")
    return _open_one(path, layout, modes, selected)


def _open_one(path: str | Path, layout: str | None, modes: int | None, selected: bool) -> "SampleStore | ShotFile":
    file = split_member(path)[0]
    shots = SampleStore(file) if layout is None and is_sample_store(file) else ShotFile(path, layout, modes)
    if modes is not None and shots.modes != modes:
        raise InputError(f"{path}: its shots have {shots.modes} modes, but the circuit has {modes}. A shot is a row.")
    if isinstance(shots, SampleStore) and shots.about.get("selection") and not selected:
        message = f"{path} holds only shots with a chosen total or herald, unlike the circuit's."
        warnings.warn(f"{message} `judge` takes the same total and herald.", stacklevel=2)
    return shots


class ShotFiles:
    """Several files as one run. Each is opened at once, so that a stray one is found before the long work."""

    def __init__(self, names: list[str | Path], layout: str | None, modes: int | None, selected: bool) -> None:
        self._files = [_open_one(name, layout, modes, selected) for name in names]
        self.modes = self._files[0].modes
        for name, file in zip(names, self._files, strict=True):
            if file.modes != self.modes:
                raise InputError(
                    f"{name}: its shots have {file.modes} modes, but those of {names[0]} have {self.modes}."
                )

    def chunks(self) -> Iterator[NDArray[np.int32]]:
        for file in self._files:
            yield from file.chunks()


class ShotFile:
    """Checked, streaming access to shots that another program wrote."""

    def __init__(self, name: str | Path, layout: str | None, modes: int | None) -> None:
        self._name, self._layout, self._expected = name, layout, modes
        self.path, self._member = split_member(name)
        with blame(name):
            require(self.path)
            first = next((block for block in self._blocks() if block.size), None)
            if first is None:
                raise InputError("it holds no shots.")
            is_table = layout not in RELEASES and self.path.is_file() and file_format(self.path) in ("text", "xlsx")
            self._label_rows, self._label_columns = self._labels(first) if is_table else (0, 0)
            self.modes = limits.whole_number("the number of modes", first.shape[1] - self._label_columns, limits.MODES)

    def chunks(self) -> Iterator[NDArray[np.int32]]:
        """Arrays of shots × modes."""
        done, first_row = 0, self._label_rows
        with blame(self._name):
            for block in self._blocks():
                for start in range(first_row, len(block), block_rows(block.shape)):
                    chunk = block[start : start + block_rows(block.shape), self._label_columns :]
                    yield _counts(chunk, done)
                    done += len(chunk)
                first_row = 0

    def _blocks(self) -> Iterator[NDArray[Any]]:
        if self._layout in RELEASES:
            return release_blocks(self.path, self._layout)
        if self.path.is_dir():
            return map(self._as_rows, zarr_blocks(self.path, limits.SHOTS))
        return map(self._as_rows, file_blocks(self.path, self._member, limits.SHOTS, patterns=self._expected != 1))

    def _as_rows(self, block: NDArray[Any]) -> NDArray[Any]:
        if block.ndim == 1:
            return block[None] if len(block) == self._expected else block[:, None]
        if block.ndim == 3 and block.shape[1] == 1:  # as Borealis stores them
            return block[:, 0]
        if block.ndim > 2:
            raise InputError(f"each shot has shape {block.shape[1:]}, but must be one row of counts.")
        return block

    def _labels(self, first: NDArray[Any]) -> tuple[int, int]:
        """How many rows and columns of the `first` block are labels, which number the modes or the shots."""
        width = first.shape[1]
        column_counts_up = width > 1 and (counts_up(first[:, 0]) or counts_up(first[1:, 0]))
        column_is_spare = len(first) > _LEAST_LABELS if self._expected is None else width == self._expected + 1
        columns = int(column_counts_up and column_is_spare)
        row_counts_up = len(first) > 1 and counts_up(first[0, columns:])
        rows = int(row_counts_up and width - columns >= _LEAST_LABELS)
        if row_counts_up and not rows and width - columns > 2:
            warnings.warn(f"{self._name}: its first row was read as a shot, not as a header.", stacklevel=2)
        return rows, columns


def _counts(chunk: NDArray[Any], before: int) -> NDArray[np.int32]:
    """The chunk as whole numbers. An error names the shot by its place in the file, with `before` shots ahead."""
    with np.errstate(invalid="ignore"):
        counts = chunk.real.astype(np.int32, order="C")
    if counts.min() < 0 or not (np.can_cast(chunk.dtype, np.int32) or np.array_equal(counts, chunk)):
        shot, mode = np.argwhere((counts < 0) | (counts != chunk))[0]
        value = chunk[shot, mode]
        fault = "negative" if value.real < 0 else "too large" if value.real > _MOST_COUNT else "not a whole number"
        raise InputError(f"shot {before + shot + 1:,}, mode {mode + 1}: the count {value:g} is {fault}.")
    return counts


def _array_chunks(samples: ArrayLike) -> Iterator[Shots]:
    shots = np.asarray(samples)
    shots = shots[:, 0] if shots.ndim == 3 and shots.shape[1] == 1 else shots
    if shots.ndim != 2 or shots.dtype.kind not in "biuf":
        raise InputError(f"it must be a table of counts, shots × modes, not {shots.dtype} of shape {shots.shape}.")
    for start in range(0, len(shots), _ROWS_AT_ONCE):
        chunk = shots[start : start + _ROWS_AT_ONCE]
        with np.errstate(invalid="ignore"):
            counts = chunk if chunk.dtype.kind in "iu" else chunk.astype(np.int64)
        if counts is not chunk and (counts != chunk).any():
            raise InputError("it holds a value that is not a whole number.")
        yield counts
