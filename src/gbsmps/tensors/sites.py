"""The two kinds of site behind one interface, and the choice between them."""

from typing import Literal, TypeAlias

from gbsmps.cuts.chain import Recipe
from gbsmps.limits import FACTORED_FROM
from gbsmps.tensors.columns import DROPPED_SHARE, Columns
from gbsmps.tensors.dense import DenseSite, build_dense
from gbsmps.tensors.factored import FactoredSite
from gbsmps.tensors.factorise import build_factored

Engine = Literal["auto", "dense", "factored"]

#: Both have `engine`, `widths`, `nbytes` and `apply(vectors, out)`.
Site: TypeAlias = DenseSite | FactoredSite


def build_site(recipe: Recipe, engine: Engine = "auto", share: float = DROPPED_SHARE) -> tuple[Site, Columns]:
    """A site that cannot be factored accurately is built dense, whatever the engine."""
    factored = engine == "factored" or (engine == "auto" and recipe.left.size >= FACTORED_FROM)
    return (factored and build_factored(recipe, share)) or build_dense(recipe, share)
