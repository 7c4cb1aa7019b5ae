"""The two kinds of site behind one interface, and the choice between them."""

from math import inf
from typing import Literal, TypeAlias

from gbsmps.cuts.chain import Recipe
from gbsmps.errors import InputError
from gbsmps.limits import DENSE_BUILD_BYTES, FACTORED_FROM
from gbsmps.tensors.columns import DROPPED_SHARE, Columns
from gbsmps.tensors.dense import DenseSite, build_dense
from gbsmps.tensors.factored import FactoredSite
from gbsmps.tensors.factorise import build_factored

Engine = Literal["auto", "dense", "factored"]

#: Both have `engine`, `widths`, `nbytes` and `apply(vectors)`. That gives the thread's scratch tiles, which begin with
#: the outputs Σ_a vectors[a]·G[a, (n, b)] and hold until its next call.
Site: TypeAlias = DenseSite | FactoredSite


def build_site(
    recipe: Recipe, engine: Engine = "auto", share: float = DROPPED_SHARE, memory: float = inf
) -> tuple[Site, Columns]:
    """A site that cannot be factored accurately is built dense, whatever the engine, if `memory` allows."""
    factored = engine == "factored" or (engine == "auto" and recipe.left.size >= FACTORED_FROM)
    if factored and (built := build_factored(recipe, share)):
        return built
    needed = DENSE_BUILD_BYTES * recipe.left.size * recipe.right.size * recipe.cutoff
    if needed > memory:
        raise InputError(
            f"A site has to be built dense, which needs {needed / 1e9:.3g} GB, but each thread has "
            f"{memory / 1e9:.3g} GB. Lower chi, or use fewer threads."
        )
    return build_dense(recipe, share)
