"""The two kinds of site behind one interface, and the choice between them."""

from math import inf
from typing import Any, Literal, TypeAlias

from numba.extending import overload

from gbsmps.runtime.errors import InputError
from gbsmps.runtime.limits import DENSE_BUILD_BYTES, FACTORED_FROM
from gbsmps.runtime.tiles import Tiles
from gbsmps.samplers.mps.cuts.chain import Recipe
from gbsmps.samplers.mps.tensors.dense import DenseSite, Halves, build_dense, run_dense
from gbsmps.samplers.mps.tensors.factored import FactoredSite, build_factored
from gbsmps.samplers.mps.tensors.kept_outputs import DROPPED_SHARE, Columns
from gbsmps.samplers.mps.tensors.tile_operations import Program, run_factored

#: How a site is held. "auto" factors the sites with large bonds, and leaves the others dense.
Engine = Literal["auto", "dense", "factored"]

#: Both have `engine`, `widths`, `nbytes`, and a `program` for `run_site`.
Site: TypeAlias = DenseSite | FactoredSite


def build_site(
    recipe: Recipe, engine: Engine = "auto", share: float = DROPPED_SHARE, memory: float = inf
) -> tuple[Site, Columns]:
    """Build a site, and say which outputs it keeps. Eqs. 8–10, C2–C19 of the paper.

    It may drop the `share` of its truncation loss in light outputs. A site that cannot be factored accurately is built
    dense, whatever the engine, if that fits in `memory` bytes.
    """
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


def run_site(program: Halves | Program, vector: Tiles, work: Tiles) -> None:
    """work[(n, b)] = Σ_a vector[a]·G[a, (n, b)] for one tile, where `work` is `program.workspace()`."""
    _runner(type(program))(program, vector, work)


@overload(run_site)
def _run_site_in_a_kernel(program: Any, vector: Any, work: Any) -> Any:
    """What Numba compiles for `run_site`. The kind of program is then settled once, at compile time."""
    run = _runner(program.instance_class)

    def call(program: Any, vector: Any, work: Any) -> Any:
        run(program, vector, work)

    return call


def _runner(kind: type) -> Any:
    return run_dense if kind is Halves else run_factored
