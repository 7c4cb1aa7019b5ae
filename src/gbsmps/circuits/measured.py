"""What the published experiments measured."""

from dataclasses import dataclass
from pathlib import Path

from gbsmps.circuits.published import PUBLISHED, fetch_published
from gbsmps.gaussian.states import Real


@dataclass(frozen=True)
class Measured:
    """Statistics of an experiment's counts or clicks. Those that were not published are None."""

    shots: int = 0  #: how many the statistics were taken from
    means: Real | None = None  #: ⟨n_i⟩
    totals: Real | None = None  #: the distribution of the total, from 0
    halves: Real | None = None  #: the joint distribution of the totals of the first and second half of the modes
    pairs: Real | None = None  #: ⟨n_i n_j⟩ for i < j, in `triu_indices` order
    triples: Real | None = None  #: ⟨n_i n_j n_k⟩ for i < j < k, in `itertools.combinations` order

    @property
    def moments(self) -> list[Real | None]:
        """The raw moments of orders 1 to 3."""
        return [self.means, self.pairs, self.triples]


def load_measured(name: str, mirror: str | Path | None = None) -> Measured:
    """The statistics of the published experiment `name`, from xqsim's MATLAB files."""
    from scipy.io import loadmat

    entry = PUBLISHED[name]
    stem, pairs_variable = ("expn", "n2p") if entry.detector == "pnr" else ("expk", "K2p")
    file_and_variable = {
        "means": (f"{stem}.mat", "Nc"),
        "totals": (f"{stem}1.mat", "Cp1"),
        "halves": (f"{stem}2.mat", "Cp2"),
        "pairs": (f"{stem}2m.mat", pairs_variable),
        "triples": (f"{stem}3m.mat", "K3p"),
    }
    shots, found = 0, {}
    for statistic in sorted(entry.measured):
        file, variable = file_and_variable[statistic]
        contents = loadmat(fetch_published(entry, file, mirror))
        shots = int(contents["Count"].item())
        found[statistic] = contents[variable].squeeze()
    return Measured(shots, **found)
