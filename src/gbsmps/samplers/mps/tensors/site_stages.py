"""What a factored site does to a tile: five stages, all in place in one vector.

At large χ the time goes to whatever leaves the cache. So the outputs grow where the work is done, the numbers of the
pair maps are shared, and an index takes two bytes wherever that is enough.
"""

from typing import Any, NamedTuple

import numpy as np

from gbsmps.runtime.jit import kernel
from gbsmps.runtime.simd import Tiles, scratch
from gbsmps.samplers.mps.tensors.blocks import Blocks, multiply_blocks
from gbsmps.samplers.mps.tensors.sparse_product import Rows, multiply_rows


class Program(NamedTuple):
    enter: Rows  #: from the bond's amplitudes to derivatives, which are amplitudes times √n!
    annihilate: Rows
    upper: Blocks
    lower: Blocks
    create: Rows  #: and back to amplitudes

    def packed(self, real: type[np.floating]) -> "Program":
        """The same stages in the types that they run in."""
        largest = max(array.max(initial=0) for stage in self for array in stage if array.dtype.kind in "iu")
        index = np.uint16 if largest < 2**16 and real is np.float32 else np.uint32  # each pair of types is compiled
        types: dict[str, Any] = {"i": index, "u": index, "f": real, "c": np.result_type(real, np.complex64)}
        with np.errstate(over="ignore"):  # a site that overflows fails its check
            stages: list[Any] = [
                type(stage)(*(array.astype(types[array.dtype.kind], order="C") for array in stage)) for stage in self
            ]
        return Program(*stages)

    def workspace(self) -> Tiles:
        rows = 1 + int(max(self.enter.targets.max(), self.create.targets.max()))
        return scratch("product", (rows, 2), self.enter.scales.dtype)


@kernel
def run_factored(program: Program, vector: Tiles, work: Tiles) -> None:
    multiply_rows(work, program.enter, vector)
    multiply_rows(work, program.annihilate, work)
    multiply_blocks(work, program.upper)
    multiply_blocks(work, program.lower)
    multiply_rows(work, program.create, work)
