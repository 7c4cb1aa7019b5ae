"""What each release's own manual and configurations asked for still runs, as it was written.

They are read from git's history. `make released-test` runs these, and `make test` does not.
"""

import os
import re
import shutil
import subprocess

import pytest
from examples import blocks, run_examples, run_in_shell

from gbsmps.runtime.resources import ROOT

if "GBSMPS_RELEASES" not in os.environ:
    pytest.skip("needs git's history: see `make released-test`", allow_module_level=True)

RELEASES = os.environ["GBSMPS_RELEASES"].split()


def git(*words):
    return subprocess.run(["git", *words], cwd=ROOT, check=True, capture_output=True, text=True).stdout


def released(*paths, suffix):
    """The text of each release's files, by COMMIT:PATH."""
    names = [(commit, git("ls-tree", "-r", "--name-only", commit, *paths).split()) for commit in RELEASES]
    files = [f"{commit}:{name}" for commit, own in names for name in own if name.endswith(suffix)]
    return {file: git("show", file) for file in files}


CONFIGS = released("config", suffix=".yaml")
# The maintainers' page runs a submodule, and every release has declared those private.
PAGES = {name: page for name, page in released("README.md", "docs", suffix=".md").items() if "architecture" not in name}


def long_runs():
    """The manuals' workflow commands that take hours or a cluster, but not those that need a GPU or a user's file."""
    for name, page in PAGES.items():
        for _, code in blocks(page, "text"):
            for command in re.findall(r"^snakemake [^#\n]*", code, re.MULTILINE):
                if "device=gpu" not in command and "my-site.yaml" not in command:
                    yield name.partition(":")[0], command.strip()


@pytest.fixture
def checkout_with_configs_of(tmp_path, monkeypatch):
    """Today's workflow, in a folder whose config/ a user has kept from a release."""

    def enter(commit):
        monkeypatch.chdir(tmp_path)
        shutil.copy(ROOT / "Snakefile", tmp_path)
        for folder in "workflow", "envs", "profiles", "pbs", "slurm":
            (tmp_path / folder).symlink_to(ROOT / folder)
        (tmp_path / "config").mkdir()
        for name, text in CONFIGS.items():
            if name.startswith(commit):
                (tmp_path / name.partition(":")[2]).write_text(text)

    return enter


@pytest.mark.parametrize("name", [name for name, page in PAGES.items() if blocks(page)])
def test_a_released_page_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_examples(PAGES[name], name)


@pytest.mark.parametrize("name", CONFIGS)
def test_a_released_configuration_is_planned(name, checkout_with_configs_of):
    commit, _, path = name.partition(":")
    checkout_with_configs_of(commit)
    run_in_shell(f"gbsmps run --dry-run --quiet --configfile {path}")


@pytest.mark.parametrize(("commit", "command"), sorted(set(long_runs())))
def test_a_released_command_is_planned(commit, command, checkout_with_configs_of):
    checkout_with_configs_of(commit)
    run_in_shell(f"{command} --dry-run --quiet")
