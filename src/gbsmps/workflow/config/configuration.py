"""The configuration of a run: which value of each key holds for each dataset."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import reduce
from pathlib import Path
from typing import Any

from gbsmps.circuits.published import PUBLISHED, experiment
from gbsmps.circuits.spec import KINDS, circuit_detector, circuit_spec, is_as_published
from gbsmps.gaussian.detectors import fans_out
from gbsmps.readers.names import nearest, suggest
from gbsmps.runtime.errors import InputError, blame
from gbsmps.workflow.config.grid import ParameterGrid, combinations, nested
from gbsmps.workflow.config.layers import Layer, checked_layer, read_config
from gbsmps.workflow.config.paths import is_misread, linked
from gbsmps.workflow.config.schema import Keys, load_schema, with_defaults

#: The two ways to give the size of an MPS.
_SIZES = ("chi", "error")


def load_config(files: Iterable[Path] = (), overrides: Mapping[str, Any] | None = None) -> "Configuration":
    """The configuration in `files`, of which later ones win, under the `overrides` of `--config`."""
    layers = [checked_layer(file, read_config(Path(file))) for file in files]
    return Configuration(layers, checked_layer("--config", overrides or {}))


class Configuration(Mapping[str, Any]):
    """The top-level keys, with defaults filled in, and each dataset's settings."""

    def __init__(self, files: Sequence[Layer], command_line: Layer) -> None:
        schema = load_schema()
        self._files, self._command_line = files, command_line
        self._settled: dict[str, dict[str, Any]] = {}
        layers = [*files, command_line]
        in_files = dict.fromkeys(name for layer in files for name in layer.datasets or ())

        # `--config datasets=...` replaces the files' choice of what the default target runs.
        chosen = list(in_files if command_line.datasets is None else command_line.datasets)
        self._known = list(dict.fromkeys([*chosen, *in_files, *PUBLISHED]))
        self._top = _settle(schema.top | schema.settings, [layer.values for layer in layers])
        self._top["datasets"] = chosen
        self._top["results"] = os.path.expanduser(self._top["results"])  # noqa: PTH111
        self._top["mirror"] = self._top["mirror"] or os.environ.get("GBSMPS_MIRROR") or None

        # Every named dataset is checked now, so that a mistake stops the run before its first job.
        names_by_folder: dict[str, str] = {}
        for name in [*chosen, *in_files]:
            with blame(next(layer.source for layer in layers if name in (layer.datasets or ()))):
                self.dataset(name)
                if (other := names_by_folder.setdefault(name.lower(), name)) != name:
                    raise InputError(f"{other} and {name} are one folder on some systems.")

        #: The datasets that the default target samples and judges, and those that it sweeps instead.
        self.datasets = [name for name in chosen if not self.dataset(name)["sweep"]]
        self.sweeps = [name for name in chosen if self.dataset(name)["sweep"]]

    def __getitem__(self, key: str) -> Any:
        return self._top[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._top)

    def __len__(self) -> int:
        return len(self._top)

    def dataset(self, name: str) -> dict[str, Any]:
        """Every setting of a configured or published dataset, its spec as "circuit", and its grid as "sweep"."""
        if name not in self._known:
            raise InputError(f"there is no dataset {name!r}. {suggest(name, self._known)}")
        if name not in self._settled:
            with blame(f"dataset {name}"):
                self._settled[name] = self._settle_dataset(name)
        return self._settled[name]

    def grid(self, name: str) -> ParameterGrid:
        if not (grid := self.dataset(name)["sweep"]):
            raise InputError(f"dataset {name} has no sweep. Give it one, such as sweep: {{tvd: [0.1, 0.01]}}.")
        return grid

    def link_results(self) -> None:
        """If Snakemake would misread the name of the results folder, reach it through a link from now on."""
        if is_misread(results := Path(self["results"])):
            results.mkdir(parents=True, exist_ok=True)
            self._top["results"] = str(linked(results))

    def runs(self, name: str) -> list[str]:
        """The folders of a dataset's runs, such as chi40, error0.01, cavity and tvd0.01."""
        settings = self.dataset(name)
        sized = [f"{key}{value}" for key in _SIZES for value in settings[key]]
        by_method = [method for method in settings["method"] if method != "mps"]
        by_distance = [f"tvd{value}" for value in settings["tvd"]]
        return [*sized, *by_method, *by_distance]

    def _settle_dataset(self, name: str) -> dict[str, Any]:
        layers = self._layers_of(name)
        swept = {key: values for key, values in (reduce(_overlay, layers).get("sweep") or {}).items() if values}
        if not swept:
            return self._settings(name, layers) | {"sweep": None}
        if len(targets := _settle(load_schema().settings, layers)["tvd"]) > 1:  # each would be a run, so each is a row
            swept.setdefault("tvd", targets)
        grid = ParameterGrid.of(swept, lambda point: self._settings(name, [*layers, point]))
        try:
            return self._settings(name, layers) | {"sweep": grid}
        except InputError:  # it is a circuit only with a swept key, such as random.modes
            return self._settings(name, [*layers, nested(combinations(swept)[0])]) | {"sweep": grid}

    def _settings(self, name: str, layers: list[dict[str, Any]]) -> dict[str, Any]:
        settings = _settle(load_schema().settings, layers)
        circuit_keys = self._circuit_keys(name, layers)
        spec = circuit_spec(circuit_keys | {"detector": settings["detector"], "fanout": settings["fanout"]})
        if is_as_published(spec) and "transfer" in spec and not any("experiment" in layer for layer in layers):
            # The user has Jiuzhang 3's files, and its raw shots may lie beside the matrix.
            settings["experiment"] = experiment(spec["published"], spec["transfer"], circuit_detector(spec))
        settings["selection"] = _selection(settings["total"], settings["herald"])
        return settings | {"circuit": spec, "detector": spec["detector"], "fanout": spec.get("fanout")}

    def _layers_of(self, name: str) -> list[dict[str, Any]]:
        """All that was said of a dataset, from the weakest to the strongest."""
        return [
            *(file.values for file in self._files),
            *(file.entry(name) for file in self._files),
            self._command_line.values,
            self._command_line.entry(name),
        ]

    def _circuit_keys(self, name: str, layers: list[dict[str, Any]]) -> dict[str, Any]:
        """The keys that describe the circuit. A dataset with a published name is that circuit, unless they differ."""
        given = {key: value for key, value in reduce(_overlay, layers).items() if key in load_schema().circuit}
        given.pop("sweep", None)
        kinds = given.keys() & KINDS.keys()
        if name in PUBLISHED and (not kinds or (kinds == {"transfer"} and PUBLISHED[name].machine == "jiuzhang3")):
            given["published"] = name
        elif not kinds and (guess := nearest(name, (other for other in self._known if other != name))):
            raise InputError(f"it is not published and has none of {', '.join(KINDS)}. Did you mean {guess}?")
        return given


