"""Keeps the manual's tables and figures of the paper equal to what the workflow made. `make tables` runs it.

Where the runs of `make reproduce` lie under results/, their tables are copied to results/tables/ and the figures that
docs/paper.md names to docs/figures/paper/. Each table between `<!-- table: NAME -->` and `<!-- end -->` is then
rewritten from results/tables/, which git keeps.
"""

import re
import shutil
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from common import markdown_lines
from PIL import Image

from gbsmps.results.layout import Results
from gbsmps.results.records import read_record
from gbsmps.runtime.atomic import write_text
from gbsmps.workflow.analysis.maps import FRONTIER_STORAGE
from gbsmps.workflow.config.configuration import load_config
from gbsmps.workflow.figures.captions import ENSEMBLES
from gbsmps.workflow.figures.names import label
from gbsmps.workflow.report.tables import paper_two_point_row

ROOT = Path(__file__).parents[1]
CONFIGS = [load_config([ROOT / "config" / name]) for name in ("laptop.yaml", "paper-two-cores.yaml")]
LAPTOP, PAPER_SETTINGS = (Results(ROOT / config["results"]) for config in CONFIGS)
SAMPLING_CUTOFF = PAPER_SETTINGS.folder / "sampling_cutoff.csv"  # as the Makefile writes it
TABLES = ROOT / "results" / "tables"
PAGES = [ROOT / "README.md", ROOT / "docs" / "paper.md", ROOT / "docs" / "benchmarks.md"]
FIGURES = ROOT / "docs" / "figures" / "paper"

_TABLE = re.compile(r"(<!-- table: (\w+) -->).*?(<!-- end -->)", re.DOTALL)
FIGURE_TARGET = re.compile(r"results/[\w./-]+\.png")
_WIDEST_FIGURE, _COLOURS = 1400, 256

_MAP_SQUEEZING, _MAP_TRANSMISSIONS = 1.5, (0.4, 0.5)  # at which the paper says where Frontier's storage ends

Rows = Iterator[list[str]]


# From the workflow's results to results/tables/ and docs/figures/paper/


def collect() -> None:
    if LAPTOP.table(1).exists() and list(pd.read_csv(LAPTOP.table(1))["dataset"]) == CONFIGS[0].datasets:
        shutil.copy(LAPTOP.table(1), TABLES)
        _write(pd.DataFrame(_sampler_records(LAPTOP)), "samplers")
        _write(pd.DataFrame(_storage_records(LAPTOP)), "storage")
    if PAPER_SETTINGS.table(2).exists():
        shutil.copy(PAPER_SETTINGS.table(2), TABLES)
        _write(pd.DataFrame(_sector_records(PAPER_SETTINGS)), "sectors")
    if SAMPLING_CUTOFF.exists() and SAMPLING_CUTOFF.stat().st_size:
        shutil.copy(SAMPLING_CUTOFF, TABLES)
    for target in FIGURE_TARGET.findall((ROOT / "docs" / "paper.md").read_text()):
        if (ROOT / target).exists():
            with Image.open(ROOT / target) as figure:
                figure.thumbnail((_WIDEST_FIGURE, figure.height), Image.Resampling.LANCZOS)
                smaller = figure.convert("RGB").quantize(_COLOURS, Image.Quantize.MAXCOVERAGE)  # it keeps rare colours
                smaller.save(figure_of(target), optimize=True)


def figure_of(target: str) -> Path:
    """Where the manual keeps its copy."""
    return FIGURES / "-".join(part for part in Path(target).parts[1:] if part not in ("figures", "analysis"))


def _sampler_records(results: Results) -> Iterator[dict]:
    """Each sampler's slopes, audit and verdict."""
    for verdict in pd.read_csv(results.verdicts).query("test == 'overall'").itertuples():
        run = results.dataset(verdict.dataset).run(verdict.sampler)
        scores = read_record(run.scores)
        audit = read_record(run.audit) if run.audit.exists() else {}
        record = {"dataset": verdict.dataset, "sampler": verdict.sampler}
        record |= {key: scores[key] for key in ("shots", "chi", "truncation_error")}
        for order in "two_point", "three_point":
            group = scores[order] or {}
            record |= {f"{order}_{key}": group.get(key) for key in ("slope", "slope_error", "corrected_distance")}
        totals = scores["totals"] or {}
        record |= {f"total_{key}": totals.get(key) for key in ("mean", "mean_error", "exact_mean")}
        record |= {key: audit.get(key) for key in ("method", "cap", "bound", "bound_error", "estimate")}
        yield record | {"verdict": verdict.verdict, "rank": verdict.rank}


