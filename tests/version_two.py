"""tests/fixtures/version-2: a user's folder, as 118d5d1 left it. Never regenerate it.

The archive has results/ and the shots of the `experiment`, which are the exact sampler's at a lower transmission.
The figures, .snakemake/ and most of the logs are left out. That release made it on a processor with AVX-512, and
shots-avx2.npz has the shots that it draws for the same seed on an AMD EPYC with AVX2.
"""

import atexit
import io
import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

import numpy as np
import pytest

FIXTURE = Path(__file__).parent / "fixtures" / "version-2"
RELEASE = "118d5d1"

BASELINES = ["thermal-approximation", "thermal", "squashed", "positive-p", "ips", "distinguishable"]
#: The samplers of the two datasets that were judged, in the workflow's order.
SAMPLERS = {
    "photons": ["experiment", "chi6", "cavity", "tvd0.05", *BASELINES, "exact"],
    "clicks": ["chi6", "cavity", *BASELINES, "exact"],
}


def copy_to(folder):
    """A folder to run the workflow in. Its results are all equally old, so Snakemake finds none out of date."""
    with tarfile.open(FIXTURE / "results.tar.xz") as archive:
        archive.extractall(folder, filter="data")
    (folder / "config").mkdir()
    shutil.copy(FIXTURE / "config.yaml", folder / "config")
    return folder


def drawn_by_the_release(random, shots, **options):
    """What that release's own source, from git's history, draws on this machine for a Haar-random circuit."""
    source = subprocess.run(["git", "archive", RELEASE], cwd=FIXTURE.parents[2], capture_output=True)
    if source.returncode:
        pytest.skip(f"no recording is of this processor and BLAS, and git's history lacks {RELEASE}")
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(source.stdout)) as archive:
        archive.extractall(folder, filter="data")
        program = (
            "import gbsmps, numpy, os; assert gbsmps.__file__.startswith(os.environ['PYTHONPATH']); "
            f"numpy.save('shots', gbsmps.sample(gbsmps.Circuit.random('haar', **{random}), {shots}, **{options}))"
        )
        environment = os.environ | {"PYTHONPATH": f"{folder}/src"}
        subprocess.run([sys.executable, "-c", program], cwd=folder, env=environment, check=True)
        return np.load(f"{folder}/shots.npy")


#: A copy that tests only read.
FOLDER = copy_to(Path(tempfile.mkdtemp()))
RESULTS = FOLDER / "results"
atexit.register(shutil.rmtree, FOLDER)