def _selection(total: int | list[int] | str | None, herald: dict[str, int] | None) -> dict[str, Any] | None:
    """What the samplers keep. Observed totals only tell the referee how to judge."""
    total = None if total == "observed" else total
    if isinstance(total, list) and total[0] > total[1]:
        raise InputError(f"total must be [least, most], not {total}.")
    return {"total": total, "herald": herald or None} if total is not None or herald else None


def _settle(keys: Keys, layers: Sequence[dict[str, Any]]) -> dict[str, Any]:
    """The value of each of `keys`, from its default and then `layers` in rising precedence."""
    values: dict[str, Any] = {key: rule.get("default") for key, rule in keys.items()} | {"chi": None}
    for layer in layers:
        if layer.get("chi") or layer.get("error"):  # two ways to say one thing
            values |= {"chi": None, "error": None}
        if "detector" in layer and not fans_out(layer["detector"]):
            values["fanout"] = None
        values = _overlay(values, layer)
    unsized = values["chi"] is None and not values["error"]  # an empty list asks for no MPS
    for key in (*_SIZES, "tvd", "method"):  # each becomes a list without repeats, with a run for each item
        listed = values[key] if isinstance(values[key], list) else [values[key]]
        values[key] = list(dict.fromkeys(filter(None, listed)))
    if unsized and ("mps" in values["method"] or not (values["method"] or values["tvd"])):
        values["chi"] = [keys["chi"]["default"]]
    return {key: with_defaults(values[key], rule) for key, rule in keys.items()}


def _overlay(lower: Any, upper: Any) -> Any:
    """`upper` over `lower`, key by key at every depth."""
    if isinstance(lower, dict) and isinstance(upper, dict):
        return lower | {key: _overlay(lower.get(key), value) for key, value in upper.items()}
    return upper