def _storage_records(results: Results) -> Iterator[dict]:
    """The fewest squeezers on each cost map's grid at which an MPS exceeds Frontier's storage, if there are any."""
    for ensemble in ENSEMBLES:
        costs = read_record(results.cost_map(ensemble, _MAP_SQUEEZING))
        squeezers = np.array(costs["squeezers"])
        for transmission in _MAP_TRANSMISSIONS:
            (column,) = np.flatnonzero(np.isclose(costs["transmissions"], transmission))
            record = {"ensemble": ensemble, "transmission": transmission, "largest_on_grid": squeezers.max()}
            for model, key in ("paper_model", "paper_bytes"), ("factored_engine", "bytes"):
                record[model] = min(squeezers[np.array(costs[key])[:, column] > FRONTIER_STORAGE], default=None)
            yield record


def _sector_records(results: Results) -> Iterator[dict]:
    for name in pd.read_csv(results.table(2))["dataset"].drop_duplicates().sort_values():
        for sector in read_record(results.dataset(name).sector_scores)["sectors"]:
            ideal = sector.get("reference") or {"xeb": sector["exact_xeb"], "tvd": sector["tvd_floor"]}
            for sampler, scores in (sector["scores"] | {"truth": ideal}).items():
                record = {"dataset": name, "total": sector["total"], "sampler": sampler}
                values = {key: (scores or {}).get(key) for key in ("shots", "tvd", "tvd_error", "xeb", "xeb_error")}
                yield record | {"probability": sector["probability"]} | values


def _write(table: pd.DataFrame, name: str) -> None:
    table.to_csv(TABLES / f"{name}.csv", index=False, float_format="%.8g")


# From results/tables/ to the manual


def with_current_tables(page: str) -> str:
    def table(match: re.Match[str]) -> str:
        return "\n".join([match[1], *markdown_lines(VIEWS[match[2]]()), match[3]])

    return _TABLE.sub(table, page)


def _table(name: str) -> pd.DataFrame:
    return pd.read_csv(TABLES / f"{name}.csv")


def _number(value: float, error: float | None = None) -> str:
    """Three decimals, with the standard error of the last digits in brackets."""
    if pd.isna(value):
        return ""
    text = re.sub(r"^(-?)0\.", r"\1.", f"{value:.3f}").replace("-", "−")
    return text if pd.isna(error) or error < 5e-4 else f"{text}({1000 * error:.0f})"


def circuits() -> Rows:
    """Table I, with the paper's own figures after each slash."""
    yield ["dataset", "input photons", "transmission", "actual squeezing", "output photons", "squeezed photons"]
    for _, row in _table("table1").iterrows():

        def both(*keys: str, row: pd.Series = row) -> str:
            papers = "–".join(f"{row[f'paper_{key}']:g}".removeprefix("0") for key in keys)
            return f"{'–'.join(_number(row[key]) for key in keys)} / {papers}"

        squeezing = both("actual_squeezing_min", "actual_squeezing_max")
        photons = [both("output_photons"), both("squeezed_photons")]
        yield [row["dataset"], both("input_photons"), both("transmission"), squeezing, *photons]


def two_point() -> Rows:
    """Table II, likewise. Pearson and distance are shown only for the paper's million shots."""
    yield ["dataset", "χ", "shots", "truncation error", "slope", "Pearson", "distance"]
    for _, row in _table("table2").dropna(subset="paper_chi").iterrows():
        cells = [row["dataset"], f"{row['chi']:,.0f}", f"{row['shots']:,.0f}"]
        for key in "truncation_error", "slope", "pearson", "distance":
            own = _number(row[key], row["slope_error"] if key == "slope" else None)
            is_comparable = key in ("truncation_error", "slope") or row["shots"] == 10**6
            cells.append(f"{own} / {_number(row[f'paper_{key}'])}" if is_comparable else "")
        yield cells


def experiments() -> Rows:
    yield ["experiment", "shots", "slope", "Pearson", "distance"]
    for _, row in _table("table2").dropna(subset="experiment_slope").drop_duplicates("dataset").iterrows():
        keys = ("experiment_slope", "experiment_pearson", "experiment_distance")
        scores = [f"{_number(row[key])} / {_number(row[f'paper_{key}'])}" for key in keys]
        yield [row["dataset"], f"{row['experiment_shots']:,.0f}", *scores]


def sampling_cutoff() -> Rows:
    yield ["χ", "slope here", "shift by the cutoff", "their sum", "the paper's slope"]
    runs = _table("table2").query("dataset == 'B-M72'").set_index("chi")
    for shifted in _table("sampling_cutoff").itertuples():
        run = runs.loc[shifted.chi]
        error = (run["slope_error"] ** 2 + shifted.shift_error**2) ** 0.5
        yield [
            str(shifted.chi),
            _number(run["slope"], run["slope_error"]),
            _number(shifted.shift, shifted.shift_error),
            _number(run["slope"] + shifted.shift, error),
            _number(run["paper_slope"]),
        ]


