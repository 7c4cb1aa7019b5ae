"""The keys of the configuration, from workflow/schemas/.

`python -m gbsmps.workflow.config.schema docs/configuration.md` rewrites that page's tables of keys.
"""

import json
import re
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import yaml

from gbsmps.runtime.atomic import write_text
from gbsmps.runtime.resources import ROOT
from gbsmps.samplers.registry import BASELINES

#: Each key's name and its rule, which is a JSON schema.
Keys = dict[str, dict[str, Any]]


@dataclass(frozen=True)
class Schema:
    """The JSON schema of each key, by where the key may stand."""

    top: Keys  #: at the top level only
    settings: Keys  #: at the top level and in a dataset
    circuit: Keys  #: in a dataset only
    definitions: dict[str, Any]  #: what `$ref` may point to


@cache
def load_schema() -> Schema:
    """The keys of all the schema files, with those of config.schema.yaml first."""
    schema = Schema({}, {}, {}, {})
    files = (ROOT / "workflow" / "schemas").glob("*.schema.yaml")
    for file in sorted(files, key=lambda file: (file.name != "config.schema.yaml", file.name)):
        part = yaml.load(file.read_bytes(), getattr(yaml, "CSafeLoader", yaml.SafeLoader))
        definitions = part.get("$defs", {})
        schema.top.update(part.get("properties", {}))
        schema.settings.update(definitions.pop("settings", {}).get("properties", {}))
        schema.circuit.update(definitions.pop("circuit", {}).get("properties", {}))
        schema.definitions.update(definitions)
    schema.settings["baselines"]["items"] = {"enum": BASELINES}
    return schema


def branches(rule: Any) -> list[dict[str, Any]]:
    """A key's schema, with every alternative and reference in it."""
    if not isinstance(rule, dict):
        return []
    inner = [*rule.get("anyOf", ()), *rule.get("oneOf", ()), *rule.get("allOf", ())]
    if "$ref" in rule:
        inner.append(load_schema().definitions[rule["$ref"].rpartition("/")[2]])
    return [rule, *(branch for each in inner for branch in branches(each))]


def fields(rule: Any) -> Keys:
    """The named keys inside a key."""
    return {key: inner for branch in branches(rule) for key, inner in branch.get("properties", {}).items()}


def member(rule: Any, key: str) -> dict[str, Any] | None:
    """The schema of `key` inside a key, or None if it may not stand there."""
    if key in fields(rule):
        return fields(rule)[key]
    for branch in branches(rule):
        for inner in (*branch.get("patternProperties", {}).values(), branch.get("additionalProperties")):
            if isinstance(inner, dict):
                return inner
    return None if fields(rule) else {}


def with_defaults(value: Any, rule: Any) -> Any:
    """`value`, with the defaults of the keys left out inside it."""
    if not isinstance(value, dict):
        return value
    defaults = {key: inner["default"] for key, inner in fields(rule).items() if "default" in inner}
    return {key: with_defaults(inner, member(rule, key)) for key, inner in (defaults | value).items()}


# The tables of keys in docs/configuration.md

_TABLE = re.compile(r"(<!-- keys: (\w+) -->\n).*?(<!-- end -->)", re.DOTALL)


def with_current_tables(page: str) -> str:
    """`page` with the keys of a Schema's field between each `<!-- keys: FIELD -->` and `<!-- end -->`."""

    def table(match: re.Match[str]) -> str:
        rows = "".join(_rows(getattr(load_schema(), match[2])))
        return f"{match[1]}| key | default | meaning |\n|---|---|---|\n{rows}{match[3]}"

    return _TABLE.sub(table, page)


def _rows(keys: Keys, prefix: str = "") -> Iterator[str]:
    for key, rule in keys.items():
        meaning = " ".join(rule["description"].split()).replace("|", r"\|")
        choices = [choice for branch in branches(rule) for choice in _choices(branch) if choice is not None]
        if choices:
            meaning += f" Choices: {', '.join(map(_code, choices))}."
        yield f"| `{prefix}{key}` | {_code(rule['default'])} | {meaning} |\n"
        described = {name: inner for name, inner in fields(rule).items() if {"description", "default"} <= inner.keys()}
        yield from _rows(described, f"{prefix}{key}.")


def _choices(branch: dict[str, Any]) -> list[Any]:
    return branch.get("items", branch).get("enum", [])


def _code(value: Any) -> str:
    return "`" + json.dumps(value).replace('"', "") + "`"


if __name__ == "__main__":
    for name in sys.argv[1:]:
        write_text(Path(name), with_current_tables(Path(name).read_text(encoding="utf-8")))
