"""One GPU's speeds, with the counts back on the host, beside one core's. It takes about six minutes on an H100.

    python benchmarks/gpu.py [PART ...]

The parts are the keys of PARTS. The published circuits are downloaded, or taken from $GBSMPS_MIRROR.
"""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial

import numpy as np
from common import Row, print_table, seconds

import gbsmps
from gbsmps.runtime.threads import available_cores
from gbsmps.samplers.mps.sampling.sampler import MpsSampler
from gbsmps.samplers.protocol import stream
from gbsmps.simulation.devices import device_named

CHI, PAPERS_CUTOFF = 10_000, 4


def circuit(name: str) -> gbsmps.Circuit:
    return gbsmps.Circuit.published(name, os.environ.get("GBSMPS_MIRROR"))


def rate(state: gbsmps.State, shots: int, repeats: int = 1) -> float:
    return shots / seconds(lambda: state.sample(shots, seed=1), repeats)


def cavity() -> Iterator[Row]:
    for name in "B-M216-h", "J2-P65-5":
        gpu, core = (gbsmps.build(circuit(name), method="cavity", device=where, threads=1) for where in ("gpu", "cpu"))
        speeds = rate(gpu, 2 * 10**6, repeats=2), rate(core, 10_000, repeats=2)
        yield f"{name}, cavity", "{:,.0f} shots/s, and {:,.0f} on one core".format(*speeds), "1,000,000"


def within() -> Iterator[Row]:
    gbsmps.build(circuit("B-M72"), method="cavity", device="gpu").audit(100)  # loads the kernels
    built = []
    pilot = seconds(lambda: built.append(gbsmps.build(circuit("B-M216-h"), tvd=0.01, device="gpu")))
    found = f"{rate(built[0], 500_000):,.0f} shots/s, after a pilot of {pilot:.0f} s: {built[0]}"
    yield "B-M216-h, tvd=0.01", found, "100,000, and 30 s"


def mps(name: str, order: str, target: str) -> Iterator[Row]:
    """One full batch, since a smaller one leaves some of the card idle."""
    built = []
    building = seconds(lambda: built.append(gbsmps.build(circuit(name), chi=CHI, order=order, device="gpu")))
    (state,), sampler = built, built[0]._sampler
    on_a_core = MpsSampler(sampler.chain, sampler.sites._sites)
    core = 32 / seconds(lambda: list(stream(on_a_core, 1, [range(32)])), repeats=2)
    found = f"{rate(state, sampler.batch):,.0f} shots/s, and {core:.0f} on one core; built in {building:.0f} s"
    yield (
        f"{name}, χ = {CHI:,}, order {order}",
        f"{found}; the dense product allows {dense_product(state.modes):.0f}",
        target,
    )


def dense_product(modes: int, shots: int = 2000) -> float:
    """Shots a second, if each mode took only one complex64 product (shots × χ)(χ × 4χ), as in the paper's sampler."""
    gpu = device_named("gpu")
    vectors, site = (
        gpu.xp.random.rand(*shape, 2, dtype=np.float32).view(np.complex64)[..., 0]
        for shape in [(shots, CHI), (CHI, PAPERS_CUTOFF * CHI)]
    )
    return shots / modes / seconds(lambda: gpu.get((vectors @ site)[0]), repeats=2)


def dense() -> Iterator[Row]:
    built = []
    building = seconds(lambda: built.append(gbsmps.build(circuit("B-M72"), chi=1000, engine="dense", device="gpu")))
    built[0].sample(1000)
    yield "B-M72, χ = 1,000, dense", f"{rate(built[0], 50_000):,.0f} shots/s; built in {building:.0f} s", ""


def workflow() -> Iterator[Row]:
    target = "results/J2-P65-5/cavity/samples.zarr"
    command = [sys.executable, "-m", "gbsmps", "run", target, "--quiet", "--config", "device=gpu", "shots=10000000"]
    with tempfile.TemporaryDirectory() as folder:
        whole = seconds(lambda: subprocess.run(command, cwd=folder, check=True))
    yield "J2-P65-5, cavity, 10⁷ shots into samples.zarr, by the workflow", f"{whole:.0f} s", "60 s"


def threads() -> Iterator[Row]:
    cores = available_cores()
    for name in "B-M216-h", "J2-P65-5":
        one, many = (rate(gbsmps.build(circuit(name), method="cavity", threads=n), 15_000 * n, 2) for n in (1, cores))
        yield (
            f"{name}, cavity, {cores} threads over one",
            f"{many / one:.1f}, with {one:,.0f} shots/s on one",
            "13 of 16",
        )


PARTS = {
    "cavity": cavity,
    "within": within,
    "mps-jiuzhang": partial(mps, "J2-P65-5", "given", "2,700"),
    "mps-borealis": partial(mps, "B-M216-h", "auto", "1,500"),
    "dense": dense,
    "workflow": workflow,
    "threads": threads,
}

if __name__ == "__main__":
    print_table(row for part in sys.argv[1:] or PARTS for row in PARTS[part]())