def small_sectors() -> Rows:
    totals = [2, 3, 4]
    yield ["sampler", "truncation error", "TVD, N = 2", "3", "4", "XEB, N = 2", "3", "4"]
    errors = _table("table2").query("dataset == 'B-M16'").set_index("run")["truncation_error"]
    sectors = _table("sectors").query("dataset == 'B-M16'").dropna(subset="xeb")
    for sampler, rows in sectors.set_index("total").loc[totals].groupby("sampler", sort=False):
        scores = [_number(value) for key in ("tvd", "xeb") for value in rows[key]]
        yield [label(sampler), _number(errors.get(sampler)), *scores]


def dominant_sectors() -> Rows:
    sectors = _table("sectors").query("dataset == 'B-M72'").dropna(subset="xeb")
    yield ["sampler", *(f"N = {total}" for total in sectors["total"].unique()), "mean"]
    for sampler, rows in sectors.groupby("sampler", sort=False):
        weights = rows["probability"] / rows["probability"].sum()
        mean = _number(weights @ rows["xeb"], (weights**2 @ rows["xeb_error"] ** 2) ** 0.5)
        yield [label(sampler), *map(_number, rows["xeb"], rows["xeb_error"]), mean]


def jiuzhang() -> Rows:
    yield ["sampler", "shots", "two-point slope", "corrected distance", "three-point slope", "corrected distance"]
    for _, row in _table("samplers").query("dataset == 'J2-P65-5'").iterrows():
        cells = [label(row["sampler"]), f"{row['shots']:,.0f}"]
        for order in "two_point", "three_point":
            cells += [_slope(row, order), _number(row[f"{order}_corrected_distance"])]
        yield cells


def storage() -> Rows:
    yield ["circuits", "η", "the paper's model", "the factored engine"]
    for row in _table("storage").itertuples():
        fewest = [
            f"above {row.largest_on_grid:,}" if pd.isna(squeezers) else f"{squeezers:,.0f}"
            for squeezers in (row.paper_model, row.factored_engine)
        ]
        yield [ENSEMBLES[row.ensemble], f"{row.transmission:g}", *fewest]


def all_circuits() -> Rows:
    yield ["circuit", "shots", "sampler", "TVD bound", "mean total", "two-point slope", "verdict"]
    runs = _table("samplers").dropna(subset="bound")
    for dataset, rows in runs.groupby("dataset", sort=False):
        largest_mps = rows["sampler"] == f"chi{rows[rows['sampler'].str.startswith('chi')]['chi'].max():.0f}"
        shown = pd.concat([rows[rows["sampler"] == name] for name in ("tvd0.01", "cavity")] + [rows[largest_mps]])
        for place, (_, row) in enumerate(shown.iterrows()):
            circuit = ["", ""] if place else [dataset, f"{row['shots']:,.0f}"]
            total = _number(*row[["total_mean", "total_mean_error"]] / row["total_exact_mean"])
            yield [*circuit, label(row["sampler"]), _bound(row), total, _slope(row), row["verdict"]]


def headline() -> Rows:
    yield ["circuit", "sampler", "two-point slope", "TVD bound"]
    samplers = _table("samplers").set_index(["dataset", "sampler"])
    for title, dataset, mps in ("Jiuzhang 2", "J2-P65-5", "chi300"), ("Borealis, 216 modes", "B-M216-h", "chi10000"):
        for place, sampler in enumerate(["tvd0.01", mps]):
            row = samplers.loc[dataset, sampler]
            yield ["" if place else title, label(sampler), _slope(row), _bound(row)]
        paper = paper_two_point_row(dataset, 10_000)
        yield ["", "the paper's MPS, χ = 10000", _number(paper["paper_slope"]), "none given"]
        yield ["", "the experiment, as the paper scores it", _number(paper["paper_experiment_slope"]), ""]


def _slope(row: pd.Series, order: str = "two_point") -> str:
    return _number(row[f"{order}_slope"], row[f"{order}_slope_error"])


def _bound(row: pd.Series) -> str:
    return _number(row["bound"], max(row["bound_error"], 1e-3))


VIEWS: dict[str, Callable[[], Rows]] = {
    view.__name__: view
    for view in (
        *(circuits, two_point, experiments, sampling_cutoff, small_sectors, dominant_sectors, jiuzhang),
        *(storage, all_circuits, headline),
    )
}

if __name__ == "__main__":
    collect()
    for path in PAGES:
        write_text(path, with_current_tables(path.read_text()))
