"""From the configuration's `site`, `account` and `queue` to a Site."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from gbsmps.runtime.errors import InputError, blame
from gbsmps.runtime.resources import ROOT
from gbsmps.workflow.cluster.site import Site
from gbsmps.workflow.config.reading import read_config
from gbsmps.workflow.config.schema import load_schema
from gbsmps.workflow.config.values import checked_value

_SHIPPED = ROOT / "workflow" / "profiles" / "pbs" / "sites"
_PLACEHOLDERS = {"select": ("cores", "ranks_per_node"), "mpiexec": ("ranks", "ranks_per_node", "threads")}


def load_site(site: str | Mapping[str, Any], account: str | None = None, queue: str | None = None) -> Site:
    """The site that ships under the name `site`, or the one in that file or mapping."""
    chosen = {key: value for key, value in (("account", account), ("queue", queue)) if value}
    loaded = Site.of(_settings(site) | chosen)
    _check(loaded)
    return loaded


def _settings(site: str | Mapping[str, Any]) -> dict[str, Any]:
    if isinstance(site, str):
        shipped = {path.stem: path for path in _SHIPPED.glob("*.yaml")}
        path = shipped.get(site, Path(site).expanduser())
        given = read_config(path)
        with blame(path):
            return _settings(given)
    own = checked_value("site", dict(site), load_schema().definitions["site"])
    base = _settings(own.pop("like")) if "like" in own else {}
    return base | own | {key: base.get(key, {}) | own.get(key, {}) for key in ("queues", "rates")}


def _check(site: Site) -> None:
    for name in (site.queue, site.queue_for_small_jobs):
        if site.limits(name).min_nodes > site.limits(name).max_nodes:
            raise InputError(f"site.queues.{name} has min_nodes above max_nodes.")
    for key, names in _PLACEHOLDERS.items():
        try:
            getattr(site, key).format(**dict.fromkeys(names, 1))
        except (LookupError, ValueError, AttributeError, TypeError):
            raise InputError(f"site.{key} may have only these in braces: {', '.join(names)}.") from None
