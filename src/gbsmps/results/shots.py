"""Anyone's shots, from an array, a histogram or any kind of file, a chunk at a time; or statistics in their place."""

import os
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gbsmps.circuits.measured import load_measured
from gbsmps.readers.arrays import block_rows
from gbsmps.readers.cells import counts_up
from gbsmps.readers.formats import file_blocks, file_format
from gbsmps.readers.histograms import Histogram, is_histogram, read_histogram
from gbsmps.readers.names import is_pattern, listed_files, require, split_member, suggest
from gbsmps.readers.releases import RELEASES, release_blocks
from gbsmps.readers.zarrs import zarr_blocks
from gbsmps.referee.statistics import PublishedStatistics
from gbsmps.referee.stream import Shots
from gbsmps.results.samples import SampleStore, is_sample_store
from gbsmps.results.stray_rows import MANY_MODES, without_stray_rows
from gbsmps.runtime import limits
from gbsmps.runtime.errors import InputError, blame

LAYOUTS = ("borealis", *RELEASES)

_MOST_COUNT = np.iinfo(np.int32).max
_ROWS_AT_ONCE = 2**14
_NUMBERED_ROWS = (
    50  #: that are looked at for a column that numbers them. In tables that were appended, it starts again.
)
_COMMON_SHARE = 0.01  #: of the shots. A rarer first row 0, 1, 2 is far likelier to be a header.

#: Shots as a user gives them: an array of shots × modes, a histogram {pattern: count}, or the name of a file.
Samples = ArrayLike | Mapping[Any, int] | str | os.PathLike[str]


@dataclass(frozen=True)
class GivenShots:
    """A user's shots, as the referee's `ShotSource`. Nothing is opened or checked until they are read."""

    samples: Samples
    modes: int  #: the circuit's
    layout: str | None = None  #: that of a file, if it is an experiment's own
    name: str = "samples"  #: what an error calls an array. A file goes by its path.
    selected: bool = False  #: whether they are judged as selected shots, so that a store of those needs no warning
    judged: bool = False  #: whether a wild row is left for the referee to name, and not refused

    @property
    def ordered(self) -> bool:
        """Whether the shots come in their own order, which a histogram has lost."""
        return not any(isinstance(table, Histogram) for _, table in self._tables)

    @contextmanager
    def read(self) -> Iterator[Iterable[Shots]]:
        """The shots, without the rows that are none."""
        with self._named():
            yield (chunk for name, table in self._tables for chunk in self._shots_in(name, table))

    @contextmanager
    def rows(self) -> Iterator[Iterable[Shots]]:
        """Each row as it was given, and each pattern of a histogram once."""
        with self._named():
            tables = (table for _, table in self._tables)
            yield chain.from_iterable([own.patterns] if isinstance(own, Histogram) else own.chunks() for own in tables)

    def _shots_in(self, name: object, table: "Table") -> Iterator[Shots]:
        if isinstance(table, Histogram | SampleStore):
            yield from table.chunks()
            return
        with blame(name):
            yield from without_stray_rows(table.chunks(), name, table.header, judged=self.judged)

    @cached_property
    def _tables(self) -> "list[tuple[object, Table]]":
        """Each file with its name, or the one array or histogram."""
        samples: Any = self.samples
        if isinstance(samples, str | os.PathLike):
            opened = open_shots(os.fspath(samples), self.layout, self.modes, self.selected)
            return list(opened.files) if isinstance(opened, ShotFiles) else [(os.fspath(samples), opened)]
        with blame(self.name):
            return [
                (self.name, Histogram.of(samples.items(), self.modes) if is_histogram(samples) else _Array(samples))
            ]

    def _named(self) -> AbstractContextManager[None]:
        return blame(os.fspath(self.samples) if isinstance(self.samples, str | os.PathLike) else self.name)


def shots_by_name(
    samples: Samples | Mapping[str, Samples],
    modes: int,
    layout: str | None,
    selected: bool = False,
    judged: bool = False,
) -> dict[str, GivenShots]:
    """Each sampler's shots. One that comes alone is called "samples"."""
    named: Any = samples if isinstance(samples, Mapping) and not is_histogram(samples) else {"samples": samples}
    if not named:
        raise InputError("samples: it names no sampler.")
    return {name: GivenShots(own, modes, layout, name, selected, judged) for name, own in named.items()}


