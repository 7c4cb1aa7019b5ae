"""Where each file lies under results/. No other module or rule names one. docs/formats.md says what they hold.

    Results           results/
      Dataset         results/D/
        SamplerFolder results/D/S/      any shots that are scored: a baseline's, a rival's, the experiment's
        Run           results/D/RUN/    a sampler that the workflow prepares: chiN, errorE, cavity or tvdE

These classes only form paths, and touch no file. A folder's name may therefore be a wildcard, and the rules state
their inputs and outputs as `Results(folder).dataset("{dataset}").circuit`.
"""

from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Folder:
    """A folder of the results."""

    folder: Path

    @property
    def name(self) -> str:
        return self.folder.name


class _Entry:
    """A path inside a `Folder`, as an attribute of it."""

    def __init__(self, relative: str) -> None:
        self.relative = relative

    def __get__(self, instance: Folder, owner: type) -> Path:
        return instance.folder / self.relative


def origin_record(result: Path) -> Path:
    """The record of what a job's results were made from, which is named after the first of them."""
    return result.parent / "made-from" / f"{result.name.removesuffix('.json')}.json"


class Results(Folder):
    """The folder of all results."""

    report = _Entry("report.html")
    verdicts = _Entry("verdicts.csv")  #: those of every dataset

    analysis = _Entry("analysis")  #: the paper's studies
    cavity_map = _Entry("analysis/cavity-map.json")

    logs = _Entry("logs")
    self_test_findings = _Entry("logs/self_test/findings.json")
    self_test_scratch = _Entry("logs/self_test/findings")  #: the folder in which the nodes are tried

    def dataset(self, name: str) -> "Dataset":
        return Dataset(self.folder / name)

    def table(self, number: int | str) -> Path:
        """The paper's Table I or II, as measured here."""
        return self.folder / f"table{number}.csv"

    def analysis_figure(self, stem: str) -> Path:
        return self.analysis / f"{stem}.png"

    def cost_map(self, ensemble: str, squeezing: float | str) -> Path:
        return self.analysis / f"cost-{ensemble}-r{squeezing}.json"

    def cost_figure(self, ensemble: str, squeezing: float | str) -> Path:
        return self.analysis_figure(f"cost-{ensemble}-r{squeezing}")

    def log(self, job: str) -> Path:
        return self.logs / f"{job}.log"


class Dataset(Folder):
    """One circuit, its ground truth, and the comparison of its samplers."""

    circuit = _Entry("circuit.npz")
    decomposition = _Entry("decomposition.npz")
    parameters = _Entry("parameters.json")  #: its row of Table I
    entanglement = _Entry("entanglement.json")

    truth = _Entry("truth.npz")
    truth_orders = _Entry("truth_orders.npz")  #: the exact cumulants of the higher orders
    verdicts = _Entry("verdicts.csv")

    calibration = _Entry("calibration.json")
    calibration_residuals = _Entry("figures/calibration_residuals.png")
    calibration_parameters = _Entry("figures/calibration_parameters.png")
    calibration_timeline = _Entry("figures/calibration_timeline.png")

    sector_plan = _Entry("sectors/plan.json")
    sector_tallies = _Entry("sectors/tallies.npz")
    sector_probabilities = _Entry("sectors/probabilities")  #: a folder, with a file for each batch of patterns
    sector_findings = _Entry("sectors/findings.json")
    sector_scores = _Entry("sectors.json")

    sweep_table = _Entry("sweep.csv")
    sweep_figure = _Entry("sweep.png")

    @property
    def results(self) -> Results:
        return Results(self.folder.parent)

    @property
    def calibration_figures(self) -> list[Path]:
        return [self.calibration_residuals, self.calibration_parameters, self.calibration_timeline]

    def sampler(self, name: str) -> "SamplerFolder":
        return SamplerFolder(self.folder / name)

    def run(self, name: str) -> "Run":
        return Run(self.folder / name)

    def probability_receipt(self, job: int | str, jobs: int | str) -> Path:
        """Left by one of the `jobs` that share the exact probabilities."""
        return self.folder / "sectors" / f"job{job}-of-{jobs}.json"

    def sweep_point(self, name: str) -> Path:
        return self.folder / "sweep" / f"{name}.json"

    def figure(self, stem: str) -> Path:
        return self.folder / "figures" / f"{stem}.png"

    @property
    def logs(self) -> Path:
        return self.results.logs / self.name

    def log(self, job: str) -> Path:
        return self.logs / f"{job}.log"


class SamplerFolder(Folder):
    """One sampler's shots and scores. The shots of an experiment or a rival stay in the user's own file."""

    batches = _Entry("batches")  #: the shots that are finished, by fingerprint and seed
    samples = _Entry("samples.zarr")

    scores = _Entry("scores.json")
    statistics = _Entry("statistics.npz")
    two_point_figure = _Entry("two_point.png")
    spearman = _Entry("spearman.json")
    findings = _Entry("findings.json")
    findings_orders = _Entry("findings_orders.json")
    fit = _Entry("fit.json")

    @property
    def dataset(self) -> Dataset:
        return Dataset(self.folder.parent)

    def log(self, job: str) -> Path:
        return self.dataset.logs / self.name / f"{job}.log"


class Run(SamplerFolder):
    """A sampler that is prepared and sampled in many jobs. Its name says which: see `gbsmps.results.runs`."""

    cuts = _Entry("cuts.npz")
    cuts_summary = _Entry("cuts.json")
    mps = _Entry("mps.zarr")
    mps_root = _Entry("mps.zarr/zarr.json")  #: stands for the store in the rules, since Snakemake deletes outputs
    mps_summary = _Entry("mps.json")

    choice = _Entry("sampler.json")  #: what the pilot chose
    audit = _Entry("audit.json")
    receipts = _Entry("receipts")

    @property
    def tilted(self) -> Dataset:
        """The circuit and decomposition that the run samples, if its pilot tilted the state."""
        return Dataset(self.folder / "tilted")

    def audit_evidence(self, job: int | str, jobs: int | str) -> Path:
        """One job's share, where an audit has several."""
        return self.folder / "audit" / f"evidence-{job}-of-{jobs}.npz"

    def sites_receipt(self, start: int | str, stop: int | str) -> Path:
        """Left by the job that built these sites."""
        return self.receipts / f"sites-{start}-{stop}.json"

    def shots_receipt(self, start: int | str, stop: int | str) -> Path:
        """Left by the job that drew these shots."""
        return self.receipts / f"shots-{start}-{stop}.json"
