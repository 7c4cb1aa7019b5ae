"""envs/polaris.sh, against stand-ins for `module` and Python that only note what they are asked."""

import subprocess

from gbsmps.runtime.resources import ROOT

MODULE = '#!/bin/sh\necho "module $*" >> calls\ntest "$2" != conda\n'
PYTHON = """#!/bin/sh
echo "python $*" >> calls
if [ "$2" = venv ]; then mkdir -p "$3/bin" && cp "$0" "$3/bin/python" && touch "$3/bin/activate"; fi
"""


def install(folder, **variables):
    """On a machine whose conda module does not load."""
    for name, text in (("module", MODULE), ("own-python", PYTHON)):
        (folder / name).write_text(text)
        (folder / name).chmod(0o755)
    command = ["bash", ROOT / "envs" / "polaris.sh", folder / "venv"]
    environment = {"PATH": f"{folder}:/usr/bin:/bin", **variables}
    return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)


def test_a_named_python_needs_no_conda_module(tmp_path):
    done = install(tmp_path, PYTHON="own-python")
    assert done.returncode == 0, done.stderr
    calls = (tmp_path / "calls").read_text()
    assert "--no-binary mpi4py" in calls and "load conda" not in calls + done.stdout
    assert calls.index("PrgEnv-gnu") < calls.index("unload craype-accel-nvidia80") < calls.index("--no-binary mpi4py")


def test_a_conda_module_that_does_not_load_is_met_with_advice(tmp_path):
    done = install(tmp_path)
    assert done.returncode and "PYTHON=python3.11" in done.stderr
    assert not (tmp_path / "venv").exists()
