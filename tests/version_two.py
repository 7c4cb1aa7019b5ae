"""tests/fixtures/version-2: a user's folder, as 118d5d1 left it. Never regenerate it.

The archive has results/ and the shots of the `experiment`, which are the exact sampler's at a lower transmission.
The figures, .snakemake/ and most of the logs are left out.
"""

import atexit
import shutil
import tarfile
import tempfile
from pathlib import Path

FIXTURE = Path(__file__).parent / "fixtures" / "version-2"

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


#: A copy that tests only read.
FOLDER = copy_to(Path(tempfile.mkdtemp()))
RESULTS = FOLDER / "results"
atexit.register(shutil.rmtree, FOLDER)
