"""Runs the examples of a manual's page. A block marked `text` is one that needs a network or a cluster."""

import os
import re
import subprocess
import sys
from pathlib import Path

from gbsmps.workflow.config.configuration import load_config


def blocks(page, languages="python|sh|yaml"):
    return re.findall(rf"^```({languages})\n(.*?)^```$", page, re.MULTILINE | re.DOTALL)


def run_in_shell(code):
    """With this interpreter's commands first on the path."""
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    command = ["bash", "-euo", "pipefail", "-c", code]
    done = subprocess.run(command, env=os.environ | {"PATH": path}, capture_output=True, text=True)
    assert done.returncode == 0, f"{code}\n{done.stdout}{done.stderr}"


def run_examples(page, name):
    """The blocks run in order in the current folder, and the Python blocks share their names."""
    names = {}
    for language, code in blocks(page):
        if language == "python":
            exec(compile(code, name, "exec"), names)
        elif language == "sh":
            run_in_shell(code)
        else:
            Path("example.yaml").write_text(code)
            load_config([Path("example.yaml")], {})
