"""The keys of the configuration: the merge of workflow/schemas/*.schema.yaml."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import yaml

from gbsmps.runtime.resources import ROOT
from gbsmps.samplers.registry import BASELINES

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
