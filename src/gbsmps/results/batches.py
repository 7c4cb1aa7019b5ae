"""Finished shots, kept under their sampler and seed so that they outlive a kill or a change of `shots` or `seed`.

Each file START-STOP.npz holds consecutive shots. A shot depends only on its index, so files may overlap, and it
does not matter how the jobs were split.
"""

import re
import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from gbsmps.results.records import read_arrays, write_arrays
from gbsmps.runtime.errors import DamagedError

# Quick batches share a file, which spares parallel file systems, but a kill loses no more than this.
_SECONDS_PER_FILE = 2
_COUNTS_PER_FILE = 2**24

#: The shots' indices, their counts (shots × modes), and how often each was redrawn.
Piece = tuple[range, NDArray[np.integer], NDArray[np.integer]]


@dataclass(frozen=True)
class BatchStore:
    root: Path
    sampler: str  #: its fingerprint
    seed: int

    @property
    def folder(self) -> Path:
        return self.root / f"{self.sampler}-seed{self.seed}"

    def missing(self, shots: range) -> list[range]:
        """The parts of `shots` that no sound file holds. Damaged files are deleted."""
        gaps, at = [], shots.start
        for held, path in self._files(shots):
            try:
                self._read(held, path)
            except DamagedError:
                path.unlink(missing_ok=True)
                continue
            gaps.append(range(at, held.start))
            at = max(at, held.stop)
        return [gap for gap in (*gaps, range(at, shots.stop)) if gap]

    def write(self, pieces: Iterable[Piece]) -> None:
        waiting: list[Piece] = []
        size, since = 0, time.monotonic()
        try:
            for shots, counts, redrawn in pieces:
                if waiting and waiting[-1][0].stop != shots.start:
                    self._commit(waiting)
                waiting.append((shots, counts.astype(np.min_scalar_type(counts.max())), redrawn))
                size += counts.size
                if size >= _COUNTS_PER_FILE or time.monotonic() - since >= _SECONDS_PER_FILE:
                    self._commit(waiting)
                    size, since = 0, time.monotonic()
        finally:
            if waiting:
                self._commit(waiting)

    def read(self, shots: range) -> Iterator[Piece]:
        """Consecutive pieces that make up `shots`."""
        at = shots.start
        for held, path in self._files(shots):
            if at in held and at < shots.stop:
                counts, redrawn = self._read(held, path)
                rows = slice(at - held.start, shots.stop - held.start)
                yield held[rows], counts[rows], redrawn[rows]
                at = held.stop
        if at < shots.stop:
            raise DamagedError(f"{self.folder}: shot {at:,} is missing.")

    def _files(self, shots: range) -> list[tuple[range, Path]]:
        names = ((re.fullmatch(r"(\d+)-(\d+)\.npz", path.name), path) for path in self.folder.glob("*.npz"))
        files = [(range(int(name[1]), int(name[2])), path) for name, path in names if name]
        overlapping = [(held, path) for held, path in files if held.start < shots.stop and shots.start < held.stop]
        return sorted(overlapping, key=lambda file: file[0].start)

    def _about(self, shots: range) -> dict[str, object]:
        return {"mps": self.sampler, "seed": self.seed, "start": shots.start, "stop": shots.stop}

    def _commit(self, waiting: list[Piece]) -> None:
        indices, counts, redrawn = zip(*waiting, strict=True)
        waiting.clear()
        shots = range(indices[0].start, indices[-1].stop)
        arrays = {"counts": np.concatenate(counts), "redrawn": np.concatenate(redrawn)}
        write_arrays(self.folder / f"{shots.start:011d}-{shots.stop:011d}.npz", arrays, self._about(shots))

    def _read(self, shots: range, path: Path) -> tuple[NDArray[np.integer], NDArray[np.integer]]:
        arrays, about = read_arrays(path)
        if any(about.get(key) != value for key, value in self._about(shots).items()):
            raise DamagedError(f"{path}: it holds other shots than its name and folder say.")
        return arrays["counts"], arrays["redrawn"]
