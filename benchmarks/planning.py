"""How long a plan takes, and how well it predicts. Run it on quiet cores; it takes about four minutes on two.

Usage: python benchmarks/planning.py [j2] [growth] [accuracy]
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gbsmps.circuits.ensembles import random_transfer
from gbsmps.runtime.threads import available_cores
from gbsmps.runtime.units import format_bytes, format_count, format_seconds

MODES, SQUEEZERS, SQUEEZING, TRANSMISSION = (100, 300, 1000), 100, 1.0, 0.4
RUNS = (("B-M72", 1000, "dense", 2000), ("J2-P65-5", 1000, "auto", 10_000), ("B-M216-h", 3000, "auto", 2000))


class Finished(NamedTuple):
    output: str
    seconds: float
    memory: int  #: the peak of its largest process


def gbsmps(*words: object, folder: Path) -> Finished:
    command = [sys.executable, "-m", "gbsmps", *map(str, words)]
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as messages:
        start = time.perf_counter()
        _, status, usage = os.wait4(subprocess.Popen(command, cwd=folder, stdout=output, stderr=messages).pid, 0)
        seconds = time.perf_counter() - start
        output.seek(0)
        messages.seek(0)
        if status:
            sys.exit(messages.read())
        return Finished(output.read(), seconds, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024))


def plan(*words: object, folder: Path) -> tuple[dict[str, Any], Finished]:
    finished = gbsmps("plan", *words, "--json", folder=folder)
    return json.loads(finished.output), finished


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def header(title: str, *names: str) -> None:
    print(f"\n{title}\n")
    row(*names)
    print("|" + "---|" * len(names))


def j2(folder: Path) -> None:
    header("J2-P65-5 at error 0.0359", "run", "χ, given order", "χ, automatic order", "time")
    for name in ("first", "second"):  # the first compiles whatever is not yet in the cache
        result, finished = plan("--published", "J2-P65-5", "--error", 0.0359, folder=folder)
        row(name, result["chi_by_order"]["given"], result["chi_by_order"]["auto"], format_seconds(finished.seconds))


def growth(folder: Path) -> None:
    stages = ("decompose", "sweep", "count", "truncate", "calibrate")
    title = f"Haar-random, {SQUEEZERS} squeezers, r = {SQUEEZING}, η = {TRANSMISSION}, error 0.01"
    header(title, "modes", "χ", *stages, "whole command", "peak memory")
    for modes in MODES:
        unitary = random_transfer("haar", modes, np.random.default_rng(0))
        np.save(folder / "T.npy", np.sqrt(TRANSMISSION) * unitary[:, :SQUEEZERS])
        result, finished = plan("--transfer", "T.npy", "--squeezing", SQUEEZING, "--error", 0.01, folder=folder)
        seconds = [*(result["planning_seconds"][stage] for stage in stages), finished.seconds]
        row(modes, format_count(result["chi"]), *(f"{value:.1f} s" for value in seconds), format_bytes(finished.memory))


def accuracy(folder: Path) -> None:
    header("Predicted / real, through the workflow", "run", "disk", "memory", "time", "of which building")
    for name, chi, engine, shots in RUNS:
        predicted, _ = plan("--published", name, "--chi", chi, "--engine", engine, "--shots", shots, folder=folder)
        run = folder / "results" / name / f"chi{chi}"
        options = "--cores", available_cores(), "--config", f"shots={shots}", f"engine={engine}"
        build, sample = (
            gbsmps("run", (run / target).relative_to(folder), *options, folder=folder)
            for target in ("mps.json", "samples.zarr")
        )
        disk = sum(path.stat().st_size for path in run.rglob("*") if path.is_file())
        building = predicted["build_seconds"] + predicted["workflow_seconds"]
        pairs = (
            (format_bytes, predicted["disk_bytes"], disk),
            (format_bytes, predicted["memory_bytes"], max(build.memory, sample.memory)),
            (format_seconds, building + predicted["sample_seconds"], build.seconds + sample.seconds),
            (format_seconds, building, build.seconds),
        )
        cells = (f"{show(model)} / {show(real)} = {model / real:.2f}" for show, model, real in pairs)
        row(f"{name}, χ = {chi}, {engine}, {shots:,} shots", *cells)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (j2, growth, accuracy)}
    with tempfile.TemporaryDirectory() as scratch:
        for word in sys.argv[1:] or parts:
            parts[word](Path(scratch))
