"""The examples in the manual run as written. A block marked `text` is one that needs a network or a cluster."""

import os
import re
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest

from gbsmps.runtime.resources import ROOT
from gbsmps.workflow.config.configuration import load_config

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    return re.findall(r"^```(python|sh|yaml)\n(.*?)^```$", page.read_text(), re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name)
def test_examples_run(page, tmp_path, monkeypatch):
    """A page's blocks run in order in an empty folder, and its Python blocks share their names."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    names = {}
    for language, code in blocks(page):
        if language == "python":
            exec(compile(code, page.name, "exec"), names)
        elif language == "sh":
            done = subprocess.run(["bash", "-euo", "pipefail", "-c", code], capture_output=True, text=True)
            assert done.returncode == 0, f"{code}\n{done.stderr}"
        else:
            Path("example.yaml").write_text(code)
            load_config([Path("example.yaml")], {})


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_readme_lists_every_page():
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in PAGES[0].read_text()] == []


def test_the_papers_equations_lead_to_code_that_names_them():
    rows = re.findall(r"^\| ([^|]+) \|[^|]+\|(.*`.*)\|$", (ROOT / "docs" / "paper.md").read_text(), re.MULTILINE)
    assert len(rows) > 15
    for equations, places in rows:
        for file, name in re.findall(r"`([\w/]+)\.py:(\w+)`", places):
            thing = getattr(import_module(f"gbsmps.{file.replace('/', '.')}"), name)
            assert re.search(rf"Eqs?\. {re.escape(equations)} of the paper", " ".join(thing.__doc__.split())), name