def published_statistics(experiment: str | None, mirror: str | Path | None = None) -> PublishedStatistics:
    """What the `experiment` published. Without one, there are no statistics."""
    if experiment is None:
        return PublishedStatistics()
    data = load_measured(experiment, mirror)
    return PublishedStatistics(data.shots, data.moments, data.totals, data.halves)


def open_shots(
    path: str | Path, layout: str | None = None, modes: int | None = None, selected: bool = False
) -> "SampleStore | Histogram | ShotFile | ShotFiles":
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


def _open_one(
    path: str | Path, layout: str | None, modes: int | None, selected: bool
) -> "SampleStore | Histogram | ShotFile":
    file = split_member(path)[0]
    with blame(path):
        is_text = layout not in RELEASES and file.is_file() and file_format(file) == "text"
        if is_text and modes and (histogram := read_histogram(file, modes)):
            return histogram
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
        self.files = [(name, _open_one(name, layout, modes, selected)) for name in names]
        self.modes = self.files[0][1].modes
        for name, file in self.files:
            if file.modes != self.modes:
                raise InputError(
                    f"{name}: its shots have {file.modes} modes, but those of {names[0]} have {self.modes}."
                )

    def chunks(self) -> Iterator[NDArray[np.int32]]:
        for _, file in self.files:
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
            self._label_columns = int(is_table and self._numbers_its_rows(first))
            #: The first row, if it numbers the modes.
            self.header = self._header(first[:, self._label_columns :]) if is_table else None
            self.modes = limits.whole_number("the number of modes", first.shape[1] - self._label_columns, limits.MODES)

    def chunks(self) -> Iterator[NDArray[np.int32]]:
        """Arrays of shots × modes."""
        done, first_row = 0, int(self.header is not None)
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
        blocks = file_blocks(self.path, self._member, limits.SHOTS, "one" if self._expected == 1 else "several")
        return map(self._as_rows, blocks)

    def _as_rows(self, block: NDArray[Any]) -> NDArray[Any]:
        if block.ndim == 1:
            return block[None] if len(block) == self._expected else block[:, None]
        if block.ndim == 3 and block.shape[1] == 1:  # as Borealis stores them
            return block[:, 0]
        if block.ndim > 2:
            raise InputError(f"each shot has shape {block.shape[1:]}, but must be one row of counts.")
        return block

    def _numbers_its_rows(self, first: NDArray[Any]) -> bool:
        """Whether the first column of the `first` block numbers the shots."""
        width, column = first.shape[1], first[:_NUMBERED_ROWS, 0]
        is_spare = len(first) > MANY_MODES if self._expected is None else width == self._expected + 1
        return width > 1 and is_spare and (counts_up(column) or counts_up(column[1:]))

    def _header(self, first: NDArray[Any]) -> NDArray[np.int32] | None:
        """The first row of the `first` block, if that numbers the modes. With few modes, it may be a shot too."""
        if len(first) < 2 or not counts_up(first[0]):
            return None
        if first.shape[1] < MANY_MODES:
            is_common = (first == first[0]).all(axis=1).mean() > _COMMON_SHARE
            if not is_common or first.shape[1] > 2:
                reading = "a shot, not as a header" if is_common else "a header, not as a shot"
                warnings.warn(f"{self._name}: its first row was read as {reading}.", stacklevel=2)
            if is_common:
                return None
        return first[0].real.astype(np.int32)


class _Array:
    """Checked access to shots in memory."""

    header = None

    def __init__(self, samples: ArrayLike) -> None:
        shots = np.asarray(samples)
        self._shots = shots = shots[:, 0] if shots.ndim == 3 and shots.shape[1] == 1 else shots
        if shots.ndim != 2 or shots.dtype.kind not in "biuf":
            raise InputError(
                "it must be a table of counts, shots × modes, or a histogram {pattern: count}, "
                f"not {shots.dtype} of shape {shots.shape}."
            )

    def chunks(self) -> Iterator[Shots]:
        for start in range(0, len(self._shots), _ROWS_AT_ONCE):
            chunk = self._shots[start : start + _ROWS_AT_ONCE]
            yield chunk if chunk.dtype.kind in "iu" else _counts(chunk, start)


#: The shots of one file, array or histogram.
Table: TypeAlias = SampleStore | Histogram | ShotFile | _Array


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
