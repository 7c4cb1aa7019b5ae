"""The figures of the paper's studies, by file stem, with their captions. A dry run reads this."""

from typing import NamedTuple


class Caption(NamedTuple):
    title: str
    text: str
    in_paper: str | None = None  #: its counterpart there, if it has one


ENSEMBLES = {"worst": "Worst-case circuits", "ustc": "USTC-like circuits", "xanadu": "Xanadu-like circuits"}

DATASET_FIGURES = {
    "single-mode": Caption(
        "What loss leaves of one squeezer",
        "Top: the squeezing s of the pure part, and its share of the output photons, against the input squeezing. "
        "Bottom: the limit of infinite input squeezing, s = −½·log(1 − η). Each dataset is marked at its mean "
        "transmission and largest actual squeezing; uneven loss can put it above the curve.",
        "Fig. 2",
    ),
    "williamson": Caption(
        "The optimal split against Williamson's",
        "The optimal pure part saturates as the input squeezing grows, and Williamson's does not.",
    ),
    "bond-dimension": Caption(
        "Bond dimension against truncation error",
        "The paper's curves are those of the centre cut, in the given order and behind a Haar-random "
        "interferometer (one draw). A run's truncation error is that of its worst cut. A run keeps the given order "
        "where the automatic one is no better.",
        "Fig. 8",
    ),
    "entropy": Caption(
        "Entanglement along the chain",
        "Von Neumann (α = 1) and Rényi entropy of the pure part across each cut.",
    ),
    "entropy-scaling": Caption(
        "Entanglement against loss",
        "Two-mode squeezers with r = 1.5 across a cut. Left: for α < 1 the entropy falls as η^2α, and for α > 1 as "
        "η². Right: it grows only as log K when η falls as 1/√K.",
    ),
}

_CIRCUITS = {
    "worst": "Every input is half of a two-mode squeezer across the cut, and whole photon sectors are kept.",
    "ustc": "Modes on a grid are mixed along each row, then each column. Geometric mean of ten draws.",
    "xanadu": "A train of pulses passes three delay loops. Geometric mean of ten draws.",
}

_COST_IN_PAPER = {
    ("worst", 1.0): "Fig. 12(a–d)",
    ("worst", 1.5): "Figs. 9(a, d) and 12(e–h)",
    ("ustc", 1.0): "Fig. 13(a–c)",
    ("ustc", 1.5): "Figs. 9(b, e) and 13(d–f)",
    ("xanadu", 1.0): "Figs. 9(c, f) and 13(g–i)",
    ("xanadu", 1.5): "Fig. 13(j–l)",
}

COST_FIGURES = {
    f"cost-{ensemble}-r{squeezing}": Caption(
        f"{title}, r = {squeezing}",
        f"{_CIRCUITS[ensemble]} Every mode has a squeezer, and χ gives the centre cut a truncation error of 0.01 "
        "in the given order. Top: the paper's model. Bottom: estimates for this project's factored engine at the "
        "same χ, extrapolated far beyond any run. Times are for one GPU (paper) or one core (here) to each mode. "
        "The red lines are Frontier's memory, 9.2 PB (dashed), and storage, 700 PB (solid).",
        _COST_IN_PAPER[ensemble, squeezing],
    )
    for ensemble, title in ENSEMBLES.items()
    for squeezing in (1.0, 1.5)
}

SCALING_FIGURES = {
    "ladder": Caption(
        "The cavity sampler against size",
        "Each dataset's cavity runs. The time is the cost model's estimate. χ is what the centre cut of an MPS would "
        "need in the given order, which its worst cut can only exceed. A circuit of the ensemble jiuzhang4 is a "
        "model of that experiment's geometry, with random unitaries.",
    ),
    "cavity-map": Caption(
        "Where the cavity sampler fails",
        "One circuit and 100 proposals for each cell, so a bound's standard error is up to 0.04. Rejection lowers a "
        "bound many times, but never below the unsettled share. The cost is polynomial everywhere.",
    ),
}

CAPTIONS = DATASET_FIGURES | COST_FIGURES | SCALING_FIGURES
