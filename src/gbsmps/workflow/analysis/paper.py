"""The cost model of Oh et al. (arXiv:2306.03709): dense tensors, each built on a GPU of its own."""

import itertools
import math

from scipy.special import betainc

#: Bytes.
FRONTIER_MEMORY, FRONTIER_STORAGE = 9.2e15, 700e15

_CUTOFF = 4


def worst_case(squeezers: int, s: float, error: float) -> tuple[int, int]:
    """χ and the most photons l in a kept state, for K = `squeezers`/2 two-mode squeezers across the cut.

    Whole photon sectors are kept, so χ = C(K + l, l), and the loss is I_R(l + 1, K) with R = tanh² s.

    Eqs. D2, D3 of the paper.
    """
    pairs, ratio = squeezers // 2, math.tanh(s) ** 2
    photons = next(most for most in itertools.count() if betainc(most + 1, pairs, ratio) <= error)
    return math.comb(pairs + photons, photons), photons


def paper_bytes(chi: float, modes: int) -> float:
    """8 bytes × χ² × M × d, with d = 4. Eqs. G1, G2 of the paper."""
    return 8.0 * chi * chi * modes * _CUTOFF


def paper_build_seconds(chi: float) -> float:
    """600 s × (χ / 10⁴)² × d, as the paper prints it. Its own build at χ = 10⁴ took a quarter of that.

    Eqs. G1, G2 of the paper.
    """
    return 600 * (chi / 1e4) * (chi / 1e4) * _CUTOFF
