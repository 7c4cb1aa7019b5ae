"""The public names, as an editor and `help` show them."""

import ast
import doctest
import inspect

import numpy as np
import pytest

import gbsmps
from gbsmps.runtime.resources import ROOT

THINGS = {name: getattr(gbsmps, name) for name in gbsmps.__all__}
FUNCTIONS = {name: thing for name, thing in THINGS.items() if inspect.isfunction(thing)} | {
    f"{owner.__name__}.{name}": method
    for owner in (gbsmps.Circuit, gbsmps.State)
    for name, method in inspect.getmembers(owner, inspect.isroutine)
    if not name.startswith("_")
}


def test_every_name_is_imported_for_type_checkers_and_is_in_the_reference():
    tree = ast.parse(inspect.getsource(gbsmps))
    imported = {alias.name for node in ast.walk(tree) if isinstance(node, ast.ImportFrom) for alias in node.names}
    assert set(THINGS) <= imported
    reference = (ROOT / "docs" / "api.md").read_text().split()
    assert {name for name in THINGS if f"gbsmps.{name}" not in reference} == {"__version__"}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_documents_every_argument_and_its_example_runs(name, request, tmp_path, monkeypatch):
    text, parameters = inspect.getdoc(FUNCTIONS[name]), inspect.signature(FUNCTIONS[name]).parameters.values()
    assert [part for part in ("Args:", "Returns:", "Raises:", "Example:") if part not in text] == []
    assert [each.name for each in parameters if each.name != "self" and f" {each.name}:" not in text] == []
    assert all(each.kind != each.VAR_KEYWORD for each in parameters)
    if name == "Circuit.published":
        request.getfixturevalue("mirror")
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(text, {"gbsmps": gbsmps, "np": np}, name, None, None)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted and not failed
